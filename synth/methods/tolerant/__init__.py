"""Tests that no plant within the tolerances can fail, from any state: docs/theory/tolerant-relations.md."""
