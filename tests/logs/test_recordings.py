"""The figures of docs/guide/logs.md, on recordings of real hardware. `pytest -s` prints them."""

import numpy as np
import pytest

import synth
from synth.logs.recording import Recording
from synth.logs.replay.episodes import Score
from tests.logs.support import calibrate, read, results
from tests.support import CASES, cli

BIAS = np.radians(3)


def columns(path, names):
    return dict(zip(names, read(path, names)[0].T, strict=True))


@pytest.mark.parametrize("share", [1 / 3, 1 / 2, 2 / 3])
def test_race_car(share, reference):
    log = columns(reference / "logs/race_car/healthy.csv", ["yaw_rate", "delta", "vx", "ay"])
    split = round(share * len(log["vx"]))
    design = calibrate(synth.read_case(CASES / "race_car.toml"), Recording(log).head(split), 0.01)

    def alarms(start, stop, bias=0.0):
        signals = {name: column[start:stop] for name, column in log.items()}
        y = signals.pop("yaw_rate").copy()
        y[-200:] += bias
        return design.run(y, signals=signals).alarm

    onsets = range(split + 100, len(log["vx"]) - 200, 200)
    found = [
        np.mean([alarms(max(split, k - 800), k + 200, bias)[-200:].any() for k in onsets])
        for bias in (BIAS, -BIAS)
    ]
    false_alarms = alarms(split, None).mean()
    print(f"race car, first {share:.0%}: false alarms {false_alarms:.2%}, found {min(found):.1%}")
    assert false_alarms <= 0.02
    assert min(found) >= 0.9


def test_emps(reference):
    nominal, pulses = (
        columns(reference / f"logs/emps/{name}.csv", ["qm", "u_cmd", "pulse"])
        for name in ("nominal", "pulses")
    )
    B = [[1.847e-7], [3.692e-4]]  # Mass and viscous friction of the EMPS benchmark.
    plant = {"dt": 1e-3, "A": [[1, 9.978e-4], [0, 0.99569]], "B": B, "C": [[1, 0]]}
    case = synth.build_case(
        plant | {"inputs": ["u_cmd"], "outputs": ["qm"]}, fault={"B": B}, detector={"method": "kalman"}
    )
    half, score = len(nominal["qm"]) // 2, Score()
    design = calibrate(case, Recording(nominal).head(half), 0.01)
    score.advance(design.run(pulses["qm"], pulses["u_cmd"]).alarm, pulses["pulse"] != 0)
    false_alarms = design.run(nominal["qm"][half:], nominal["u_cmd"][half:]).alarm.mean()
    print(f"EMPS: false alarms {false_alarms:.2%}, median delay {score.median_delay} ms")
    assert design.model.u0.item() == pytest.approx(-0.087, abs=0.01)
    assert score.faults == score.delays.total() == 25
    assert score.median_delay <= 5
    assert false_alarms <= 0.015


@pytest.mark.parametrize(
    ("name", "inputs", "outputs", "dt", "rows"),
    [
        ("tclab/run1_1s.csv", "Heater 1,Heater 2", "Temperature 1 (degC),Temperature 2 (degC)", 1, 599),
        ("tclab/run2_3s.csv", "heater 1,heater 2", "temperature 1,temperature 2", 3, 201),
        ("cascaded_tanks/dataBenchmark.csv", "uEst", "yEst", 4, 1024),
    ],
)
def test_untouched_files_from_identify_to_run(name, inputs, outputs, dt, rows, reference, tmp_path):
    log, case = reference / "logs" / name, tmp_path / "case.toml"
    print(cli("identify", log, "--inputs", inputs, "--outputs", outputs, "-o", case).stdout)
    assert synth.read_case(case).model.dt == dt
    assert cli("calibrate", case, log, "-o", tmp_path, "--runs", 0).exit_code == 0
    alarm = results(cli("run", tmp_path, log).stdout)["alarm"]
    assert len(alarm) == rows
    assert alarm.mean() <= 0.01
