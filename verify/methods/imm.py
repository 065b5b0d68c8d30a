"""The claims of an IMM design."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ..claims import Verification
from ..decisions import Decision, all_of, holds, negligible, positive_definite, vanishes
from ..exact import Matrix, exact, identity, to_float, zeros
from ..reading import Model, Part, read_model
from ..systems import stable
from .filter_model import check_filter, distinguishable
from .stated_sizes import check_stated_sizes
from .thresholds import simulated_origin

_TYPED = Fraction(2, 10**6)
"""How far typed probabilities may be from those that add up to 1."""
_RAREST = Fraction(1, 1000)

_ASSUMED = (
    "At most one fault is present at a time, and its amplitude is constant or drifts slowly.",
    "Faults and dropouts come and go as the two Markov chains say. A dropout hides all outputs at once.",
)
_SIMULATED = (
    "The false-alarm rate, the delays, the amplitude's error and the send rate. The filter replaces a "
    "mixture by its mean and covariance at every step, so no exact theory of it exists.",
)


def check(design: Mapping[str, Any]) -> Verification:
    model, root = read_model(design), Part(design)
    parameters, settings = root["parameters"], root["case"]["detector"]
    published = settings.text("variant", "recommended", "published") == "published"
    count = len(model.faults) + 1
    Pi_f, Pi_delta = parameters.matrix("Pi_f", count, count), parameters.matrix("Pi_delta")
    mu_f = parameters.vector("mu_f", count).T
    claims = (
        all_of(*map(_stochastic, (Pi_f, Pi_delta, mu_f))).claim(
            "chains stochastic", "The transitions and the prior are not negative, and each row adds up to 1."
        ),
        _chains_as_set(
            settings, _default_chain(root["certificates"], count, published), Pi_f, Pi_delta, mu_f
        ).claim("chains as set", "They are those of [detector]."),
        _amplitudes_as_set(settings, parameters, count - 1, published).claim(
            "amplitudes as set",
            "Each fault's expected size is positive. Size and drift are as set, or in their default ratio.",
        ),
        _threshold(settings, root["certificates"], parameters.number("threshold")).claim(
            "threshold as set",
            "The threshold is a probability, and is that of [detector] or of the simulation.",
        ),
        _survives_dropouts(root["certificates"], model, Pi_delta).claim(
            "mean-square stable under dropouts",
            "A filter that gets every sample and is told of each dropout can keep its variance bounded.",
            required=False,
        ),
        distinguishable(model, parameters.vector("sigma", len(model.C))).claim(
            "faults distinguishable",
            "No two faults' steps move the outputs in proportion, to within one part in a million.",
            required=False,
        ),
    )
    assumed = _ASSUMED + ("A dropout does not reach the controller.",) * (
        "controller" in root["case"] and len(Pi_delta) > 1
    )
    found = check_filter(design, model, list(range(len(model.C)))) + Verification(claims, assumed, _SIMULATED)
    if "threshold" in root["certificates"]:
        found += simulated_origin(root["certificates"]["threshold"], settings.number("false_alarm_rate"))
    return found + check_stated_sizes(root)


def _stochastic(rows: Matrix) -> Decision:
    return all_of(
        holds(rows.min() >= 0).unless("A probability is negative."),
        negligible(rows.sum(axis=1) - 1, 1).unless("A row does not add up to 1."),
    )


def _typed(settings: Part, key: str, size: int) -> Matrix:
    """A setting's numbers in one column, however they were nested. A lone number serves every entry."""
    value = settings.content[key]
    if not isinstance(value, list):
        return zeros(size, 1) + settings.number(key)
    entries = (
        settings.matrix(key) if value and isinstance(value[0], list) else settings.vector(key)
    ).entries()
    if len(entries) != size:
        raise settings.malformed(key, f"must have {size} entries")
    return exact(entries)


def _default_chain(certificates: Part, count: int, published: bool) -> Matrix:
    """The design may have made each fault rarer than an even split would, by a factor that it records."""
    health, fault = (Fraction(0.9), Fraction(0.9)) if published else (Fraction(0.995), Fraction(0.99))
    factors = [Fraction(1)] * (count - 1)
    if "chain" in certificates:
        factors = certificates["chain"].vector("rarity", count - 1).entries()
    if not all(_RAREST <= factor <= 1 for factor in factors):
        raise certificates["chain"].malformed("rarity", f"must lie between {float(_RAREST)} and 1")
    appears = [(1 - health) * factor / (count - 1) for factor in factors]
    later = [[fault if i == j else (1 - fault) / (count - 1) for j in range(count)] for i in range(1, count)]
    return exact([[1 - sum(appears), *appears], *later])


def _chains_as_set(settings: Part, usual: Matrix, Pi_f: Matrix, Pi_delta: Matrix, mu_f: Matrix) -> Decision:
    count, p, q = len(Pi_f), settings.number("dropout_probability"), settings.number("recovery_probability")
    decisions = []
    for key, found, default in (
        ("fault_transition", Pi_f, usual),
        ("fault_prior", mu_f, identity(count)[0]),
        ("dropout", Pi_delta, exact([[1 - p, p], [q, 1 - q]]) if p else identity(1)),
    ):
        wanted = (
            _typed(settings, key, len(default.entries())) if key in settings else exact(default.entries())
        )
        same = (
            negligible(exact(found.entries()) - wanted, wanted, _TYPED)
            if found.shape == default.shape
            else holds(False)
        )
        decisions.append(same.unless(f"The {key.replace('_', ' ')} probabilities differ."))
    return all_of(*decisions)


def _amplitudes_as_set(settings: Part, parameters: Part, faults: int, published: bool) -> Decision:
    s_f, q_f = parameters.vector("s_f", faults), parameters.vector("q_f", faults)
    if not all(size > 0 for size in s_f.entries()):
        return holds(False).unless("An expected size is not positive.")
    sizes = holds("amplitude" not in settings or s_f == _typed(settings, "amplitude", faults))
    drift = _typed(settings, "drift", faults) if "drift" in settings else s_f * Fraction(not published, 200)
    return all_of(sizes.unless("s_f differs."), vanishes(q_f, -drift * drift).unless("q_f differs."))


def _threshold(settings: Part, certificates: Part, threshold: Fraction) -> Decision:
    wanted = settings.number("threshold") if "threshold" in settings else Fraction(1, 2)
    if "false_alarm_rate" in settings and "threshold" not in settings:
        recorded = "threshold" in certificates
        wanted = certificates["threshold"].vector("levels", 1).entry(0, 0) if recorded else threshold
    return holds(0 <= threshold < 1 and threshold == wanted).unless(f"It is {to_float(threshold):.9g}.")


def _survives_dropouts(certificates: Part, model: Model, Pi: Matrix) -> Decision:
    """X_j > sum_i Pi[i, j] F_i X_i F_i' shows the error's jump system to be mean-square stable."""
    (p, n), A = model.C.shape, model.A
    if "dropouts" in certificates and Pi.shape == (2, 2):
        X, L = certificates["dropouts"].matrices("X", n, n), certificates["dropouts"].matrix("L", n, p)
        moved = [F @ own @ F.T for F, own in zip((A - L @ model.C, A), X, strict=True)]
        gaps = [X[j] - moved[0] * Pi.entry(0, j) - moved[1] * Pi.entry(1, j) for j in range(2)]
        decision = all_of(*map(positive_definite, (*X, *gaps)))
        return replace(decision, method=f"coupled Lyapunov certificate: {decision.method}")
    if "detectability" in certificates:
        given = certificates["detectability"]
        L = given.matrix("L", n, p)
        if (len(Pi) == 1 or not L.any()) and (decision := stable(A - L @ model.C, given.matrix("P", n, n))):
            return decision
    return Decision("undecided", "no certificate", detail="Long dropouts may let an unstable mode escape.")
