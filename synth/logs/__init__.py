"""Recorded logs. `reading` gives rows, the modules here lay them on steps, and the rest use those."""
