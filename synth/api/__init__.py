"""The Python API: the commands' work as calls, and results that show well in a notebook."""
