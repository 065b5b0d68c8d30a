"""Starting a filter on a plant whose state nobody knows.

The first state is x0 + U0 s, for a standard normal s and a very wide U0. Added to the filter's covariance,
U0 U0' would drown it in rounding. So the error that the start still leaves, U s, is carried beside that
covariance as a square root, which the readings shrink until it can be dropped.
"""
