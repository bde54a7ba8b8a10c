"""Replays: the processes of a rover and its bases, and their hold on the run folder."""
