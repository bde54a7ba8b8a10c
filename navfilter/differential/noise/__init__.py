"""What two antennas do not share outdoors, and how large the residuals show it to be."""
