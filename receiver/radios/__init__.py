"""Live radios. Each driver runs in a process of its own, which hands samples to the receiver."""
