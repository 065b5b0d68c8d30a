"""Closed-loop simulation: the plant, Monte Carlo runs, their figures, and sweeps."""
