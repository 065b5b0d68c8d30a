"""A pumping station's historian: no inputs, switches, a spare pump that never runs, a column twice."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from synth.case.signals import Log
from synth.catalogue import build_case, parse_case
from synth.designs import synthesise
from synth.logs.calibration.procedure import calibrate
from synth.logs.identification.case_text import case_text
from synth.logs.identification.procedure import identify
from synth.logs.recording import Recording
from synth.logs.replay.lookout import Lookout
from tests.methods.cross_check.support import played

NAMES = ["level", "spare", "running", "flow", "pressure", "copy", "set-point", "summer"]


def station(steps, seed):
    random, level, running, rows = np.random.default_rng(seed), 3.0, False, []
    for k, demand in enumerate(0.4 + 0.05 * random.normal(size=steps)):
        running = level < 1.5 or (running and level < 4.5)
        flow, pressure = running * (100 - 3 * level + demand), 20 + level + 10 * running - demand
        rows.append((level, 0, running, flow, pressure, pressure, 4.1, 300 < k < 700))
        level += flow / 130 - demand
    return np.round(rows, 2)


def recording(y):
    return Recording(dict(zip(NAMES, y.T, strict=True)))


@cache
def identified():
    return identify(recording(station(1000, 0)), [], NAMES, 3600.0, "station", order=2)


def calibrated_on(y):
    case = parse_case(tomllib.loads(case_text(identified(), ["log.csv"], Log())), Path(), "case.toml")
    return calibrate(case, recording(y), 0.01)


@cache
def calibrated():
    return calibrated_on(station(1000, 1))


def trace_of(y, design=None):
    return played(y, np.empty((len(y), 0)), design or calibrated())


def test_columns_that_rest_are_named_and_never_count_as_stuck():
    assert "one value only of 'spare', 'set-point'" in " ".join(identified().warnings())
    y, lookout = station(5000, 2), Lookout(calibrated())
    lookout.advance(recording(y).values)
    assert trace_of(y).alarm.mean() <= 0.015
    assert "stuck" not in " ".join(lookout.warnings())


@pytest.mark.parametrize(("name", "offset"), [("spare", 1), ("set-point", 0.01), ("flow", 20)])
def test_a_signal_that_leaves_its_place_is_found(name, offset):
    """The flow is a product of two signals, which a linear relation misses by up to 5."""
    y = station(250, 3)
    y[150:, NAMES.index(name)] += offset
    trace = trace_of(y)
    assert trace.alarm[150:].all()
    assert np.isin(trace.isolated[150:], (-1, NAMES.index(name))).mean() > 0.95


def test_a_second_log_teaches_that_the_spare_may_run():
    def with_spare(y):
        y[:, 1] = np.arange(len(y)) % 100 < 10
        return y

    design = calibrated_on(with_spare(station(1000, 1)))
    assert trace_of(with_spare(station(2000, 4)), design).alarm.mean() <= 0.015


def test_the_sensor_with_the_sharper_test_does_not_take_the_blame():
    """b is predicted from a within 0.01, and a from b within 1 only: a's bias fails b's test alone."""

    def checks(other, spread):
        return {"level": {"terms": [[other, "value", 1]], "spread": spread, "mean_spread": spread}}

    sensors = {"a": checks("b", 1.0), "b": checks("a", 0.01)}
    case = build_case(
        {"dt": 1, "A": [[0.5]], "C": [[1], [1]], "outputs": ["a", "b"]},
        noise={"Q": [1], "R": [1, 1]},
        fault={"D": np.eye(2)},
        detector={"method": "cross-check", "sensors": sensors},
    )
    trace = trace_of(np.tile([0.5, 0], (60, 1)), synthesise(case))
    assert trace.alarm[10:].all()
    assert (trace.isolated == -1).all()
