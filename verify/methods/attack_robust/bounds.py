"""The compensated estimator's error bound, and the bound Y on the measurement that it rests on."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...claims import Malformed, Verification
from ...decisions import Decision, all_of, at_most, holds, positive_semidefinite
from ...exact import Matrix, block, diagonal, exact, sqrt_above, to_float, zeros
from ...reading import Part
from ...systems import stable
from .structure import Design, Filter, fault_rows, reciprocal

_MOST_LAGS = 2**15
_TINY = 2.0**-300
_ABOVE = 1 + 1e-12
"""Lifts a correctly rounded float, or two in a row, above the exact value."""


def _roots(squares: Matrix) -> Matrix:
    """Upper bounds on the square roots of the entries."""
    roots = exact(np.sqrt(np.maximum(squares.floats(), 0)) * _ABOVE + _TINY * (squares.numerators != 0))
    if (roots * roots - squares).min() < 0:
        raise Malformed("parameters.compensation holds numbers too large to bound")
    return roots


@dataclass(frozen=True)
class _Sizes:
    """One size for each lag, whose errors, the lags left out included, add up to at most `slack`."""

    each: Matrix
    slack: Fraction

    def total(self, first: int = 0) -> Fraction:
        return self.each[first:].sum(axis=0).entry() + self.slack

    def root_of_squares(self) -> Fraction:
        return sqrt_above((self.each.T @ self.each).entry()) + self.slack

    def largest(self) -> Fraction:
        return self.each.max() + self.slack


@dataclass(frozen=True)
class _Lags:
    """Floats near r A^j for j = 0, 1, ..., and a bound on their summed errors in the norm sqrt(e V e')."""

    rows: Matrix
    error: Fraction
    V_inverse: Matrix

    def norms(self, covariance: Matrix) -> _Sizes:
        each = _roots((self.rows @ covariance * self.rows).sum(axis=1))
        return _Sizes(each, self.error * sqrt_above(abs((self.V_inverse @ covariance).trace())))

    def peaks(self, M: Matrix) -> _Sizes:
        reach = _roots((self.V_inverse @ M * M).sum(axis=0)).sum(axis=1).entry()
        return _Sizes(abs(self.rows @ M).sum(axis=1), self.error * reach)


def _lags(first: Matrix, A: Matrix, certificate: Part) -> tuple[Decision, list[_Lags]]:
    """Each float row's defect is carried on by A, which shrinks it by `rate` a step."""
    V, rate = certificate.symmetric("V", len(A)), certificate.number("rate")
    decays = all_of(holds(0 < rate < 1), stable(A.T, V, rate))
    if not decays:
        return decays, []
    step, guesses, inverse, found = A.floats(), [first.floats()], V.inverse(), []
    for _ in range(certificate.integer("lags", 1, _MOST_LAGS) - 1):
        following = guesses[-1] @ step
        guesses.append(np.where(np.abs(following) < 1e-60 * np.abs(guesses[0]).max(), 0, following))
    for rows in map(exact, np.array(guesses).transpose(1, 0, 2)):
        defects = rows @ A - block([[rows[1:]], [zeros(1, len(A))]])
        error = _roots((defects @ V * defects).sum(axis=1)).sum(axis=0).entry() / (1 - rate)
        found.append(_Lags(rows, error, inverse))
    return decays, found


def _best(scalars: list[Fraction], sizes: list[Fraction]) -> Decision:
    """Each scalar is the sum of the later sizes over its own, or 0 for a size that is absent."""
    defects = [
        abs(t * size - sum(sizes[i + 1 :])) if t else min(size, sum(sizes[i + 1 :]))
        for i, (t, size) in enumerate(zip(scalars, sizes, strict=False))
    ]
    return holds(max(defects) <= sum(sizes) / 1000 + Fraction(1, 2**200)).unless(
        "A scalar is not the best one."
    )


def bound_claims(design: Design, estimator: Filter) -> Verification:
    given, channel, model = design.parameters["compensation"], design.case["channel"], design.model
    q, alpha = len(model.faults), given.number("alpha")
    limits = {key: given.vector(key, q) for key in ("fault_step", "fault_bound")}
    if not 0 <= alpha < 1:
        raise given.malformed("alpha", "must be a probability below 1")
    bounded = not alpha or channel.number("attack_bound") > 0 or "attack_signal" not in channel
    premises = all_of(
        holds(alpha == channel.number("attack_probability")).unless("alpha is not the channel's."),
        holds(bounded and given.number("beta") == channel.number("attack_bound")).unless(
            "beta is not the channel's."
        ),
        holds(design.case["trigger"].text("kind") != "relative").unless("The hold error has no bound."),
        *(design.as_set(key, values) for key, values in limits.items()),
    )
    rmse = given.vector("rmse", q)

    def listed(values: Matrix) -> str:
        return ", ".join(f"{to_float(value):.4g}" for value in values.entries())

    claims = [
        all_of(premises, _error_bound(design, estimator, rmse)).claim(
            "error bound",
            f"With {float(alpha):.3g} of packets forged, the RMS error of the fault estimate is at most "
            f"{listed(rmse * Fraction(10005, 10000))} at every sample, with the best Young scalars.",
        )
    ]
    step, peak = listed(limits["fault_step"]), listed(limits["fault_bound"])
    assumed = [
        f"For the error bound: the faults start from zero and change by at most {step} a sample, no packet "
        "or reading is lost, and attacks are timed independently of the plant.",
    ]
    if alpha:
        claims.insert(
            0, _output_moment(design).claim("measurement bound", "E[y y'] is at most Y at every sample.")
        )
        ranged = "output_bound" in design.settings
        assumed.append(
            "For Y: the measurements stay within output_bound."
            if ranged
            else f"For Y: the faults stay within {peak} and the disturbances within their bounds, neither "
            "depends on the noise, and the inputs stay within the range that the scenarios cover."
        )
    return Verification(tuple(claims), tuple(assumed))


def _squared_units(design: Design) -> Matrix:
    """The weights of the outputs in a measurement's squared length."""
    return reciprocal(design.outputs * design.outputs)


def _output_moment(design: Design) -> Decision:
    model, given = design.model, design.parameters["compensation"]
    (p, m), Y = model.D.shape, given.symmetric("Y", len(model.C))
    if "output_bound" in design.settings:
        peaks = abs(design.setting("output_bound", p))
        return positive_semidefinite(
            Y - diagonal(peaks * design.outputs.T) * (reciprocal(design.outputs) @ peaks)
        )
    certificate = design.certificates["output_moment"]
    decays, lags = _lags(model.C, model.A, certificate)
    if not decays:
        return decays
    X, rest = certificate.symmetric("X", len(model.A)), certificate.vector("rest", len(model.A))
    u, radius = given.vector("u_centre", m), given.vector("u_radius", m).T
    unrest = [model.A @ rest + model.B @ u - rest, model.x0 - rest, diagonal(model.x0_bound)]
    peak = given.vector("fault_bound", len(model.faults)).T
    entries = [
        (block([[model.B * radius, *unrest]]), model.D * radius),
        (model.Bf * peak, model.Df * peak),
        (model.Bd * model.bound.T, model.Dd * model.bound.T),
    ]
    groups, errors = [model.C @ rest + model.D @ u + design.document["model"].vector("y0", p)], zeros(p, 1)
    for B, D in entries:
        B = B[:, np.flatnonzero((B.numerators != 0).any(axis=0))]
        responses = [row.rows @ B for row in lags]
        lagged = block([[Matrix(each.numerators.reshape(1, -1), each.denominator)] for each in responses])
        groups.append(block([[D, lagged]]))
        errors += exact([to_float(row.peaks(B).slack) * _ABOVE for row in lags])
    sizes = [_roots(_squared_units(design) @ (group * group)).sum(axis=1).entry() for group in groups]
    # By Cauchy and Schwarz, this bounds any sum of the terms with factors from -1 to 1.
    terms = block([[*groups, diagonal(errors)]])
    lengths = _roots(_squared_units(design) @ (terms * terms))
    bounded = terms * exact(_ABOVE / np.maximum(lengths.floats(), _TINY)) @ terms.T * lengths.sum(axis=1)
    return all_of(
        decays,
        positive_semidefinite(X - model.A @ X @ model.A.T - model.Q - model.P0),
        positive_semidefinite(Y - bounded - model.C @ X @ model.C.T - model.R).unless("Y is too small."),
        _best(design.parameters.vector("tau", 4).entries()[:3], sizes),
    )


def _error_bound(design: Design, estimator: Filter, rmse: Matrix) -> Decision:
    model, given, trigger = design.model, design.parameters["compensation"], design.case["trigger"]
    p, q, N, E, entry = len(model.C), len(rmse), estimator.N, estimator.E, estimator.entry
    faults = fault_rows(len(N), q)
    decays, lags = _lags(faults, estimator.Phi, design.certificates["error_bound"])
    alpha, Y, t = given.number("alpha"), given.symmetric("Y", p), design.parameters.vector("tau", 4).entry(3)
    hold, repeats = zeros(p, p), 1
    if trigger.text("kind") == "send-on-delta":
        if not positive_semidefinite(omega := trigger.symmetric("omega", p)) or omega.rank() < p:
            raise trigger.malformed("omega", "must be positive definite")
        hold = omega.inverse() * trigger.number("delta") ** 2
        repeats = trigger.integer("max_interval", 1) if "max_interval" in trigger else 0
    held = Y * (1 + t) + hold * (1 + 1 / t) if t > 0 else Y + hold
    decisions = [
        decays,
        _best([t], [sqrt_above(abs(_squared_units(design) @ M.diagonal()).entry()) for M in (Y, hold)]),
    ]
    decisions.append(holds(t > 0 or not (Y.any() and hold.any())))
    noise, rho = block([[model.Q, model.S], [model.S.T, model.R]]), design.parameters.matrix("rho", q, 5)
    for i, row in enumerate(lags):
        parts = [
            row.norms(entry @ noise @ entry.T).root_of_squares(),
            row.norms(E @ hold @ E.T).total(),
            row.peaks(faults.T * given.vector("fault_step", q).T).total(first=1),
            row.peaks(entry @ block([[model.Bd], [model.Dd]]) * model.bound.T).total(),
            row.peaks(N * model.x0_bound.T).largest() + row.norms(N @ model.P0 @ N.T).largest(),
        ]
        each = row.norms(E @ held @ E.T * (alpha / (1 - alpha)))
        scatter = min([each.total() ** 2] + [repeats * each.root_of_squares() ** 2] * bool(repeats))
        unbiased = sqrt_above(sum(parts) ** 2 + scatter)
        forged = sqrt_above(alpha) / (1 - alpha) * given.number("beta") * row.norms(E @ E.T).total()
        scalars = rho[i].entries()
        decisions += [
            at_most(unbiased + forged, rmse[i]),
            _best(scalars[:4], parts),
            _best(scalars[4:], [unbiased, forged]),
        ]
    return all_of(*decisions)
