"""A fault of the stated size takes a test over its threshold in time.

The residual is its healthy part plus f times a step response. The other claims hold the healthy part
within the widest that the threshold can get, whatever the trigger does. So the test fires once f times
the response is over twice that width. Both are linear in |f|, so any larger fault fires it too.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from ...claims import Claim, Verification
from ...reading import Part
from ..deadlines import Deadline
from .reading import Envelope, Generator, Plant, Relation
from .signals import PRECISION, Trigger
from .sums import INFLATION, METHOD, Ball, Energy, Floats, ball, l1_factor, side_by_side, stacked

_ROOM = 1 + 8 * PRECISION
"""For the readings' last digits, and the rounding of the thresholds and of the sums here."""
_FLOOR = 1e-95
"""The runtime's terms stop fading at 1e-100."""
_MOST_PERSISTENCE = 10**6

_ASSUMED = (
    "A fault that is to be found in time begins after the start-up, alone, and stays constant. Meanwhile no "
    "packet is lost and no reading is missing. On a link that may lose packets, an alarm that begins while "
    "the node is silent also waits for the next packet. Exported C needs a fault larger by its rounding."
)
_WITH_NOISE = (
    "Noise can delay a fault's alarm, with at most the false-alarm rate at each sample that it needs."
)


class Detection:
    def __init__(
        self, plant: Plant, g: Generator, e: Envelope, trigger: Trigger, deadline: Deadline, signals: Part
    ) -> None:
        """`signals` has the peaks of the inputs and the healthy readings for which the claims are made."""
        self._plant, self._g, self._e, self._trigger, self._deadline = plant, g, e, trigger, deadline
        (p, m), self._start_up = plant.D.shape, e.start.samples if e.start else 0
        self._inputs = abs(signals.vector("inputs", m).floats()[:, 0])
        self._readings = abs(signals.vector("readings", p).floats()[:, 0])
        on_z, self._on_eb = e.weights[p + m : -1], e.weights[-1]
        weights = np.append(e.weights[: p + m], 0) + on_z @ self._state_peaks()
        self._on_y = weights[:p]
        y, u = self._readings + 2 * PRECISION * abs(plant.y0), self._inputs + 2 * PRECISION * abs(plant.u0)
        self._eb = e.absolute + e.relative * math.sqrt(y @ abs(trigger.omega) @ y) + _FLOOR
        self._size = weights @ np.concatenate([y, u, [1]]) + self._on_eb * self._eb + _FLOOR * e.weights.sum()

    def verification(self, names: tuple[tuple[str, ...], tuple[str, ...]], settling: int) -> Verification:
        """`names` are the inputs' and the outputs'. After `settling` lags the residual no longer changes."""
        filling = max((2 * relation.lags[-1] + 1 for relation in self._e.relations), default=0)
        lags = settling + filling + min(self._deadline.persistence, _MOST_PERSISTENCE) + self._start_up
        inputs, readings = (
            ", ".join(f"{name} ±{peak:g}" for name, peak in zip(*pair, strict=True))
            for pair in zip(names, (self._inputs, self._readings), strict=True)
        )
        condition = "for " + (f"inputs within {inputs} and " if inputs else "")
        condition += f"healthy readings within {readings} of the operating point"
        assumed = (_ASSUMED, _WITH_NOISE) if self._plant.noisy else (_ASSUMED,)
        return Verification(tuple(self._claims(lags, condition)), assumed + self._deadline.assumed)

    def _claims(self, lags: int, condition: str) -> Iterator[Claim]:
        deadline, (step, outputs) = self._deadline, self._system()
        powers = [step]
        while 2 ** len(powers) < lags:
            powers.append(powers[-1] @ powers[-1])
        for fault, name in enumerate(deadline.names):
            unit = ball(np.eye(len(step.middle))[:, [fault - len(deadline.names)]])
            states, p = _trajectory(powers, unit, lags), len(self._plant.C)
            seen, x = outputs @ states, np.maximum.accumulate(abs(states[: len(self._plant.A)]), axis=1)
            y, r = seen[:p], seen[p:]
            alarmed_by = deadline.alarmed_by(self._sizes(fault, x, y, r, 0))
            yield deadline.claim(fault, deadline.decide(fault, alarmed_by, METHOD, self._start_up), condition)
            if self._start_up:
                first = self._at_first_test(states[:, [self._start_up]], fault)
                r = (outputs @ _trajectory(powers, first, lags - self._start_up))[p:]
                over = np.append(np.full(self._start_up, np.inf), self._sizes(fault, x, y, r, self._start_up))
                decision = deadline.decide(fault, deadline.alarmed_by(over), METHOD)
                yield replace(decision, verdict="proved" if decision else "undecided").claim(
                    f"fault {name} found from the start",
                    f"{name} also alarms in time if it is present when the detector starts, and is partly "
                    "taken for the plant's state.",
                    required=False,
                )

    def _system(self) -> tuple[Ball, Ball]:
        """The step of [x; T x - z; f], and [y; r] from that state. The Luenberger defects are left in."""
        plant, g, (n, faults), order = self._plant, self._g, self._plant.Bf.shape, len(self._g.F)
        T, L, V = ball(g.T), ball(g.L), ball(g.V)
        step = stacked(
            side_by_side(plant.A, np.zeros((n, order)), plant.Bf),
            side_by_side(T @ plant.A - ball(g.F) @ g.T - L @ plant.C, g.F, T @ plant.Bf - L @ plant.Df),
            np.eye(faults, n + order + faults, n + order),
        )
        outputs = stacked(
            side_by_side(plant.C, np.zeros((len(plant.C), order)), plant.Df),
            side_by_side(V @ plant.C - ball(g.N) @ g.T, g.N, V @ plant.Df),
        )
        return step, outputs

    def _at_first_test(self, state: Ball, fault: int) -> Ball:
        """The state after the start-up, with the error T x - z that a fault during all of it leaves."""
        plant, start, (order, n) = self._plant, self._e.start, self._g.T.shape
        assert start is not None
        x, z = ball(np.zeros((n, 1))), ball(np.zeros((order, 1)))
        for gain in start.on_y:
            z = z + ball(gain) @ (ball(plant.C) @ x + plant.Df[:, [fault]])
            x = ball(plant.A) @ x + plant.Bf[:, [fault]]
        return stacked(state[:n], ball(self._g.T) @ state[:n] - z, state[n + order :])

    def _sizes(self, fault: int, x: Floats, y: Ball, r: Ball, age: int) -> Floats:
        """Above what size some test is over its threshold at each lag of r.

        The fault is `age` samples older than that, and x and y are its own part of the plant's.
        """
        e, lags = self._e, np.arange(r.middle.shape[1])[:, None]
        squares = ((ball(self._trigger.omega) @ y).middle * y.middle).sum(axis=0)
        squares += (abs(self._trigger.omega) @ abs(y) * (3 * y.radius + 1e-12 * abs(y))).sum(axis=0)
        eb = e.relative * np.maximum.accumulate(np.sqrt(abs(squares)))[age:, None] if e.relative else 0 * lags
        size = (self._on_y @ np.maximum.accumulate(abs(y), axis=1))[age:, None] + self._on_eb * eb
        transmission = e.taps.sum(axis=1) + e.geometric / (1 - e.ratio) + e.tail
        fading = (e.decay * (1 + 1e-15)) ** lags + _FLOOR
        width = e.level + transmission * self._eb + e.rounding * self._size + e.initial * fading
        width += e.early_height * ((e.early_decay * (1 + 1e-15)) ** lags + _FLOOR)
        widening = transmission * eb + e.rounding * size
        if e.start:
            held, surge = e.start.samples > 1, e.start.surge * fading
            width += surge * (held * self._eb + e.start.on_size * self._size + _FLOOR)
            widening += surge * (held * eb + e.start.on_size * size) * (age > 0)
        rows = _least_size(width, _least(r).T, widening).min(axis=1)
        return np.minimum(rows, self._by_relations(fault, x, size[:, 0], age))

    def _by_relations(self, fault: int, x: Floats, size: Floats, age: int) -> Floats:
        """A relation is tested at a packet, if the last ones have its spacing. The worst spacing counts."""
        relations, longest_gap = self._e.relations, self._trigger.longest_gap
        sizes = np.full(len(size), np.inf)
        if not relations or longest_gap is None or (longest_gap > 1 and self._deadline.persistence > 1):
            return sizes
        packets = len(relations[0].lags)
        enough = len(relations) + 1  # Among so many spacings, one has no relation.
        spacings = islice(product(range(1, min(longest_gap, enough) + 1), repeat=packets - 1), enough)
        by_spacing = [
            np.min(
                [
                    sizes,
                    *(self._by(r, fault, x, age, size) for r in relations if tuple(np.diff(r.lags)) == gaps),
                ],
                axis=0,
            )
            for gaps in spacings
        ]
        # On a triggered link, all the packets have come after the onset by then.
        wait = packets - 1 - self._start_up if longest_gap == 1 else packets * longest_gap - 1
        return np.where(np.arange(len(size)) >= wait, np.max(by_spacing, axis=0), np.inf)

    def _by(self, relation: Relation, fault: int, x: Floats, age: int, size: Floats) -> Floats:
        plant, weights = self._plant, dict(zip(relation.lags, relation.on_y, strict=True))
        state, total, effects = ball(np.zeros((1, len(plant.A)))), ball(np.zeros((1, 1))), []
        for j in range(relation.lags[-1] + 1):
            on_y = ball(weights.get(j, np.zeros(len(plant.C)))[None])
            total = total + state @ plant.Bf[:, [fault]] + on_y @ plant.Df[:, [fault]]
            state = state @ plant.A + on_y @ plant.C
            effects.append(_least(total).item())
        # Once the fault is older than the window, what is left of its state must be allowed for.
        lags = np.arange(len(size)) + age
        left = abs(state)[0] @ x[:, lags] * (lags >= len(effects))
        effect = np.array(effects)[np.minimum(lags, len(effects) - 1)] - left
        return _least_size(relation.level + relation.rounding * self._size, effect, relation.rounding * size)

    def _state_peaks(self) -> Floats:
        """|z| is at most this times the peaks of [ybar; u; 1]."""
        g, start, order = self._g, self._e.start, len(self._g.F)
        drive = np.hstack([g.L, g.O, np.zeros((order, 1))])
        first = np.zeros_like(drive)
        first[:, -1:] = abs(g.T) @ abs(self._plant.x0)
        if start:
            first[:, :-1] = abs(np.concatenate([start.on_y, start.on_u], axis=2)).sum(axis=0)
        if not order:
            return first
        rate, pairs = self._e.decay**1.5, zip(drive.T, first.T, strict=True)
        energies = [Energy(g.F, np.column_stack([b, np.diag(box)]), rate) for b, box in pairs]
        factor = 2 * math.sqrt(order + 1) * l1_factor(rate, 1.0)
        return factor * np.column_stack([energy.of(np.eye(order)) for energy in energies])


def _trajectory(powers: list[Ball], first: Ball, lags: int) -> Ball:
    """The states at lags from 0. Doubling keeps the balls narrow."""
    states = first
    for power in powers:
        states = side_by_side(states, power @ states[:, : max(lags - states.middle.shape[1], 0)])
    return states[:, :lags]


def _least(values: Ball) -> Floats:
    return np.asarray(np.abs(values.middle) - INFLATION * values.radius)


def _least_size(width: Floats | float, effect: Floats, widening: Floats) -> Floats:
    """The f above which f effect > 2 (width + f widening). Overflow gives inf."""
    gain = effect / _ROOM - 2 * _ROOM * widening
    return np.where(gain > 0, np.nan_to_num(2 * _ROOM * width / gain, nan=np.inf, posinf=np.inf), np.inf)
