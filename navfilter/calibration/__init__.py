"""What the filter learns at a known position: the orbits, the time, the oscillator and the ionosphere."""
