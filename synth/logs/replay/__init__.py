"""`synth run`: a design played on a log or on packets. `sources` is the way in."""
