"""The recordings on which detectors from logs are compared, each with its faults."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tests.logs.support import read
from tests.support import reference_folder


@dataclass(frozen=True)
class Trial:
    """Signals are (steps, outputs and then inputs)."""

    signals: np.ndarray
    faulty: np.ndarray
    healthy: np.ndarray
    """The rows in which an alarm counts as false."""
    sensor: int | None = None


@dataclass(frozen=True)
class Protocol:
    outputs: list[str]
    inputs: list[str]
    fit: np.ndarray
    trials: list[Trial]
    calibration: np.ndarray | None = None
    """The fitted rows serve, if absent."""


def _table(name, columns):
    return read(reference_folder() / "logs" / name, columns)[0]


def _labelled(signals, faulty, first=0):
    faulty, counted = np.broadcast_to(faulty, len(signals)), np.arange(len(signals)) >= first
    return Trial(signals, faulty & counted, ~faulty & counted)


def _injected(signals, sensor, start, stop, size) -> Iterator[Trial]:
    """A bias, a ramp to twice that, and a stuck reading."""
    faulty, healthy = np.isin(np.arange(len(signals)), range(start, stop)), signals[start:stop, sensor]
    for readings in (healthy + size, healthy + np.linspace(0, 2 * size, len(healthy)), healthy[0]):
        spoilt = signals.copy()
        spoilt[start:stop, sensor] = readings
        yield Trial(spoilt[:stop], faulty[:stop], np.zeros(stop, dtype=bool), sensor)


def _tennessee_eastman():
    names = [f"xmeas{i}" for i in range(1, 42)] + [f"xmv{i}" for i in range(1, 12)]
    return names, *(_table(f"tennessee_eastman/healthy_{part}.csv", names) for part in ("fit", "calibrate"))


def process_faults():
    names, fit, later = _tennessee_eastman()
    runs = np.load(reference_folder() / "logs/tennessee_eastman/faulty.npz")
    trials = [_labelled(later[600:], False), *(_labelled(run.astype(float), True) for run in runs.values())]
    return [Protocol(names, [], fit, trials, later[:600])]


def sensor_faults():
    names, fit, later = _tennessee_eastman()
    trials = [t for i in range(0, len(names), 4) for t in _injected(later, i, 100, 300, 3 * fit[:, i].std())]
    return [Protocol(names, [], fit, [_labelled(later, False), *trials])]


def tclab():
    names = ["Temperature 1", "Temperature 2", "Heater 1", "Heater 2"]
    runs = _table("tclab/run1_1s.csv", names)[::3], _table("tclab/run2_3s.csv", names)

    def trials(run):
        starts = [(sensor, start) for sensor in (0, 1) for start in (50, 90, 130)]
        return [_labelled(run, False), *(t for at in starts for t in _injected(run, *at, len(run), 3.0))]

    return [Protocol(names[:2], names[2:], fit, trials(run)) for fit, run in (runs, runs[::-1])]


def race_car():
    names = ["yaw_rate", "ay", "delta", "vx"]
    fit, later = np.array_split(_table("race_car/healthy.csv", names), 2)
    spans = [later[start : start + 2000] for start in range(0, len(later) - 2000, 2000)]
    trials = [t for span in spans for t in _injected(span, 0, 1000, 2000, np.radians(5))]
    return [Protocol(names[:2], names[2:], fit, [_labelled(later, False), *trials])]


def motes(place):
    names = ["humidity_a", "temperature_a", "humidity_b", "temperature_b"]
    table = _table(f"motes/{place}.csv", [*names, "label"])
    return [Protocol(names, [], table[:2000, :4], [_labelled(table[2000:, :4], table[2000:, 4] != 0)])]


def emps():
    nominal, pulses = (_table(f"emps/{name}.csv", ["qm", "u_cmd", "pulse"]) for name in ("nominal", "pulses"))
    fit, later = np.array_split(nominal[:, :2], 2)
    pushed = Trial(pulses[:, :2], pulses[:, 2] != 0, np.zeros(len(pulses), dtype=bool))
    return [Protocol(["qm"], ["u_cmd"], fit, [_labelled(later, False), pushed])]


PROTOCOLS = {
    "Tennessee Eastman, process faults": process_faults,
    "Tennessee Eastman, sensor faults": sensor_faults,
    "TCLab, sensor faults": tclab,
    "race car, sensor faults": race_car,
    "motes, indoor": lambda: motes("indoor"),
    "motes, outdoor": lambda: motes("outdoor"),
    "EMPS, force pulses": emps,
}
