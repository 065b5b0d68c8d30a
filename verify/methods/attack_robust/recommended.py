"""The recommended variant, beginning with the node's detector."""

from fractions import Fraction

import numpy as np
from flint import arb_mat, ctx
from scipy.special import chdtri

from ...balls import ball
from ...claims import Claim, Verification
from ...decisions import ROUNDING, Decision, all_of, at_most, holds
from ...exact import Floats, Matrix, block, diagonal, exact, identity, sqrt_below, to_float
from ...systems import fault_claims, stable
from ..filter_model import noise_stated
from ..real_plants import hold_assumption, tolerances_simulated
from ..start import check_start, starts_anywhere
from ..stated_sizes import Law, bounded_quiet, check_stated_sizes, step_response
from ..thresholds import simulated_origin
from .covariances import TIGHT, covariance_holds, decreases, tail_is, tail_of
from .estimator import check_estimator
from .leak import leak_claims, leak_covariance, leak_peak
from .structure import Design, Filter, structure_claims, without_rounding

_FADED = Fraction(1, 20)
_STARTUP = 10
_REST = f"adds at most {float(_FADED)} to the mean statistic, summed over all later samples."
_EARLY = (
    "The false-alarm rate after the start, until the gains have become the proved ones. Meanwhile they are "
    "those of the Kalman filter for the unknown start."
)


def check(design: Design) -> Verification:
    model, parameters = design.model, design.parameters
    detector = design.filter(parameters["node"], design.n1, design.p1)
    floor = parameters.vector("noise_floor", len(model.C))
    noise = block(
        [[model.Q + leak_covariance(design), model.S], [model.S.T, model.R + diagonal(floor * floor)]]
    )
    P = design.certificates.symmetric("P", design.n1)
    stability = stable(detector.Phi.T, P)
    claims = [
        *structure_claims(design, detector, stability),
        stability.claim("detector stable", "Every eigenvalue of As - L Cs lies inside the unit circle."),
        all_of(covariance_holds(detector, P, noise), design.as_set("noise_floor", floor)).claim(
            "residual covariance", "Without a fault, the covariance of the whitened residual is at most I."
        ),
        _false_alarms(design),
        *leak_claims(design, detector),
        _recovery(design, detector),
        *_fault_claims(design, detector),
    ]
    gaussian = design.settings.text("distribution", "gaussian", "any") == "gaussian"
    assumed = [
        f"The noise is white{' and Gaussian' if gaussian else ''}, with at most the case's covariance.",
        "The node reads the true measurement, and its alarm flag cannot be forged.",
        *hold_assumption(design.case),
    ]
    if floor.any():
        sizes = ", ".join(f"{size:.2g}" for size in floor.floats().ravel())
        assumed.append(f"Unstated sensor noise and model error are within standard deviations of {sizes}.")
        claims.append(noise_stated(floor, given="noise_floor" in design.settings))
    simulated = ("Detection rates and delays, and the false alarms that follow missing readings.",)
    on_node = Verification(tuple(claims), tuple(assumed), simulated) + _start(design, detector)
    on_node += tolerances_simulated(design.document)
    on_node += check_stated_sizes(design.document, _law(design, detector)) + _start_in_time(design)
    if "allowance" in parameters:
        on_node += simulated_origin(
            design.certificates["threshold"], design.settings.number("false_alarm_rate")
        )
    return on_node + check_estimator(design, noise) if "estimator" in parameters else on_node


def _false_alarms(design: Design) -> Claim:
    """The noise must stay within what the leak and the tolerances leave of the threshold."""
    settings, threshold = design.settings, design.parameters.number("threshold")
    allowance, as_simulated = _allowance(design)
    shift = leak_peak(design) + allowance
    left = max(sqrt_below(max(threshold, Fraction(0))) - shift, Fraction(0)) ** 2 if shift else threshold
    tail = tail_of(left, design.p1, gaussian=settings.text("distribution") == "gaussian")
    if "threshold" in settings:
        decision, rate = design.as_set("threshold", exact(threshold)), min(float(tail) * 1.005, 1.0)
    else:
        asked = settings.number("false_alarm_rate")
        decision, rate = all_of(tail_is(tail, asked * TIGHT, asked), as_simulated), to_float(asked)
    which = "any disturbance within its bound" if "leak" in design.parameters else "any disturbance"
    plant = " of the nominal plant" if "tolerances" in design.case else ""
    statement = f"A healthy sample{plant} fails the test with probability at most {rate:.3g}, for {which}."
    return decision.claim("false-alarm rate", statement)


def _allowance(design: Design) -> tuple[Fraction, Decision]:
    """What the threshold leaves for the tolerances, and whether their simulation asked for that."""
    if "tolerances" not in design.case or "threshold" in design.settings:
        return Fraction(0), holds(True)
    allowance, rate = design.parameters.number("allowance"), design.settings.number("false_alarm_rate")
    simulated = design.certificates["threshold"].vector("levels", 1).entry()
    wanted = max(abs(to_float(simulated)) ** 0.5 - chdtri(design.p1, float(rate)) ** 0.5, 0)
    same = abs(allowance - Fraction(wanted)) <= 1e-6 * (1 + wanted)
    return abs(allowance), holds(same).unless("The room for the tolerances is not the simulated one.")


def _law(design: Design, detector: Filter) -> Law:
    """It holds whatever the disturbance does, since the leak is counted against the fault."""
    model, W = design.model, detector.W
    entry, direct = (
        (detector.entry @ block([[model.Bf], [model.Df]])).floats(),
        (W @ detector.S1 @ model.Df).floats(),
    )
    F, C = detector.Phi.floats(), (W @ detector.Cs).floats()

    def shifts(fault: int, samples: int) -> Floats:
        return np.asarray(
            np.linalg.norm(step_response(F, entry[:, fault], C, direct[:, fault], samples), axis=1)
        )

    radius = abs(to_float(design.parameters.number("threshold"))) ** 0.5 + to_float(leak_peak(design))
    gaussian = design.settings.text("distribution") == "gaussian"
    return Law(shifts, bounded_quiet(radius, gaussian=gaussian), independent=False)


def _start_in_time(design: Design) -> Verification:
    """A start-up that the case sets may not hide a fault for longer than it has to be found in."""
    table = design.case["fault"]
    if not ("startup" in design.settings and "size" in table and "within" in table):
        return Verification(())
    lasts = design.parameters.integer("startup") * design.document["model"].number("dt")
    decision = at_most(lasts, table.number("within") * (1 + ROUNDING))
    decision = decision.unless(f"It lasts {to_float(lasts):g} s. Shorten detector.startup, or remove it.")
    return Verification((decision.claim("start-up in time", "The start-up is no longer than fault.within."),))


def _fading(design: Design, detector: Filter, error: Matrix, samples: int) -> Decision:
    """After so many samples, an error with this second moment has faded."""
    X, seen = design.certificates.symmetric("X", design.n1), detector.W @ detector.Cs
    return all_of(decreases(detector.Phi.T, X, seen.T @ seen), _faded(detector.Phi, X, error, samples))


def _start(design: Design, detector: Filter) -> Verification:
    startup, given = design.parameters.integer("startup", 0, 10**6), "startup" in design.settings
    as_set = design.as_set("startup", exact(startup))
    if not starts_anywhere(design.settings):
        model, N = design.model, detector.N
        uncertain = sum(entry != 0 for entry in model.x0_bound.entries())
        initial = N @ (model.P0 + diagonal(model.x0_bound * model.x0_bound) * uncertain) @ N.T
        longer = not given and startup > _STARTUP and _fading(design, detector, initial * 1.01, startup - 1)
        needed = holds(not longer).unless("Fewer samples would do.")
        decision = all_of(_fading(design, detector, initial, startup), as_set, needed)
        statement = (
            f"After the {startup} samples without alarms, an initial error within x0_bound and P0 {_REST}"
        )
        claim = decision.claim("start-up", statement, required=not given or not as_set)
        return Verification((claim,), ("The plant starts at x0, within x0_bound and P0.",))
    node, found = design.parameters["node"], Verification(())
    learning = node.integer("learning") if "learning" in node else 0
    if design.n1:
        found = check_start(node, design.settings, detector.As, (detector.W @ detector.Cs).floats())
    brief = holds(startup == learning or given).unless("Fewer would do.")
    statement = f"The {startup} samples without alarms are as set, or those that learning the state takes."
    return found + Verification((all_of(as_set, brief).claim("start-up", statement),), simulated=(_EARLY,))


def _recovery(design: Design, detector: Filter) -> Claim:
    model, recovery = design.model, design.parameters.integer("recovery", 1, 10**6)
    moved = block([[model.C @ model.Bd * model.bound.T, model.Dd * model.bound.T * 2]])
    change = moved @ moved.T + model.C @ model.Q @ model.C.T + model.R * 2
    # A filter that would run away uncorrected is corrected with the stale reading.
    coasts = np.abs(np.linalg.eigvals(detector.As.floats())).max(initial=0) <= 1 + 1e-6
    stale = detector.G if coasts else detector.E
    gap = detector.L @ detector.Sg @ detector.L.T + stale @ change @ stale.T

    statement = f"After {recovery} samples without alarms, one missing reading under a steady input {_REST}"
    return _fading(design, detector, gap, recovery - 1).claim(
        "recovery", statement, required=recovery < 10**6
    )


def _faded(Phi: Matrix, X: Matrix, error: Matrix, samples: int) -> Decision:
    if not error.any():
        return holds(True, "there is no such error")
    with ctx.workprec(512):
        step, weight, start = (
            arb_mat(*M.shape, [ball(entry) for entry in M.entries()]) for M in (Phi, X, error)
        )
        power = step**samples
        left = (weight * power * start * power.transpose()).trace()
        return holds(bool(left <= ball(_FADED)), "ball arithmetic").unless(f"It adds {float(left):.3g}.")


def _fault_claims(design: Design, detector: Filter) -> list[Claim]:
    model = design.model
    driving = without_rounding(
        detector.entry, block([[design.states, design.outputs]]), block([[model.Bf], [model.Df]])
    )
    direct = without_rounding(detector.S1, design.outputs, model.Df)
    claims = fault_claims(model.faults, detector.Phi, driving, detector.Cs, direct)
    estimated = "estimation" in design.parameters
    treatment = design.parameters["estimation"].text("disturbance") if estimated else "none"
    if treatment == "decoupled" or design.settings.text("estimator") != "auto":
        return claims
    shifted = identity(design.n1) - detector.Phi
    if shifted.rank() < design.n1:
        return claims
    gain = detector.Cs @ shifted.solve(driving) + direct
    return [*claims, _not_estimable(model.faults, gain, estimated=estimated)]


def _not_estimable(names: tuple[str, ...], gain: Matrix, *, estimated: bool) -> Claim:
    """Tells why the design has no decoupled estimator, from the faults' steady gains to the residual."""
    others = ([j for j in range(len(names)) if j != i] for i in range(len(names)))
    lost = [name for name, rest in zip(names, others, strict=True) if gain[:, rest].rank() == gain.rank()]
    culprit = f"{'each of ' * (len(lost) > 1)}{', '.join(lost)} looks" if lost else "some fault looks almost"
    outcome = "the estimate depends on the disturbance" if estimated else "no fault is estimated"
    detail = (
        f"When constant, {culprit} like health, a disturbance or another fault, so {outcome}. "
        "A further sensor, or fewer faults, would help."
    )
    decision = Decision("refuted" if lost else "undecided", "exact rank at z = 1", detail=detail)
    return decision.claim(
        "faults estimable", "Each fault can be estimated whatever the disturbance.", required=False
    )
