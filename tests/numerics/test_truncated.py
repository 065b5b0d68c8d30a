import json
import math

import mpmath
import numpy as np
import pytest

from synth.numerics.truncated import truncated


def exact(a, b):
    """The textbook formulas with 120 digits."""
    with mpmath.workdps(120):
        sign = -1 if a + b < 0 else 1
        a, b = sorted([sign * mpmath.mpf(a), sign * mpmath.mpf(b)])
        Z = mpmath.ncdf(-a) - mpmath.ncdf(-b)
        mean = (mpmath.npdf(a) - mpmath.npdf(b)) / Z
        edges = [t * mpmath.npdf(t) if mpmath.isfinite(t) else 0 for t in (a, b)]
        return float(mpmath.log(Z)), float(sign * mean), float(1 + (edges[0] - edges[1]) / Z - mean**2)


def intervals(count):
    """Near and remote, from a hair's breadth to a half-line."""
    random = np.random.default_rng(0)
    for _ in range(count):
        a = random.choice([random.uniform(-6, 6), 10 ** random.uniform(0, 5)])
        b = a + random.choice([10 ** random.uniform(-7, 2), random.uniform(0, 2), math.inf])
        yield (a, b) if random.random() < 0.5 else (-b, -a)


def test_tobit_tail_pitfall(reference):
    pitfall = json.loads((reference / "pitfalls/tobit_tail.json").read_text())
    for a, right in pitfall["right_answer"].items():
        _, mean, variance = truncated(float(a), math.inf)
        assert (mean, variance) == pytest.approx((right["mean"], right["variance"]), rel=1e-13)


def test_agrees_with_high_precision_arithmetic():
    for a, b in intervals(600):
        log_probability, mean, variance = exact(a, b)
        found = truncated(a, b)
        assert found[:2] == pytest.approx((log_probability, mean), rel=1e-12, abs=1e-14), (a, b)
        assert found[2] == pytest.approx(variance, rel=1e-10, abs=0), (a, b)


def test_the_whole_line_changes_nothing():
    assert truncated(-math.inf, math.inf) == (0, 0, 1)


def test_an_empty_interval_is_its_point():
    assert truncated(2.0, 2.0) == (-math.inf, 2, 0)
