"""The C of the two filters that take in intervals, beyond the bundled cases."""

from pathlib import Path

import numpy as np
import pytest

import synth
from synth import build_case
from synth.case.schema import Scenario
from synth.errors import Infeasible
from synth.export import Options, export
from synth.files import write_files
from synth.methods.imm.link import ASTRAY
from synth.simulation.runs import play
from tests.export.support import assert_check_passes, compile_with, run
from tests.methods.imm.tracking import scenario
from tests.numerics.test_truncated import exact, intervals
from tests.support import bundled_design

HERE = Path(__file__).parents[1] / "programs"
SCALAR = {"plant": {"A": 0.9, "C": 1}, "noise": {"Q": 0.01, "R": 0.1}, "fault": {"B": 1}}
GENERAL = {
    "plant": {"A": [[0.8, 0.2], [0, 0.7]], "B": [0, 1], "C": [[1, 0], [1, 1]], "D": [0.5, 0], "y0": [20, 0]},
    "noise": {"Q": 0.01, "R": [[0.04, 0.01], [0.01, 0.09]], "P0": 0.1},
    "disturbance": {"B": [1, 0], "D": [0, 1], "bound": 0.1},
    "fault": {"B": [[0, 0], [1, 0.2]], "D": [[0, 1], [0, 0]]},
    "scenario": [{"input": "sin(k / 8)", "fault": ["0", "3 * (k > 50)"]}],
}
SENSOR = {"sensor": {"dead_zone_left": -0.3, "dead_zone_right": 0.2, "slope_left": [2, 0], "maximum": 2}}
INNOVATION = {"trigger": {"kind": "innovation", "theta": 1.5, "max_interval": 8}}
RELATIVE = {"trigger": {"kind": "relative", "delta": 0.05, "omega": [[2, 1], [1, 2]], "max_interval": 8}}
ON_DELTA = {"trigger": {"kind": "send-on-delta", "delta": 0.4, "max_interval": 8}}


@pytest.mark.parametrize(
    ("tables", "detector"),
    [
        (SCALAR, {"method": "imm", "dropout_probability": 0, "window": 1}),
        (SCALAR | ON_DELTA | {"fault": {"B": [[0.7, 0.3]]}}, {"method": "imm"}),
        (GENERAL | INNOVATION, {"method": "imm"}),
        (GENERAL | RELATIVE, {"method": "imm", "amplitude_reset": False}),
        (SCALAR, {"method": "tobit", "evaluation": "chi-square"}),
        (GENERAL | SENSOR, {"method": "tobit", "evaluation": "glr", "threshold": 15}),
        (GENERAL | SENSOR | RELATIVE, {"method": "tobit", "evaluation": "cusum", "threshold": 8}),
        (GENERAL | SENSOR | ON_DELTA, {"method": "tobit", "evaluation": "rms", "threshold": 0.9}),
    ],
)
def test_other_shapes_agree_with_python(tables, detector, tmp_path):
    firmware = export(synth.design(build_case(**tables, detector=detector)))
    assert_check_passes(firmware, tmp_path, "check", "CFLAGS=-O0")


def test_truncated_moments_hold_in_float32(tmp_path):
    write_files(tmp_path, export(bundled_design("roll_rate")).files)
    ends = np.array(list(intervals(800)), dtype=np.float32)
    ends = ends[ends[:, 0] < ends[:, 1]]
    output = run(compile_with(tmp_path / "remote", HERE / "truncated_moments.c"), input=ends.tobytes())
    found, right = (
        np.frombuffer(output, np.float32).reshape(-1, 3),
        np.array([exact(*pair) for pair in ends.tolist()]),
    )
    assert found[:, :2] == pytest.approx(right[:, :2], rel=2e-5, abs=2e-6)
    assert found[:, 2] == pytest.approx(right[:, 2], rel=2e-3)


def test_the_two_ends_stay_in_step_in_float32(tmp_path):
    """A fault that swings, as the filters do not expect, amplifies any difference between them."""
    design = bundled_design("tracking")
    write_files(tmp_path, export(design).files)
    swings = ["2 * cos(pi * k / 50) * (k % 1000 >= 500)", "0"]
    y = play(design, scenario(steps=20_000, input=[0, 0], fault=swings, gain_fault=None), 1, seed=0).y[0]
    node = compile_with(tmp_path / "node", HERE / "node_process.c", "-O0")
    mirror = compile_with(tmp_path / "remote", HERE / "imm_mirror.c", "-O2")
    rows = np.pad(y, ((0, 0), (0, 3))).astype(np.float32)

    def mirrored():
        return np.loadtxt(run(mirror, input=run(node, input=rows.tobytes())).splitlines()).T

    doubts, predicted = mirrored()
    assert doubts.max() < ASTRAY and np.median(np.abs(predicted - y[:, 0])) < 10
    rows[510:530, -1] = 1
    doubts, predicted = mirrored()
    assert doubts[:510].max() < ASTRAY == doubts[560:].min()
    assert np.median(np.abs(predicted - y[:, 0])) < 30


@pytest.mark.parametrize("name", ["tracking", "roll_rate"])
def test_the_alarm_ends_after_absurd_readings(name, tmp_path):
    design = bundled_design(name)
    write_files(tmp_path, export(design).files)
    y = play(design, Scenario(steps=400), 1, seed=0, faulty=False).y[0]
    y[50:60, 0], y[200, 0] = 9.9e37, -3e38
    inputs = np.zeros((len(y), max(len(design.model.inputs), 1)), dtype=np.float32)
    inputs.tofile(tmp_path / "inputs")
    node, remote = (compile_with(tmp_path / side, f"{side}_process.c") for side in ("node", "remote"))
    packets = run(node, input=np.column_stack([y, inputs, np.zeros(len(y))]).astype(np.float32).tobytes())
    alarm = np.loadtxt(run(remote, tmp_path / "inputs", input=packets).splitlines())[:, 1]
    assert alarm[52:60].all() and alarm[80:200].mean() < 0.1 and alarm[220:].mean() < 0.1


def test_noise_that_float32_cannot_resolve_is_refused():
    faint = SCALAR | {"plant": {"A": 0.9, "C": 1, "y0": 1e7}}
    with pytest.raises(Infeasible, match="float32"):
        export(synth.design(build_case(**faint, detector={"method": "imm"})), Options("float32"))


def test_a_threshold_that_float32_rounds_to_one_is_refused():
    design = synth.design(build_case(**SCALAR, detector={"method": "imm", "threshold": 1 - 1e-8}))
    with pytest.raises(Infeasible, match="no alarm could be raised"):
        export(design, Options("float32"))


def test_a_fault_s_variance_that_swamps_the_noise_in_float32_is_refused():
    """Two sensors see one state, so the second one's variance is what remains of the amplitude's."""
    tables = SCALAR | {"plant": {"A": 0.9, "C": [[1], [1]]}}
    design = synth.design(build_case(**tables, detector={"method": "imm", "amplitude": 1000}))
    with pytest.raises(Infeasible, match="lose a reading's variance"):
        export(design, Options("float32"))
