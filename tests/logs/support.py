"""Small plants, logs and readers that the tests of logs share."""

import csv
import io

import numpy as np

import synth
from synth.case.signals import Log
from synth.files import json_bytes
from synth.logs.calibration import procedure
from synth.logs.reading.reader import open_log
from synth.logs.recording import Recording

PLANT = {"dt": 0.1, "A": [[0.9, 0.1], [0, 0.8]], "B": [[0], [1]], "C": [[1, 0], [0, 1]]}
NOISE = {"Q": [4e-4, 9e-4], "R": [1e-2, 2.5e-3]}
FAULTS = {"names": ["first", "second"], "D": [[1, 0], [0, 1]]}


def small_case(method="kalman", plant=None, settings=None, **tables):
    tables = {"noise": NOISE, "fault": FAULTS, "detector": {"method": method, **(settings or {})}} | tables
    return synth.build_case(PLANT | (plant or {}), **{key: table for key, table in tables.items() if table})


def response(steps, seed, x0=(0.0, 0.0), colour=0.0):
    """Readings and input of PLANT under NOISE. `colour` correlates the first sensor's noise in time."""
    random = np.random.default_rng(seed)
    A, B = np.array(PLANT["A"]), np.array(PLANT["B"])[:, 0]
    u = np.repeat(random.normal(size=steps // 20 + 1), 20)[:steps]
    w, v = (random.normal(size=(steps, 2)) * np.sqrt(NOISE[key]) for key in "QR")
    x, y = np.array(x0), np.empty((steps, 2))
    for k in range(steps):
        v[k, 0] += colour * v[k - 1, 0]
        y[k], x = x + v[k], A @ x + B * u[k] + w[k]
    return y, u


def recording(y, u):
    return Recording({"y1": y[:, 0], "y2": y[:, 1], "u1": u})


def as_csv(**columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"


def saved(design, folder):
    """design.json alone, which is all that `synth run` reads."""
    folder.mkdir(exist_ok=True)
    (folder / "design.json").write_bytes(json_bytes(design.document()))
    return folder


def read(path, names, **how):
    """The columns, the seconds and the notes."""
    with open_log(path, names, Log(**how)) as reader:
        blocks = list(reader)
    values = np.column_stack([np.concatenate([block.values[name] for block in blocks]) for name in names])
    seconds = None if blocks[0].seconds is None else np.concatenate([block.seconds for block in blocks])
    return values, seconds, reader.notes


def results(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key != "stamp"}


def calibrate(case, log, rate):
    return synth.Design.of(procedure.calibrate(case, log, rate))
