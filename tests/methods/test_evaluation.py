from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import chi2

from synth.errors import Infeasible, InputError
from synth.methods.evaluation import signatures
from synth.methods.evaluation.settings import EvaluationSettings
from synth.methods.evaluation.statistics import evaluate, level_for, prepare
from synth.methods.evaluation.thresholds import refuse_unused, simulated_threshold, threshold_for

DEVIATION = np.array([0.5, 3.0])


def settings(**keys):
    return EvaluationSettings(method="kalman", **keys)


def statistics(residuals, **keys):
    """The statistic and its degrees of freedom for independent channels with NaN for gaps."""
    test, sample, bank = prepare(settings(**keys), 1, 1, 2, 1)
    results = []
    for k, r in enumerate(residuals):
        present = ~np.isnan(r)
        sample.residual[:] = np.nan_to_num(r)
        sample.information[:], sample.deviation[:] = present / DEVIATION**2, present * DEVIATION
        sample.score[:] = sample.residual * sample.information
        results.append(evaluate(test, sample, bank, 0, k))
    return np.array(results).T


@pytest.fixture
def residuals():
    random = np.random.default_rng(0)
    return np.where(random.random((60, 2)) < 0.2, np.nan, random.standard_normal((60, 2)) * DEVIATION)


@pytest.mark.parametrize("window", [1, 2, 7])
def test_the_window_tests_equal_their_definitions(residuals, window):
    windows = [residuals[max(k + 1 - window, 0) : k + 1] for k in range(len(residuals))]
    counts = np.array([(~np.isnan(part)).sum(axis=0) for part in windows])
    sums = np.array([np.nansum(part / DEVIATION, axis=0) for part in windows])

    energy = [np.nansum((part / DEVIATION) ** 2) for part in windows]
    assert_allclose(statistics(residuals, window=window), [energy, counts.sum(axis=1)])
    score = (sums**2 / np.maximum(counts, 1)).sum(axis=1)
    assert_allclose(
        statistics(residuals, evaluation="score", window=window), [score, (counts > 0).sum(axis=1)]
    )
    rms = [np.sqrt(np.nansum(part**2) / window) for part in windows]
    assert_allclose(statistics(residuals, evaluation="rms", window=window)[0], rms)


def test_an_outlier_leaves_no_trace_once_it_has_left_the_window(residuals):
    spoiled = residuals.copy()
    spoiled[10] = 1e30
    assert (statistics(spoiled, window=7)[0, 17:] == statistics(residuals, window=7)[0, 17:]).all()


def test_cusum_climbs_by_the_shift_less_the_drift_and_stops_at_its_ceiling():
    residuals = np.array([[0, -2.0]] * 4 + [[0, np.nan]] + [[0, 0]] * 2) * DEVIATION
    values = statistics(residuals, evaluation="cusum", drift=0.5, ceiling=5)[0]
    assert_allclose(values, [1.5, 3, 4.5, 5, 5, 4.5, 4])


def test_glr_recovers_a_step_that_the_filter_partly_absorbs():
    A, Bf, C, Df, gain = np.array([[0.9]]), np.array([[1.0]]), np.array([[2.0]]), np.array([[0.5]]), 0.2
    test, sample, bank = prepare(settings(evaluation="glr", spacing=5, candidates=4), 1, 1, 1, 1)
    error, energy = 0.0, 0.0
    for k in range(24):
        fault = 3.0 * (k >= 10)
        innovation = 2 * error + 0.5 * fault
        error, energy = 0.9 * (error - gain * innovation) + fault, energy + innovation**2
        signatures.renew(bank, 0, k, test.spacing)
        signatures.weigh(bank, 0, 0, C, Df, innovation, 1.0)
        signatures.absorb(bank, 0, 0, np.ones(1), gain)
        signatures.carry(bank, 0, A, Bf)
    assert evaluate(test, sample, bank, 0, 23)[0] == pytest.approx(energy)
    assert signatures.best_ratio(bank, 0, 0, 0.0)[1] == pytest.approx(3)


def chi_square_runs(seed):
    return np.random.default_rng(seed).chisquare(2, (500, 1000))


def test_the_closed_form_has_a_level_for_each_number_of_readings():
    levels = threshold_for(settings(window=3), 2, chi_square_runs, white=True).levels
    assert_allclose([level_for(levels, freedom) for freedom in range(1, 7)], chi2.isf(0.001, range(1, 7)))


@pytest.mark.parametrize(
    ("rate", "basis", "tolerance"), [(0.01, "simulated", 0.01), (1e-7, "extrapolated", 0.04)]
)
def test_simulation_finds_a_known_quantile(rate, basis, tolerance):
    threshold = simulated_threshold(rate, chi_square_runs)
    assert threshold.basis == basis
    assert threshold.levels[0] == pytest.approx(chi2.isf(rate, 2), rel=tolerance)


@pytest.mark.parametrize(("correlation", "rate"), [(0.0, 0.001), (0.99, 0.001), (0.99, 0.01)])
def test_the_stated_error_covers_the_true_rate_of_a_statistic_with_memory(correlation, rate):
    def squared_gaussian(trial, seed):
        noise = np.random.default_rng([trial, seed]).standard_normal((10, 3001))
        gain = np.sqrt(1 - correlation**2)
        return lfilter([gain], [1, -correlation], noise[:, 1:], zi=correlation * noise[:, :1])[0] ** 2

    found = [simulated_threshold(rate, partial(squared_gaussian, trial), most=30_000) for trial in range(200)]
    errors = np.log(chi2.sf([each.levels[0] for each in found], 1) / rate)
    assert np.mean(errors > [1.96 * each.rate_error for each in found]) <= 0.06
    assert abs(np.median(errors)) < 0.2


def test_many_alarms_in_a_few_bursts_do_not_pass_for_a_count():
    bursts = np.random.default_rng(0).chisquare(1, (100, 40)).repeat(250, axis=1)
    assert simulated_threshold(0.001, lambda seed: bursts).basis == "extrapolated"


def test_a_given_threshold_overrides_the_rate():
    threshold = threshold_for(settings(threshold=4.5, false_alarm_rate=0.1), 2, chi_square_runs, white=True)
    assert (threshold.basis, threshold.levels.tolist()) == ("given", [4.5])


def test_settings_that_could_have_no_effect_are_refused():
    with pytest.raises(Infeasible, match="no alarm could be raised"):
        threshold_for(settings(evaluation="cusum", threshold=40), 1, chi_square_runs, white=True)
    with pytest.raises(Infeasible, match="no threshold gives it"):
        threshold_for(settings(), 1, lambda seed: np.zeros((1000, 1000)), white=False)
    with pytest.raises(InputError, match=r"detector\.window"):
        refuse_unused(settings(evaluation="cusum", window=5))
