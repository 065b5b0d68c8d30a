"""A position servo under a proportional controller, simulated by hand, whose drive may saturate."""

import numpy as np
import pytest
from scipy.signal import cont2discrete

import synth
from synth.export import Options, export
from tests.logs.support import as_csv, results, saved
from tests.support import cli

PLANT = {"time": "continuous", "dt": 0.01, "A": [[0, 1], [0, -5]], "B": [0, 5], "C": [1, 0]}
PLANT |= {"inputs": ["volts"], "outputs": ["position"]}
LOOP = {"kind": "output-feedback", "K": 10}


def servo(method="kalman", controller=None, **tables):
    tables |= {
        "noise": {"Q": [0, 1e-4], "R": 1e-6},
        "fault": {"B": [0, 5]},
        "controller": LOOP | (controller or {}),
    }
    return synth.build_case(PLANT, detector={"method": method}, **tables)


def logged(limit, offset=0.0):
    """The drive's offset begins at row 500."""
    A, B = cont2discrete((np.array(PLANT["A"]), np.c_[PLANT["B"]], np.eye(2), np.zeros((2, 1))), 0.01)[:2]
    random, x, rows = np.random.default_rng(0), np.zeros(2), []
    for k in range(600):
        reference, position = 30.0 * (k // 150 % 2), x[0] + 5e-4 * random.uniform(-1, 1)
        volts = np.clip(reference - 10 * position, -limit, limit)
        rows.append((k / 100, reference, volts, position))
        x = A @ x + B[:, 0] * (volts + offset * (k >= 500))
    return dict(zip(("t", "reference", "volts", "position"), np.transpose(rows), strict=True))


@pytest.fixture
def replay(tmp_path):
    def alarms_and_output(case, columns, *options):
        (tmp_path / "log.csv").write_text(as_csv(**columns))
        folder = saved(synth.design(case), tmp_path / "design")
        said = cli("run", folder, tmp_path / "log.csv", "-o", tmp_path / "out.csv", *options).output
        return results((tmp_path / "out.csv").read_text())["alarm"], " ".join(said.split())

    return alarms_and_output


@pytest.mark.parametrize("controller", [{}, {"limits": [-12, 12]}], ids=["reference", "applied"])
def test_a_saturating_drive_is_healthy_and_its_offset_is_found(replay, controller):
    alarm, _ = replay(servo(controller=controller), logged(12, offset=2))
    assert not alarm[:500].any()
    assert alarm[500:520].any()


def test_old_logs_and_programs_that_give_the_reference_still_work(replay):
    log = logged(np.inf)
    old = {"t": log["t"], "volts": log["reference"], "position": log["position"]}
    alarm, said = replay(servo(), old)
    assert not alarm.any()
    assert "'volts' is read as the reference" in said
    renamed = {"t": log["t"], "demand": log["reference"], "volts": 0 * log["t"], "position": log["position"]}
    assert not replay(servo(), renamed, "--map", "volts=demand")[0].any()
    assert not replay(servo(log={"columns": {"volts": "demand"}}), renamed)[0].any()
    assert not synth.design(servo()).run(log["position"], log["reference"]).alarm.any()


def test_an_applied_input_that_the_old_name_hides_draws_a_warning(replay):
    alarm, said = replay(servo(), logged(12), "--map", "volts=reference")
    assert alarm.any() and "map the reference as volts_reference" in " ".join(said.split())
    assert not replay(servo(), logged(12), "--map", "volts_reference=reference")[0].any()


def test_both_columns_can_be_mapped(replay):
    log = logged(12)
    log["demand"], log["drive"] = log.pop("reference"), log.pop("volts")
    assert replay(servo(), log, "--map", "volts_reference=demand")[0].any()
    assert not replay(servo(), log, "--map", "volts_reference=demand", "--map", "volts=drive")[0].any()


@pytest.mark.parametrize(
    ("controller", "name", "phrase"),
    [
        ({}, "volts_reference", "the controller's **reference**"),
        ({"limits": [-12, 12]}, "volts", "is **given**"),
    ],
)
def test_the_firmware_says_which_input_it_takes(controller, name, phrase):
    firmware = export(synth.design(servo(controller=controller)), Options(ranges={"volts": 77}))
    page = firmware.files["remote/README.md"].decode()
    assert f"| `inputs->u[0]` | `{name}` | 0 | ±77 |" in page.replace('"', "")
    assert phrase in page
