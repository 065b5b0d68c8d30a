"""Both compiled sides of a design, with a radio between them that shares no code with the product."""

import ctypes
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from synth.export import Options, export
from synth.export.builds import as_readings
from synth.export.stimulus import Stimulus
from synth.files import write_files
from synth.simulation.runs import play
from tests.export.support import compile_with
from tests.support import bundled_design

STEPS, ONSET = 900, 600
FAULTS = {
    "battery": {"fault": ["5"]},
    "cell": {"fault": ["0", "0.01"]},
    "heat_exchanger": {"fault": ["0", "1"]},
    "ltv_sensors": {"fault": ["0.7", "0"]},
    "race_car": {"fault": ["0.2"]},
    "roll_rate": {"fault": ["3"]},
    "servo": {"fault": ["0.5", "0", "0"]},
    "three_tank": {"fault": ["0", "0", "0.04", "0", "0", "0", "0"]},
    "tracking": {"fault": ["20", "0"], "input": ["5 * cos(k / 10)", "5 * cos(k / 7)"]},
    "vehicle": {"fault": ["pi/12"], "input": ["pi/15 * sin(0.2*k)"], "disturbance": ["extreme"]},
    "vehicle_physical": {"fault": ["0.06"], "disturbance": ["extreme"]},
}


def relinked(design, **changes):
    """The same design with keys that its synthesis does not depend on, such as channel__latency."""
    return replace(design, case=design.case.replace({k.replace("__", "."): v for k, v in changes.items()}))


class Seen(NamedTuple):
    """What the gateway showed after each of its calls."""

    alarm: np.ndarray
    suspended: np.ndarray
    reason: np.ndarray
    link: np.ndarray
    contradicted: np.ndarray
    isolated: np.ndarray

    @property
    def rises(self):
        return np.flatnonzero(np.diff(self.alarm, prepend=0) > 0)


@dataclass(frozen=True)
class Run:
    stimulus: Stimulus
    y: np.ndarray
    inputs: np.ndarray
    """One `synth_inputs` to a row."""


class Field:
    def __init__(self, name, folder, design=None, number=None):
        self.name, self.design = name, design or bundled_design(name)
        self.firmware = firmware = export(self.design, Options(number))
        write_files(folder, firmware.files)
        self.builds = firmware.builds
        self.node, self.remote = (
            ctypes.CDLL(str(compile_with(folder / side, "end.c", "-shared", "-fPIC")))
            for side in ("node", "remote")
        )

    def runs(self, count, seed=0, **other):
        """Of a plant that is healthy until ONSET, and faulty from then on."""
        changes = {key: tuple(value) for key, value in (FAULTS[self.name] | other).items()}
        changes["fault"] = tuple(f"({size}) * (k >= {ONSET})" for size in changes["fault"])
        scenario = self.design.case.tables.scenario[0].model_copy(update={**changes, "steps": STEPS})
        played = play(self.design, scenario, count, seed)
        each = zip(played.y, np.broadcast_to(played.u, (count, *played.u.shape[-2:])), strict=True)
        return [self.run_of(Stimulus(y, u, played.script.signals)) for y, u in each]

    def run_of(self, given):
        end = self.builds[0].sender
        u = as_readings(given.u, end.u, end.arithmetic) if len(end.u) else np.zeros((STEPS, 1), "f4")
        inputs = np.hstack([u, self.builds[1].scheduled(given)]).astype(u.dtype)
        return Run(given, as_readings(given.y, end.y, end.arithmetic), inputs)

    def sent(self, run, *, restarts=(), updates=(), down=3, counted=False):
        """The packet of each sample, or b"". A node is down for some samples before it restarts."""
        packets, room, boot, version = [], ctypes.create_string_buffer(256), int(counted), 0
        self.node.start(0, boot)
        for k, (y, inputs) in enumerate(zip(run.y, run.inputs, strict=True)):
            if k in restarts or k in updates:
                boot, version = boot + counted, version + (k in updates)
                self.node.start(version, boot)
            is_down = any(0 < start - k <= down for start in restarts)
            size = 0 if is_down else self.node.step(y.tobytes(), inputs.tobytes(), room)
            packets.append(room.raw[:size])
        return packets

    def seen(self, arrivals, inputs, *, restarts=(), updates=(), keeps=True):
        """`arrivals` has the packets of each call. The gateway hears of an update 20 samples ahead."""
        out, version = np.zeros((len(inputs), len(Seen._fields)), dtype=np.intc), 0
        self.remote.start(0, False)
        for k, given in enumerate(inputs):
            if k in restarts:
                self.remote.start(version, keeps)
            if k + 20 in updates:
                self.remote.expect(version := version + 1)
            come, row = arrivals[k], ctypes.c_void_p(out.ctypes.data + k * out.strides[0])
            self.remote.step(b"".join(come), len(come), len(come[0]) if come else 0, given.tobytes(), row)
        return Seen(*out.T)


def radio(packets, random=None, *, delay=(0, 0), loss=0.0, repeats=0.0):
    """By sample, the packets that arrive. Each takes between the two delays, and a repeat up to 10 more."""
    arrivals, random = defaultdict(list), random or np.random.default_rng(0)
    for k, packet in enumerate(packets):
        if packet and random.random() >= loss:
            arrives = k + random.integers(delay[0], delay[1] + 1)
            arrivals[arrives].append(packet)
            if random.random() < repeats:
                arrivals[arrives + random.integers(11)].append(packet)
    for come in arrivals.values():
        random.shuffle(come)
    return arrivals
