"""Whether the inputs of a run keep one time, and what settles it when they do not."""
