"""From symbols to packets, frame timing and the identity of a carrier."""
