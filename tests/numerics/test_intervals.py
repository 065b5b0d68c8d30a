import numpy as np
import pytest
from scipy import stats

from synth.numerics.intervals import Ratio


@pytest.mark.parametrize("events", [0, 1, 37, 100])
def test_one_trial_a_run_gives_clopper_and_pearsons_interval(events):
    estimate = Ratio.of(np.arange(100) < events).proportion()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(stats.binomtest(events, 100).proportion_ci()))


def test_a_mean_gets_students_interval_however_it_is_pooled():
    values = np.random.default_rng(0).uniform(5, 9, 30)
    estimate = (Ratio.of(values[:7]) + Ratio.of(values[7:])).mean()
    assert (estimate.low, estimate.high) == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )


@pytest.mark.parametrize("burst", [1, 20])
def test_the_interval_covers_when_alarms_come_in_bursts(burst):
    random = np.random.default_rng(1)
    estimates = [
        Ratio.of(burst * random.binomial(1000 // burst, 0.01, 100), 1000).proportion() for _ in range(400)
    ]
    assert 0.92 <= np.mean([estimate.low <= 0.01 <= estimate.high for estimate in estimates]) <= 0.99


@pytest.mark.parametrize("bursts", [2, 7])
def test_the_upper_end_holds_when_a_few_bursts_of_any_length_are_all_there_is(bursts):
    random, runs, steps, length = np.random.default_rng(2), 200, 1000, 30
    alarms = (random.random((600, runs)) < bursts / runs) * random.geometric(1 / length, (600, runs))
    highs = np.array([Ratio.of(each, steps).proportion().high for each in alarms])
    assert np.mean(highs < bursts * length / (runs * steps)) < 0.04
