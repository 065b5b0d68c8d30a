"""The checks of the method `cross-check`, fitted to a healthy log. `procedure` is the way in."""
