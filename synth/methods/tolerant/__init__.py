"""Tests that no plant within the tolerances can fail, from any state. docs/tolerances.md explains them."""
