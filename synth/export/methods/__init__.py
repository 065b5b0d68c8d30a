"""Each method's C, and the module that lays out and rounds its parameters."""
