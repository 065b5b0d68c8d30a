"""gamma_d, the LMIs (33) and (34), and the terms of the threshold (35)."""

from dataclasses import replace
from fractions import Fraction

from flint import ctx

from ...balls import ball, chi_square_tail
from ...claims import Claim, Verification
from ...decisions import Decision, all_of, at_most, holds, positive_definite
from ...exact import Matrix, block, block_diagonal, identity, sqrt_below, to_float, zeros
from ...gains import dissipates, sinusoidal_gain
from ...systems import responds
from .design import ObserverDesign

_NO_CERTIFICATE = Decision("undecided", "none", detail="Synthesis found no certificate.")

_WINDOW_ASSUMPTION = (
    "The threshold (35) is no guarantee. gamma1 and gamma2 bound energies from a zero state at k = 0, each "
    "with the other input at zero; (35) adds them and applies them to a sliding window. It does not cover "
    "x0, x0_bound or P0."
)


def gain_claims(given: ObserverDesign, plant: Decision, observer: Decision) -> list[Claim]:
    """`plant` and `observer` are their stability, without which an LMI bounds nothing."""
    model = given.model
    premise = "The LMI bounds nothing unless plant and observer are shown stable and omega is definite."
    sound = all_of(plant, observer, positive_definite(given.omega)).unless(premise)
    sources = "disturbances and noise" if given.noise_entry.any() else "disturbances"
    claims = _norm_claims(given, plant.unless(premise))
    for number, B, D, what in ((1, given.Bd, given.Dd, sources), (2, model.B, model.D, "inputs")):
        name = f"gamma{number}"
        statement = f"The LMI ({32 + number}) holds: the energy gain from the {what} to r is at most {name}"
        if name in given.parameters:
            decision = _lmi(given, name, B, D) if sound else sound
            value = to_float(given.parameters.number(name))
            aside = ", apart from send-on-delta's error" if given.level else ""
            claims.append(decision.claim(f"{name} LMI", f"{statement} = {value:.6g}{aside}."))
        else:
            claims.append(_NO_CERTIFICATE.claim(f"{name} LMI", f"{statement}.", required=given.windowed))
    return claims


def _lmi(given: ObserverDesign, name: str, B: Matrix, D: Matrix) -> Decision:
    """On the state [x; T x - z] of (31), with the defects of the Luenberger conditions left in."""
    A, C, known = given.model.A, given.model.C, name == "gamma2"
    T, F, O, L, V, N, Q, W = (getattr(given.running, symbol) for symbol in "TFOLVNQW")
    (p, w), gamma, certificate = D.shape, given.parameters.number(name), given.certificates[name]
    if not known:
        O, Q = zeros(len(T), w), zeros(p, w)
    # Send-on-delta's error is an input of its own, which (33) covers.
    errors = p if given.delta or (given.level and not known) else 0
    beta = certificate.number("beta")
    if gamma < 0 or beta < 0:
        return holds(False).unless(f"{name} or its multiplier is negative.")
    if not any(M.any() for M in (B, D, O, Q)) and (known or not given.level):
        return Decision("proved", "exact comparison", detail="There is no such input.")
    step = block(
        [
            [A, zeros(len(A), len(T)), B, zeros(len(A), errors)],
            [T @ A - F @ T - L @ C, F, T @ B - L @ D - O, -L[:, :errors]],
        ]
    )
    residual = W @ block([[V @ C - N @ T, N, V @ D - Q, V[:, :errors]]])
    measured = block([[C, zeros(p, len(T)), D, zeros(p, errors)]])
    decision = dissipates(
        step,
        certificate.storage(len(step)),
        block([[residual], [measured]]),
        block_diagonal(identity(p), given.omega * beta * given.delta),
        block_diagonal(identity(w) * gamma**2, given.omega[:errors, :errors] * beta),
    )
    return decision.unless("The certificate does not satisfy it.")


def _norm_claims(given: ObserverDesign, plant: Decision) -> list[Claim]:
    A, B, C, D = given.model.A, given.Bd, given.model.C, given.Dd
    gamma_d, certificate, (p, w) = given.parameters.number("gamma_d"), given.certificates["gamma_d"], D.shape
    if not gamma_d:
        silent = not any(responds(A, B[:, i], C, D[:, i]) for i in range(w))
        return [holds(silent, "exact Markov parameters").claim("gamma_d bound", "No disturbance reaches y.")]
    attained, bounded = plant, _NO_CERTIFICATE
    if plant:
        gain, terms = sinusoidal_gain(
            A, B, C, D, certificate.number("angle"), certificate.matrix("direction", 2, w)
        )
        attained = at_most(abs(gain - gamma_d), gamma_d / 10**4 + terms / 10**9)
        attained = replace(attained, method="exact frequency response")
        attained = attained.unless(f"Its gain is {to_float(gain):.6g}.")
    if "bound" in certificate:
        gamma, P = certificate["bound"].number("gamma"), certificate["bound"].storage(len(A))
        lmi = dissipates(block([[A, B]]), P, block([[C, D]]), identity(p), identity(w) * gamma**2)
        close = holds(abs(gamma) <= gamma_d * Fraction(1005, 1000), lmi.method)
        bounded = all_of(lmi, close).unless("The certificate does not show it.") if plant else plant
    return [
        attained.claim(
            "gamma_d attained",
            f"A sinusoid in d reaches y with the gain gamma_d = {to_float(gamma_d):.6g}, to 0.01%.",
        ),
        bounded.claim(
            "gamma_d bound",
            "No disturbance reaches y with a gain over 1.005 gamma_d.",
            required="bound" in certificate,
        ),
    ]


def window_threshold(given: ObserverDesign) -> Verification:
    """That the constants of (35) are large enough for the case."""
    settings, terms, bound = given.settings, given.parameters["window_terms"], given.model.bound
    window, energy = settings.integer("window", 1), terms.number("disturbance_energy")
    stated = "disturbance_energy" in settings
    bounded = settings.number("disturbance_energy") ** 2 if stated else window * (bound.T @ bound).entry()
    decisions = [at_most(0, terms.number("trigger_level")), at_most(0, energy), at_most(bounded, energy**2)]
    if (sources := given.noise_entry.shape[1]) and all(decisions):
        quantile = (energy**2 - bounded) / given.noise_level**2
        decisions.append(_rarely_exceeded(quantile, window * sources, settings.number("false_alarm_rate")))
    if given.level and "gamma1" in given.parameters:
        part = sqrt_below((given.parameters.number("gamma1") * energy) ** 2 / window)
        error = given.certificates["gamma1"].number("beta") * given.level**2
        decisions.append(at_most(part**2 + error, (part + terms.number("trigger_level")) ** 2))
    claim = all_of(*decisions).claim(
        "window terms",
        "The constants of the threshold (35) cover the energy of disturbances, noise and send-on-delta's "
        "error in one window.",
    )
    assumed = [_WINDOW_ASSUMPTION]
    assumed += ["The disturbances keep to the stated energy in every window."] if stated else []
    simulated = ("The false-alarm rate of the threshold (35).",)
    return Verification((claim,), tuple(assumed), simulated)


def _rarely_exceeded(quantile: Fraction, freedom: int, rate: Fraction) -> Decision:
    """A chi-square variable exceeds the quantile no more often than this."""
    method = "chi-square tail in ball arithmetic"
    for precision in (128, 1024):
        with ctx.workprec(precision):
            tail, limit = chi_square_tail(quantile, freedom), ball(rate)
            if tail <= limit or tail > limit:
                return holds(bool(tail <= limit), method).unless("The noise exceeds its share too often.")
    return Decision("undecided", method)
