"""The paper's gains K1, K2, K3 and their bounds: equations (19), (35) and (36), with (24) corrected.

All three bounds have one form. The next error is a sum of terms (M - K H) e, and the cross terms
of each pair are removed by Young's inequality with one scalar. The gain that minimises the trace
is then a least-squares solution. Bounds are carried as square roots, because they grow so fast
that the printed formulas lose every digit within the paper's own horizon.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from synth.arrays import Floats, symmetric
from synth.case import Case, Model
from synth.contract import Synthesis
from synth.errors import Infeasible
from synth.methods.attack_robust.parameters import Parameters
from synth.methods.attack_robust.settings import positive_sizes, settings_of
from synth.methods.attack_robust.synthesis import chi_square_limit, design_detector
from synth.numerics.covariance import factor
from synth.simulation.process import healthy_inputs

MAX_STATES = 24
_LARGEST_GROWTH = 1e20
"""The schedule ends early once a bound has grown by this factor: beyond it the gains are rounding error."""
_TUNING_ROUNDS = 3


@dataclass(frozen=True)
class Blocks:
    """The plant in the paper's coordinates, with g = [f; d] driving the second subsystem."""

    A: Floats
    C11: Floats
    C22: Floats
    Fg: Floats
    Hg: Floats

    @classmethod
    def of(cls, model: Model, T: Floats, S: Floats, n1: int, p1: int) -> "Blocks":
        inverse = np.linalg.inv(T)
        C = S @ model.C @ inverse
        Fg, Hg = T[n1:] @ np.hstack([model.Bf, model.Bd]), S[p1:] @ np.hstack([model.Df, model.Dd])
        return cls(T @ model.A @ inverse, C[:p1, :n1], C[p1:, n1:], Fg, Hg)


@dataclass(frozen=True)
class _Term:
    """(M - K H) e for an e of unit second moment. It is present with probability `share`."""

    M: Floats
    H: Floats
    share: float = 1.0

    def after(self, K: Floats) -> Floats:
        return self.M - K @ self.H


@dataclass(frozen=True)
class _Bound:
    """One of the three recursions at one step."""

    paired: list[_Term]
    """Each pair of them takes one scalar, in the order of `combinations`."""
    weights: list[float]
    """Theirs before any pairing."""
    independent: list[_Term]
    scatter: list[_Term]
    """What an attack removes from the packet: state, fault error, estimated fault. Two more scalars."""
    state_first: bool = False
    """Whether the first of those two multiplies the state (rho 11) or the fault (tau 14)."""

    def weighted(self, scalars: Floats) -> list[tuple[float, _Term]]:
        weights = list(self.weights)
        for t, (i, j) in zip(scalars, combinations(range(len(weights)), 2), strict=False):
            both = self.paired[i].share * self.paired[j].share
            weights[i] += both * t
            weights[j] += both / t
        weights += [1.0] * len(self.independent)
        if self.scatter:
            outer, inner = scalars[-2] ** (-1 if self.state_first else 1), scalars[-1]
            weights += [1 + 1 / outer, (1 + outer) * (1 + inner), (1 + outer) * (1 + 1 / inner)]
        return list(zip(weights, self.paired + self.independent + self.scatter, strict=True))

    def minimise(self, scalars: Floats) -> tuple[Floats, Floats]:
        """The best gain, and a square root of the bound that it gives."""
        terms = self.weighted(scalars)
        M = np.hstack([np.sqrt(weight) * term.M for weight, term in terms])
        H = np.hstack([np.sqrt(weight) * term.H for weight, term in terms])
        K = np.linalg.lstsq(H.T, M.T, rcond=1e-14)[0].T
        return K, np.linalg.qr((M - K @ H).T).R.T

    def best_scalars(self, K: Floats) -> Floats:
        sizes = [float(np.linalg.norm(term.after(K))) for term in self.paired]
        scalars = [_ratio(second, first) for first, second in combinations(sizes, 2)]
        if self.scatter:
            state, error, estimate = (float(np.linalg.norm(term.after(K))) for term in self.scatter)
            outer = _ratio(state, error + estimate)
            scalars += [1 / outer if self.state_first else outer, _ratio(estimate, error)]
        return np.array(scalars)

    def solve(self, scalars: Floats, *, tuned: bool) -> tuple[Floats, Floats, Floats]:
        """The gain, the next bound's square root, and the scalars used."""
        for _ in range(_TUNING_ROUNDS if tuned else 0):
            scalars = self.best_scalars(self.minimise(scalars)[0])
        return *self.minimise(scalars), scalars


def _ratio(above: float, below: float) -> float:
    if not above or not below:
        return 1e6 if above else 1e-6 if below else 1.0
    return min(max(above / below, 1e-6), 1e6)


class _Recursion:
    def __init__(self, case: Case, T: Floats, S: Floats, n1: int, p1: int, b1: float) -> None:
        model, channel, trigger = case.model, case.tables.channel, case.tables.trigger
        self._blocks, self._n1, self._p1, self._b1 = Blocks.of(model, T, S, n1, p1), n1, p1, b1
        self._alpha, self._forged = channel.attack_probability, channel.attack_bound * S
        self._w, self._v = T @ factor(model.Q), np.sqrt(1 - self._alpha) * S @ factor(model.R)
        self._delta = (trigger.delta or 0.0) if trigger.kind == "send-on-delta" else 0.0

    def bounds(self, roots: list[Floats], xh: Floats) -> list[_Bound]:
        """(19), (35) and (36), from square roots of P1, P2 and Pf."""
        blocks, n1, p1, al = self._blocks, self._n1, self._p1, self._alpha
        (R1, R2, Rf), a1, root_a2 = roots, 1 - al, np.sqrt(al * (1 - al))
        A11, A12, A21, A22 = (part for rows in np.vsplit(blocks.A, [n1]) for part in np.hsplit(rows, [n1]))
        n2, g = blocks.Fg.shape

        def state(M: Floats, outputs: int) -> _Term:
            return _Term(M, np.zeros((outputs, M.shape[1])))

        def packet(H: Floats, states: int, share: float = 1.0) -> _Term:
            return _Term(np.zeros((states, H.shape[1])), H, share)

        def second_packet(states: int) -> tuple[_Term, _Term, _Term, list[_Term]]:
            """Hold error, forged value, sensor noise and scatter. In health the fault estimate is zero."""
            moments = (blocks.C22 @ np.column_stack([R2, xh[n1:]]), blocks.Hg @ Rf, np.zeros((n2, 0)))
            hold, forged = packet(self._delta * np.eye(n2), states), packet(self._forged[p1:], states, al)
            return hold, forged, packet(self._v[p1:], states), [packet(root_a2 * H, states) for H in moments]

        own, forged = _Term(A11 @ R1, a1 * blocks.C11 @ R1), packet(self._forged[:p1], n1, al)
        scatter = packet(root_a2 * blocks.C11 @ np.column_stack([R1, xh[:n1]]), n1)
        noise = [state(self._w[:n1], p1), packet(self._v[:p1], n1), scatter]
        first = _Bound([own, state(A12 @ R2, p1), forged], [1, 1, al], noise, [])

        own, fault = _Term(A22 @ R2, a1 * blocks.C22 @ R2), _Term(blocks.Fg @ Rf, a1 * blocks.Hg @ Rf)
        hold, forged, sensor, scattered = second_packet(n2)
        paired, noise = [own, state(A21 @ R1, n2), fault, hold, forged], [state(self._w[n1:], n2), sensor]
        second = _Bound(paired, [1, 1, 1, 1, al], noise, scattered)

        own, change = _Term(Rf, a1 * blocks.Hg @ Rf), state(self._b1 * np.eye(g), n2)
        hold, forged, sensor, scattered = second_packet(g)
        paired = [own, change, packet(blocks.C22 @ R2, g, a1), forged, hold]
        return [first, second, _Bound(paired, [1, 1, a1**2, al, 1], [sensor], scattered, state_first=True)]


def require(case: Case) -> None:
    model, remedy = case.model, "Use the recommended variant."
    if model.Dd.any():
        problem = "the paper's model has no disturbance that enters the outputs directly"
        raise Infeasible(problem, key="disturbance.D", remedy=remedy)
    if (size := len(model.A) + len(model.faults) + len(model.bound)) > MAX_STATES:
        problem = (
            f"{size} states, faults and disturbances are over the published variant's limit of {MAX_STATES}"
        )
        raise Infeasible(problem, key="detector.variant", remedy=remedy)


def synthesise(case: Case) -> Synthesis:
    basis, settings, model = design_detector(case), settings_of(case), case.model
    T, S, n1, p1 = basis.split.T, basis.split.S, len(basis.split.first.N), len(basis.split.first.S1)
    b1 = settings.b1 or float(np.linalg.norm([*basis.fault_step, *(2 * model.bound)]))
    xh = _healthy_trajectory(case) @ T.T
    schedule = _schedule(case, _Recursion(case, T, S, n1, p1, b1), xh, n1)
    spread = np.linalg.eigvalsh(basis.detector.filter.Sg)[-1]
    given = settings.published_threshold or settings.threshold
    threshold = given or float(np.sqrt(chi_square_limit(case, p1) * spread))
    xh = xh[: len(schedule["K1"])]
    parameters = Parameters(T=T, S=S, n1=n1, p1=p1, threshold=threshold, b1=b1, xh=xh, **schedule)
    # A filter that is stable on the first subsystem is what proves the rank assumptions.
    return Synthesis(
        parameters, basis.certificates() | {"reference": basis.detector.filter.model_dump(mode="json")}
    )


def _healthy_trajectory(case: Case) -> Floats:
    """The noise-free state over the horizon, under the first scenario's input."""
    model, horizon = case.model, settings_of(case).horizon
    u = np.zeros((horizon, len(model.inputs)))
    for scenario in case.tables.scenario[:1]:
        given = healthy_inputs(case, scenario, horizon) - model.u0
        u = np.pad(given, ((0, horizon - len(given)), (0, 0)), mode="edge") if u.size else u
    states = [model.x0]
    while len(states) < horizon and np.abs(states[-1]).max() < 1e50:
        states.append(model.A @ states[-1] + model.B @ u[len(states) - 1])
    return np.array(states)


def _schedule(case: Case, recursion: _Recursion, xh: Floats, n1: int) -> dict[str, Any]:
    model, settings = case.model, settings_of(case)
    tuned_tau, tuned_rho = (isinstance(given, str) for given in (settings.tau, settings.rho))
    tau = np.ones(15) if tuned_tau else positive_sizes(case, "tau", 15, "of tau 1 to 15", 1.0)
    rho = np.ones(12) if tuned_rho else positive_sizes(case, "rho", 12, "of rho 1 to 12", 0.15)
    initial = positive_sizes(case, "initial_bounds", 3, "of P1, P2 and Pf", 1.0)
    sizes = (n1, len(model.A) - n1, len(model.faults) + len(model.bound))
    roots = [[np.sqrt(bound) * np.eye(size) for bound, size in zip(initial, sizes, strict=True)]]
    gains, scalars = [], [(tau[:3], tau[3:], rho)]
    for estimate in xh:
        steps = zip(
            recursion.bounds(roots[-1], estimate), scalars[-1], (tuned_tau, tuned_tau, tuned_rho), strict=True
        )
        K, following, used = zip(
            *(bound.solve(last, tuned=tuned) for bound, last, tuned in steps), strict=True
        )
        gains.append(K)
        roots.append(list(following))
        scalars.append(used)
        if (
            max(map(np.linalg.norm, following)) ** 2
            > _LARGEST_GROWTH * max(map(np.linalg.norm, roots[1])) ** 2
        ):
            break
    schedule = {f"K{i + 1}": np.array([step[i] for step in gains]) for i in range(3)}
    for i, name in enumerate(("P1", "P2", "Pf")):
        schedule[name] = np.array([symmetric(step[i] @ step[i].T) for step in roots])
    table = np.array([np.concatenate(step) for step in scalars[1:]])
    return schedule | {"tau": table[:, :15], "rho": table[:, 15:]}


def stacked_gains(parameters: Parameters, model: Model) -> Floats:
    """The gain from [y1; y2] to [x1; x2; f; d] at each step."""
    assert parameters.K1 is not None and parameters.K2 is not None and parameters.K3 is not None
    steps, n1, p1 = len(parameters.K1), parameters.n1, parameters.p1
    n2, g = len(model.A) - n1, len(model.faults) + len(model.bound)
    K1, K2, K3 = parameters.K1.reshape(steps, n1, p1), parameters.K2.reshape(steps, n2, n2), parameters.K3
    second = np.concatenate([K2, K3.reshape(steps, g, n2)], axis=1)
    return np.array([block_diag(*pair) for pair in zip(K1, second, strict=True)])
