"""The CSV files that `synth run` writes."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from synth.case import Model
from synth.files import inert_cell
from synth.logs.replay.episodes import Episode
from synth.logs.replay.playing import Answers


class ResultWriter:
    def __init__(self, stream: BinaryIO, model: Model) -> None:
        self._stream, self._faults, self._started = stream, model.faults, False

    def write(self, answers: Answers) -> None:
        columns, text = columns_of(answers, self._faults), pa.BufferOutputStream()
        if not self._started:
            text.write(_lines([columns]))
            self._started = True
        pyarrow.csv.write_csv(pa.table(columns), text, pyarrow.csv.WriteOptions(include_header=False))
        self._stream.write(text.getvalue())
        self._stream.flush()


def columns_of(answers: Answers, faults: Sequence[str]) -> dict[str, object]:
    trace = answers.trace
    columns = {
        "t": answers.seconds,
        "alarm": trace.alarm.astype(np.int8),
        "sent": trace.sent.astype(np.int8),
        "statistic": trace.statistic,
        "threshold": trace.threshold,
        "suspended": trace.suspended.astype(np.int8),
        "isolated": trace.isolated,
    }
    columns |= {f"residual_{i + 1}": column for i, column in enumerate(trace.residual.T)}
    if trace.fault_estimate is not None:
        estimates = zip(faults, trace.fault_estimate.T, strict=True)
        columns |= {f"estimate_{name}": column for name, column in estimates}
    if answers.outside is not None:
        columns["out_of_range"] = answers.outside.astype(np.int8)
    if answers.explained and trace.reason is not None:
        columns["reason"] = trace.reason
    arrays: dict[str, object] = {name: np.ascontiguousarray(column) for name, column in columns.items()}
    return arrays if answers.stamps is None else arrays | {"stamp": answers.stamps}


class EpisodeWriter:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        stream.write(_lines([[part.name for part in fields(Episode)]]))

    def write(self, episodes: Iterable[Episode]) -> None:
        self._stream.write(_lines(map(astuple, episodes)))
        self._stream.flush()


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert_cell, row) for row in rows)
    return text.getvalue().encode()
