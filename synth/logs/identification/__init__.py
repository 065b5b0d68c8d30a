"""`synth identify`: a plant from a healthy log. `procedure` is the way in."""
