"""One HTML file that tells how a run went."""
