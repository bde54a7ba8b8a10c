"""What the studies share: their description, seeded Monte Carlo, and the printed comparison."""
