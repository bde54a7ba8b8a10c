"""The truth: where stations and satellites are, what their clocks read, and the path between them."""
