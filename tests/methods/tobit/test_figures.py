"""The roll-rate example against an independent implementation's figures, from 600 runs."""

import numpy as np
import pytest

import synth
from synth.simulation.runs import play
from tests.support import bundled_design

RUNS, ONSETS, ENDS = 600, (500, 880, 1600), (600, 1000, 1700)


def runs_of(design, runs=RUNS):
    """Healthy, faulty and weakly faulty. As in those figures, the plant starts exactly at x0."""
    full, weak = (
        each.model_copy(update={"parameters": {"spread": 0}}) for each in design.case.tables.scenario
    )
    return (
        play(design, full, runs, 100, faulty=False),
        play(design, full, runs, 101),
        play(design, weak, runs, 102),
    )


@pytest.mark.parametrize(
    ("changes", "rmse", "threshold", "missed", "delay", "tail", "per_run"),
    [
        ({"detector.variant": "published"}, 0.60, 0.297, (17.8, 92), 15.0, 63, (32, 97, 0.41)),
        ({"detector.evaluation": "rms"}, 0.57, 0.298, (17.9, 92), 15.1, 60, (31, 96, 0.41)),
        ({}, 0.57, 5.95, (13.7, 57), 14.4, 64, (18, 74, 15.3)),
        (
            {"detector.evaluation": "glr", "detector.window": None},
            0.57,
            8.2,
            (12.4, 48),
            12.5,
            110,
            (17, 61, 17.5),
        ),
        (
            {"detector.evaluation": "cusum", "detector.window": None},
            0.57,
            7.0,
            (12.6, 60),
            13.1,
            124,
            (18, 71, 13.3),
        ),
    ],
    ids=["published", "rms", "score", "glr", "cusum"],
)
def test_the_table(changes, rmse, threshold, missed, delay, tail, per_run):
    changes = changes | {"parameters.spread": 1, "noise.P0": "spread", "detector.threshold": 1}
    changes["detector.start"] = "known"
    healthy, full, weak = runs_of(synth.design(bundled_design("roll_rate").case.replace(changes)))
    error, active = healthy.trace.extras["state_estimate"] - healthy.states, full.script.faulty
    levels = (
        np.quantile(healthy.trace.statistic, 0.99),
        np.quantile(healthy.trace.statistic.max(axis=1), 0.95),
    )
    misses = [
        [100 * (run.trace.statistic[:, active] <= level).mean() for run in (full, weak)] for level in levels
    ]
    alarm = full.trace.statistic > levels[0]
    delays = np.mean([alarm[:, k:].argmax(axis=1) for k in ONSETS])
    tails = np.mean([alarm[:, k + 1 : k + 201].sum(axis=1) for k in ENDS])
    # With `rms` the filter learns an uncertain start, and has no estimate meanwhile.
    found = np.sqrt(np.mean(np.sum(error**2, axis=2)[~healthy.trace.suspended]))
    print(changes, *(np.round(value, 3) for value in (found, levels, misses[0], delays, tails, misses[1])))
    assert found == pytest.approx(rmse, rel=0.04)
    assert levels == pytest.approx((threshold, per_run[2]), rel=0.06)
    assert (misses[0][0], misses[1][0]) == pytest.approx((missed[0], per_run[0]), abs=1.5)
    assert (misses[0][1], misses[1][1]) == pytest.approx((missed[1], per_run[1]), abs=3)
    assert delays == pytest.approx(delay, abs=1)
    assert tails == pytest.approx(tail, abs=6)


def test_the_bundled_case_misses_at_most_60_percent_of_the_weak_fault():
    design = bundled_design("roll_rate")
    weak = design.case.tables.scenario[1]
    healthy, faulty = play(design, weak, RUNS, 103, faulty=False), play(design, weak, RUNS, 104)
    rate, missed = healthy.trace.alarm.mean(), 1 - faulty.trace.alarm[:, faulty.script.faulty].mean()
    print(f"false alarms {rate:.4f}, missed {missed:.3f}")
    assert 0.008 < rate < 0.011 and missed <= 0.6
    assert (healthy.y == 0).mean() == pytest.approx(2 / 3, abs=0.06)


@pytest.mark.parametrize(
    ("sensor", "published", "recommended"),
    [({"sensor.slope_left": 0}, 0.69, 0.66), ({"sensor.minimum": -0.4, "sensor.maximum": 0.4}, 0.86, 0.58)],
)
def test_errors_under_censoring_and_saturation(sensor, published, recommended):
    # The published filter loses track in a few saturated runs, so its error varies from seed to seed.
    for variant, expected, tolerance in (("published", published, 0.15), ("recommended", recommended, 0.05)):
        changes = {
            "parameters.spread": 1,
            "noise.P0": "spread",
            "detector.threshold": 1,
            "detector.variant": variant,
            "detector.start": "known",
        }
        design = synth.design(bundled_design("roll_rate").case.replace(changes | sensor))
        exact_start = design.case.tables.scenario[0].model_copy(update={"parameters": {"spread": 0}})
        run = play(design, exact_start, 300, 105, faulty=False)
        error = run.trace.extras["state_estimate"] - run.states
        assert np.sqrt(np.mean(np.sum(error**2, axis=2))) == pytest.approx(expected, rel=tolerance)
