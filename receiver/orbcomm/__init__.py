"""The Orbcomm receiver: acquisition, tracking and framing."""
