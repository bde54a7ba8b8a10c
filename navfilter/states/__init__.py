"""The state blocks: what each holds, and how it moves on in time."""
