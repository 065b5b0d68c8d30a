"""The Kalman detector's C against its Python, in each form that the C can be compiled in."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from synth.errors import Infeasible
from synth.export import Options, export
from synth.files import write_files
from tests.export.support import assert_check_passes, budget, compile_with, run
from tests.export.test_link import Link
from tests.methods.kalman.support import KNOWN, UNSTABLE, design, stabilised_log

PROGRAMS = Path(__file__).parents[1] / "programs"
TRIGGERED = {"trigger": {"kind": "send-on-delta", "delta": 0.5}}
SCALAR = {"plant": {"A": 0.9, "C": 1}, "noise": {"Q": 0.1, "R": 0.1}, "fault": {"D": 1}}
SCHEDULED = {
    "plant": {
        "time": "continuous",
        "dt": 0.2,
        "A": [["-200/v", 1], [-3, -2]],
        "B": [0, "v/10"],
        "C": np.eye(2),
    },
    "signals.v.nominal": 10,
    "disturbance": {"B": [1, 0], "D": [0, 0.1], "bound": 0.5},
    "noise.R": ["0.004 * v", 0.09],
    "scenario": [{"input": "sin(k)", "signals": {"v": "10 + 8*sin(0.1*k)"}, "fault": ["2", "0", "0"]}],
}


def statistic(evaluation, threshold):
    return {"detector.evaluation": evaluation, "detector.threshold": threshold}


FORMS = {
    "a known start": KNOWN | {"noise.P0": 4},
    "a hidden state, a node's rms": statistic("rms", 0.7)
    | TRIGGERED
    | {"plant.C": [1, 0], "noise.R": 0.04, "fault": {"D": 1}},
    "one state, no input, a window": SCALAR | {"detector.window": 4},
    "a prior, a watched mean": statistic("score", 40) | {"noise.P0": 100, "detector.watch": ["y1"]},
    "a controller, rms": statistic("rms", 0.7) | {"controller.kind": "lqg"},
    "a node's cusum": statistic("cusum", 14) | TRIGGERED,
    "a node that freezes": statistic("chi-square", 14) | TRIGGERED | {"detector.freeze": True},
    "sampled at each step, glr": statistic("glr", 16) | SCHEDULED,
    "uncertain, watched": statistic("chi-square", 11)
    | {"uncertainty.C": np.eye(4) / 100 + 0.005, "detector.watch": ["y1"]},
}


@pytest.mark.parametrize("changes", FORMS.values(), ids=FORMS)
def test_the_c_follows_python(changes, tmp_path):
    assert_check_passes(export(design(changes)), tmp_path, "check", "CFLAGS=-O0")


@pytest.mark.parametrize("changes", [{}, {"detector.freeze": True}, {"uncertainty.B": 1e-6}])
def test_the_c_recovers_from_wild_numbers_a_long_gap_and_a_frozen_fault(changes, tmp_path):
    made = design(changes, UNSTABLE)
    y, u = stabilised_log(3000)
    y[100:103], u[200], y[600:2000] = 1e38, 3e38, np.nan
    y[2300:2400, 0] += 50
    y[-10:, 0] += 5
    alarm = Link(made, export(made), tmp_path).piped(y, u, np.zeros(3000)).alarm
    assert alarm[100:103].all() and alarm[2300] and alarm[-10]
    assert not alarm[np.r_[103:200, 550:2000, 2100:2300, 2500:2990]].any()


def test_covariance_float32(reference, tmp_path):
    pitfall = json.loads((reference / "pitfalls/covariance_float32.json").read_text())
    write_files(tmp_path, export(design(SCALAR)).files)
    program = compile_with(tmp_path / "remote", PROGRAMS / "covariance.c")

    def covariance(steps):
        numbers = [*np.concatenate([np.ravel(pitfall["input"][key]) for key in ("F", "H", "R", "P0")]), steps]
        *P, least = map(float, run(program, input=" ".join(map(str, numbers)).encode()).split())
        assert least > 0
        return np.reshape(P, (2, 2))

    assert_allclose(covariance(pitfall["input"]["steps"]), pitfall["right_answer"]["P"], rtol=0.01)
    covariance(10**6)


def test_a_fixed_point_node_tests_on_the_stm8_and_keeps_quiet_after_a_gap(tmp_path):
    firmware = export(design(TRIGGERED), Options("fixed"))
    assert_check_passes(firmware, tmp_path, "check", "CFLAGS=-O0")
    measured = budget(firmware, "node", "stm8")
    assert measured.flash <= 8192 and measured.ram <= 1024 and max(measured.costs) <= 30_000

    (recovery,) = (
        int(field.values) for field in firmware.builds[0].own.part.fields if field.name == "recovery"
    )
    alarms = run(compile_with(tmp_path / "node", PROGRAMS / "dropout.c")).decode()
    assert 1 < recovery < 60 and alarms == "0" * (20 + recovery) + "1" * (80 - recovery)


def test_an_export_is_refused_where_rounding_would_drown_the_noise():
    with pytest.raises(Infeasible, match="rounding to float32"):
        export(design(SCALAR | {"plant.y0": 1e7}), Options("float32"))
    with pytest.raises(Infeasible, match="needs floating point"):
        export(design(TRIGGERED | KNOWN | {"noise.P0": 1}), Options("fixed"))
