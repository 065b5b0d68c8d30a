"""Numbers too large to compute with, such as the 9.9e37 with which an instrument reports an overload.

This limit protects the arithmetic of a linear filter, which takes in any reading below it. In C the number
format sets it: see wild.c. `outliers.py` asks another question, whether a reading is believable.
"""

OVERLOAD = 1e15
"""Standard deviations at which a number's rounding exceeds the noise. Its square still fits in float32."""
