"""No plant within the tolerances alarms, in a simulator of the tests' own."""

import numpy as np
import pytest

import synth
from synth.monitor import Monitor
from tests.methods.tolerant.plants import (
    CAR,
    DRIVE,
    MOTOR,
    PENDULUM,
    SERVO,
    SLALOM,
    THREE_MASSES,
    TRIGGERS,
    designed,
    hard_runs,
    random_plant,
    usually_found,
    watch,
)
from tests.support import proved


@pytest.mark.parametrize("seed", range(12))
def test_no_random_plant_alarms_at_any_corner(seed):
    plant = random_plant(seed)
    design = plant.design()
    trace = watch(design, *hard_runs(plant, seed))
    assert proved(design)
    assert 0.5 < trace.statistic.max() <= 1 and not trace.alarm.any()
    assert not trace.suspended[:, 20:].any()


@pytest.mark.parametrize("name", ["CAR", "MOTOR"])
def test_the_threshold_is_nearly_used_up_and_a_wider_box_alarms(name):
    plant, design = globals()[name], designed(name)
    assert 0.9 < watch(design, *hard_runs(plant, 0, repeats=4)).statistic.max() <= 1
    assert watch(design, *hard_runs(plant, 0, width=1.5)).alarm.any(axis=1).mean() > 0.1


@pytest.mark.parametrize(
    ("name", "u", "onset", "size"),
    [
        ("CAR", 0 * SLALOM, 41, 0.002),
        ("CAR", SLALOM, 41, 0.003),
        ("MOTOR", 0 * DRIVE, 150, 0.004),
        ("MOTOR", DRIVE, 150, 0.15),
    ],
)
def test_small_offsets_are_usually_found(name, u, onset, size):
    assert usually_found(globals()[name], designed(name), u, onset, runs=200) <= size


def test_a_disturbance_that_moves_between_samples_needs_its_own_cover():
    """The mass swings nearly once in a sample, so a held force all but cancels itself."""
    moving = PENDULUM.but(
        nominal={"stiffness": 3200},
        spread={"stiffness": 0.02},
        A=[[0, 1], ["-stiffness", -5]],
        B=[[0], [1]],
        bound=[1, 1e-6],
        dt=0.1,
        held=False,
    )
    y, u = hard_runs(moving, 1, repeats=8)
    assert not watch(moving.design(), y, u).alarm.any()
    assert watch(moving.but(held=True).design(), y, u).alarm.any()


def test_a_late_input_needs_its_own_cover():
    late = CAR.but(lag=1)
    y, u = hard_runs(late, 2)
    assert not watch(late.design(), y, u).alarm.any()
    assert watch(designed("CAR"), y, u).alarm.any()


def test_parameters_that_jump_need_their_own_cover():
    jumping = MOTOR.but(spread={"R": 0.2, "L": 0.2}, sensor_gain={}, varying=("R", "L"))
    y, u = hard_runs(jumping, 3, repeats=16)
    assert not watch(jumping.design(), y, u).alarm.any()
    assert watch(jumping.but(varying=()).design(), y, u).alarm.any()


def test_gains_also_act_on_the_operating_point():
    case = synth.build_case(
        {"A": 0.9, "B": 0.1, "C": 1, "u0": 30, "y0": 400},
        disturbance={"D": 1, "bound": 0.01},
        fault={"D": 1},
        tolerances={"sensor_gain": {"y1": "1%"}, "input_gain": {"u1": [0.95, 1.0]}},
        detector={"method": "diagnostic-observer"},
    )
    design, u = synth.design(case), np.full(300, 30.0)
    assert proved(design)
    lowest = 0.99 * (400 + 0.95 * 30 - 30)
    assert not any(design.run(np.full(300, level), u=u).alarm.any() for level in (lowest, 404))
    assert design.run(np.full(300, lowest - 0.5), u=u).alarm.any()


@pytest.mark.parametrize("name", ["THREE_MASSES", "SERVO", "PENDULUM"])
def test_hidden_states_integrators_and_unstable_plants_are_covered(name):
    plant = {"THREE_MASSES": THREE_MASSES, "SERVO": SERVO, "PENDULUM": PENDULUM}[name]
    design, random = (
        plant.design("residual-bank" if plant.held else "diagnostic-observer"),
        np.random.default_rng(0),
    )
    assert proved(design)
    assert not watch(design, *hard_runs(plant, 4, repeats=1)).alarm.any()
    places, u = plant.corners()[:, None], np.zeros((60, 1))
    y = plant.respond(places, u, plant.disturbances(random, len(places), 60), fault=3.0)
    assert watch(design, y, u).alarm.any(axis=1).all()


def test_a_mode_that_no_output_shows_does_no_harm():
    twins = MOTOR.but(
        A=[["-b / J", 0], [0, "-b / J"]],
        B=[[1], [1]],
        C=[[1, 1]],
        D=[[0]],
        Dd=[[0, 1, 0]],
        spread={"b": 0.1},
        sensor_gain={},
    )
    design = twins.design()
    assert proved(design) and not watch(design, *hard_runs(twins, 5, repeats=8)).alarm.any()


@pytest.mark.parametrize("trigger", TRIGGERS)
def test_lost_packets_raise_no_alarm_and_hide_no_fault(trigger):
    design = MOTOR.design(trigger=trigger, channel={"loss_probability": 0.2})
    y, u = hard_runs(MOTOR, 6, repeats=1)
    assert not watch(design, y, u, random=np.random.default_rng(0)).alarm.any()
    y[:, 20:, 1] += 0.5
    assert watch(design, y[:, :40], u[:40], random=np.random.default_rng(0)).alarm.any(axis=1).mean() > 0.5


def test_a_slow_sensor_does_not_blind_the_other():
    y, u = hard_runs(MOTOR, 7, repeats=1)
    y[:, np.arange(len(u)) % 10 > 0, 0] = np.nan
    trace = watch(designed("MOTOR"), y, u)
    assert not trace.alarm.any() and not trace.suspended[:, 12:].any()
    y[:, 25:, 1] += 0.2
    assert watch(designed("MOTOR"), y, u).alarm[:, 25:30].any(axis=1).all()


def test_noise_alarms_at_no_more_than_the_stated_rate():
    plant = MOTOR.but(bound=[0, 0, 0], spread={"R": 0.1}, sensor_gain={})
    design = plant.design(
        noise={"R": [1e-4, 4e-4]}, detector={"method": "diagnostic-observer", "false_alarm_rate": 0.01}
    )
    random, places, u = np.random.default_rng(0), plant.corners(100)[:, None], np.zeros((500, 1))
    y = plant.respond(places, u, np.zeros((200, 500, 1, 3))) + random.normal(size=(200, 500, 2)) * [
        0.01,
        0.02,
    ]
    assert proved(design) and 0.002 < watch(design, y, u).alarm.mean() <= 0.01


def test_the_result_does_not_depend_on_where_blocks_are_cut():
    (y, u), design = hard_runs(CAR, 8, repeats=1), designed("CAR")
    monitor = Monitor(design, len(y))
    pieces = [monitor.advance(y[:, a:b], u[a:b]).statistic for a, b in ((0, 1), (1, 50), (50, 120))]
    np.testing.assert_array_equal(np.hstack(pieces), watch(design, y, u).statistic)
