"""The C, and its parameters, that several methods use."""
