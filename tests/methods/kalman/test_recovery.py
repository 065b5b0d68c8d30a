"""Nothing leaves the detector stuck or silent: it goes quiet again, and then still finds a fault."""

import numpy as np
import pytest

from tests.methods.kalman.support import UNSTABLE, design, simulate, stabilised_log

Y, U = stabilised_log(5000)
Y[-10:, 0] += 5


def assert_recovered(trace, by):
    assert not trace.alarm[by:-10].any() and not trace.suspended[by:].any()
    assert trace.alarm[-10]


@pytest.mark.parametrize("size", [1e38, 1e300, -1.7e308])
@pytest.mark.parametrize(
    ("evaluation", "by"), [("chi-square", 103), ("score", 122), ("cusum", 140), ("glr", 203)]
)
def test_wild_readings_alarm_for_no_longer_than_the_test_remembers(size, evaluation, by):
    y = Y.copy()
    y[100:103] = size
    changes = {"detector.evaluation": evaluation} | (
        {"detector.threshold": 25} if evaluation == "cusum" else {}
    )
    trace = design(changes, UNSTABLE).run(y, U)
    assert trace.alarm[100:103].all() and np.isfinite(trace.statistic).all()
    assert_recovered(trace, by)


@pytest.mark.parametrize("changes", [{}, {"uncertainty.B": 1e-6}, {"detector.freeze": True}])
def test_a_wild_input_restarts_the_filter(changes):
    u = U.copy()
    u[100] = 1e300
    assert_recovered(design(changes, UNSTABLE).run(Y, u), 150)


def test_an_unstable_plant_with_an_uncertain_input_matrix_is_tested_for_ever():
    assert_recovered(design({"uncertainty.B": 1e-6}, UNSTABLE).run(Y, U), 2)


@pytest.mark.parametrize("bound", [1e4, 1e6, 1e8])
def test_a_prior_that_dwarfs_the_noise_leaves_the_statistic_on_its_law(bound):
    plant = {"time": "continuous", "dt": 0.02, "A": [[0, 1], [19.62, 0]], "B": [0, 1], "C": [1, 0]}
    pendulum = {"plant": plant | {"x0_bound": bound}, "noise": {"Q": [0, 1e-4], "R": 1e-6}}
    made = design(pendulum | {"fault": {"D": 1}, "controller.kind": "lqg"})
    assert simulate(made, 20, 300).trace.statistic[:, 20:].mean() == pytest.approx(1, abs=0.1)


def test_a_gap_in_which_the_covariance_overflows():
    y = Y.copy()
    y[100:4000] = np.nan
    trace = design({}, UNSTABLE).run(y, U)
    assert not trace.alarm[:4000].any()
    assert_recovered(trace, 4010)


def test_a_frozen_filter_of_an_unstable_plant_thaws_after_the_fault():
    y = Y.copy()
    y[100:200, 0] += 50
    trace = design({"detector.freeze": True}, UNSTABLE).run(y, U)
    assert trace.alarm[100:110].all()
    assert_recovered(trace, 300)
