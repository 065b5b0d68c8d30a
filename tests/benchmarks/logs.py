"""The table of docs/theory/cross-check.md: `python -m tests.benchmarks.logs [WORDS OF A ROW]`.

It needs the recordings in SYNTH_REFERENCE_DATA.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from synth.cli.console import show_table
from synth.logs.calibration.procedure import calibrate
from synth.logs.identification.procedure import identify
from synth.logs.recording import Recording
from synth.monitor import Monitor
from synth.studies.stand_in import stand_in
from tests.benchmarks.log_peers import cva, pca
from tests.benchmarks.log_protocols import PROTOCOLS
from tests.support import cli, reference_folder

RATE = 0.01
MOST_SECONDS = 20


def designed(protocol):
    def recording(signals):
        return Recording(dict(zip(protocol.outputs + protocol.inputs, signals.T, strict=True)))

    case = identify(recording(protocol.fit), protocol.inputs, protocol.outputs, 1.0, "benchmark").case
    return calibrate(
        case, recording(protocol.fit if protocol.calibration is None else protocol.calibration), RATE
    )


def played(design, signals):
    y, u = np.split(signals, [len(design.model.outputs)], axis=1)
    return Monitor(design).advance(y[None], u).of_run(0)


def score(trials, alarms):
    def share(rows):
        return 100 * np.concatenate([alarm[rows(t)] for t, alarm in zip(trials, alarms, strict=True)]).mean()

    return f"{share(lambda trial: trial.faulty):.1f} / {share(lambda trial: trial.healthy):.1f}"


def naming(trials, traces):
    """Of the alarmed samples of a sensor's fault, those that name it and those that name another."""
    named = [
        (t.sensor, trace.isolated[t.faulty & trace.alarm]) for t, trace in zip(trials, traces, strict=True)
    ]
    verdicts = [
        (name == sensor, name not in (sensor, -1))
        for sensor, names in named
        if sensor is not None
        for name in names
    ]
    return "{:.1f} / {:.1f}".format(*100 * np.mean(verdicts, axis=0)) if verdicts else "-"


def row(name):
    print(f"{name} ...", file=sys.stderr)
    trials, traces, others = [], [], ([], [], [])
    for protocol in PROTOCOLS[name]():
        design = designed(protocol)
        alone, peers = (
            stand_in(design),
            [peer(protocol.fit, protocol.calibration, RATE) for peer in (pca, cva)],
        )
        for trial in protocol.trials:
            trials.append(trial)
            traces.append(played(design, trial.signals))
            answers = (played(alone, trial.signals).alarm, *(peer(trial.signals) for peer in peers))
            for alarms, answer in zip(others, answers, strict=True):
                alarms.append(answer)
    scores = (score(trials, alarms) for alarms in ([trace.alarm for trace in traces], *others))
    return (name, *scores, naming(trials, traces))


def command_seconds():
    """CPU time of both commands on Tennessee Eastman, with their default options."""
    logs = [
        reference_folder() / f"logs/tennessee_eastman/healthy_{part}.csv" for part in ("fit", "calibrate")
    ]
    outputs = logs[0].read_text().partition("\n")[0].removeprefix("t,")
    with tempfile.TemporaryDirectory() as folder:
        case, start = Path(folder) / "case.toml", time.process_time()
        assert cli("identify", logs[0], "--outputs", outputs, "-o", case).exit_code == 0
        assert cli("calibrate", case, logs[1], "-o", folder).exit_code == 0
        return time.process_time() - start


def wanted(name):
    return len(sys.argv) == 1 or any(word in name for word in sys.argv[1:])


if __name__ == "__main__":
    with threadpool_limits(1):
        columns = ("faulty / healthy samples alarmed, %", "cross-check", "its filter alone", "PCA", "CVA")
        show_table((*columns, "named right / wrong"), [row(name) for name in PROTOCOLS if wanted(name)])
        if wanted("speed"):
            seconds = min(command_seconds() for _ in range(2))
            print(f"identify and calibrate: {seconds:.1f} CPU seconds, for a target of {MOST_SECONDS}")
