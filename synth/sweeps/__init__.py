"""One design for each point of a grid of settings, and the trade-offs between them."""
