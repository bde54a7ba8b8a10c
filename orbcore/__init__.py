"""What all parts agree on: time, frames, orbits, the Orbcomm downlink, messages and files."""
