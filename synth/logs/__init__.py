"""Recorded logs: reading, replay, calibration and identification."""
