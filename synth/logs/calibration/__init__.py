"""`synth calibrate`: offsets, noise and the threshold from a healthy log. `procedure` is the way in."""
