"""What a plant allows, before any design. Knows no method."""
