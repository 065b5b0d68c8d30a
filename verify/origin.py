"""That the model, which all other claims are about, follows from the case that the user wrote."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from .claims import Verification
from .decisions import Decision, all_of, holds, negligible
from .exact import Matrix, block, block_diagonal, identity, zeros
from .forms import DeadTimes, check_form, dead_times, start
from .pid import pid_law, pid_origin
from .reading import Model, Part, read_model
from .sampling import Enclosure, Unenclosed, hold, sampled_noise

Matrices = dict[str, Matrix]
"""By their symbols in the model, or in the control law."""

_ROUNDING = Fraction(1, 10**12)
_ENCLOSED = "matrix exponential enclosed in ball arithmetic"


def check_origin(design: Mapping[str, Any]) -> Verification:
    case, stored = Part(design)["case"], Part(design)["model"]
    continuous = case["plant"].text("time", "discrete", "continuous") == "continuous"
    try:
        decision = _follows(case, stored, read_model(design), continuous)
    except Unenclosed:
        decision = Decision("undecided", _ENCLOSED, detail="The plant is too stiff for its sample time.")
    statement = "The model is the case's plant"
    statement += ", sampled with its inputs held" if continuous else ""
    statement += ", in a loop with its controller" if _loop_kind(case) else ""
    statement += ", to rounding." if continuous or _loop_kind(case) else "."
    claim = decision.claim("model follows from case", statement)
    return Verification((claim,), _assumed(design, case)) + check_form(case)


def watches_applied_input(case: Part) -> bool:
    table = case.optional("controller")
    if table is None or "detector_input" not in table:
        return False
    return table.text("detector_input", "applied", "reference") == "applied"


def _loop_kind(case: Part) -> str | None:
    """The controller that the model includes. A detector that is given the applied input needs none."""
    if "controller" not in case or watches_applied_input(case):
        return None
    table = case["controller"]
    if "limits" in table:
        raise table.malformed("limits", "cannot be part of a linear model")
    return table.text("kind", "state-feedback", "output-feedback", "state-space", "lqr", "lqg", "pid")


def _assumed(design: Mapping[str, Any], case: Part) -> tuple[str, ...]:
    assumed = []
    if _loop_kind(case) in ("lqr", "lqg"):
        assumed.append("The plant runs under model.control_law. That its gains are optimal is not checked.")
    if _loop_kind(case):
        assumed.append("The detector is given the reference, and the controller never saturates.")
    elif "controller" in case:
        assumed.append("The detector is given the input as applied, after any limit, and not the reference.")
    if case["plant"].content.get("period"):
        assumed.append("An output that wraps moves by less than half its period from one sample to the next.")
    if design.get("formulas"):
        assumed.append(
            "The case's expressions have the values stored for them; they are not evaluated again."
        )
    return tuple(assumed)


def _follows(case: Part, stored: Part, model: Model, continuous: bool) -> Decision:
    plant, dt = _written(case), case["plant"].number("dt")
    if dt <= 0:
        raise case["plant"].malformed("dt", "must be positive")
    slack = {key: abs(matrix) * (_ROUNDING if _loop_kind(case) else 0) for key, matrix in plant.items()}
    decisions = [holds(True, "exact comparison")]
    late = dead_times(case["plant"])
    if continuous:
        decisions = [holds(True, _ENCLOSED)]
        _sample(plant, slack, dt, late.leads)
    if _loop_kind(case):
        law = _law(stored["control_law"], plant)
        decisions.append(_law_follows(case, law, dt if continuous else None))
        try:
            plant, slack = _closed(plant, slack, law)
        except ZeroDivisionError:
            return holds(False).unless("The feedthroughs form a loop with no solution.")
    else:
        decisions.append(holds("control_law" not in stored).unless("The case closes no loop."))
    decisions += [_near(f"model.{key}", getattr(model, key), plant[key], slack[key]) for key in plant]
    decisions += _copied(case, stored, model, late)
    failed = [decision for decision in decisions if not decision]
    return failed[0] if failed else decisions[0]


def _near(name: str, stored: Matrix, centre: Matrix, slack: Matrix) -> Decision:
    """The truth is within the slack of the centre, and so within twice that of what is stored."""
    close = stored.shape == centre.shape and bool(negligible(stored - centre, slack, 1))
    return holds(close, "exact comparison").unless(f"{name} is not what the case gives.")


def _written(case: Part) -> Matrices:
    plant = case["plant"]
    n, p = len(plant.matrix("A")), len(plant.matrix("C"))
    matrices = {"A": plant.matrix("A", n, n), "C": plant.matrix("C", p, n), "S": zeros(n, p)}
    for table, suffix in (("plant", ""), ("disturbance", "d"), ("fault", "f")):
        B = case[table].matrix("B", n) if table in case else zeros(n, 0)
        D = case[table].matrix("D", p, B.shape[1]) if table in case else zeros(p, 0)
        matrices |= {f"B{suffix}": B, f"D{suffix}": D}
    for key, size in (("Q", n), ("R", p)):
        matrices[key] = case["noise"].symmetric(key, size) if "noise" in case else zeros(size, size)
    return matrices


def _sample(plant: Matrices, slack: Matrices, dt: Fraction, leads: list[Fraction]) -> None:
    """Replace the continuous matrices by the centres and slacks of their enclosures."""
    if plant["Q"].any():
        noise = sampled_noise(plant["A"], plant["Q"], dt)
        plant["Q"], slack["Q"] = noise.centre, noise.slack
    early = _early(plant, dt, leads) if any(leads) else {}
    held, first = hold(plant["A"], block([[plant["B"], plant["Bd"], plant["Bf"]]]), dt), 0
    for key in ("A", "B", "Bd", "Bf"):
        columns = slice(first, first + plant[key].shape[1])
        plant[key], slack[key], first = held.centre[:, columns], held.slack[:, columns], columns.stop
    for key, enclosure in early.items():
        plant[key], slack[key] = enclosure.centre, enclosure.slack


def _early(plant: Matrices, dt: Fraction, leads: list[Fraction]) -> dict[str, Enclosure]:
    """With G(t) the state's step response: B = G(dt + lead) - G(lead), and D gains C G(lead)."""

    def responses(after: Fraction) -> Enclosure:
        held = [hold(plant["A"], plant["B"][:, i : i + 1], after + lead) for i, lead in enumerate(leads)]
        return Enclosure(block([[G.centre[:, -1:] for G in held]]), block([[G.slack[:, -1:] for G in held]]))

    first, last, C, D = responses(Fraction(0)), responses(dt), plant["C"], plant["D"]
    return {
        "B": Enclosure(last.centre - first.centre, last.slack + first.slack),
        "D": Enclosure(D + C @ first.centre, abs(D) * _ROUNDING + abs(C) @ first.slack),
    }


def _law(stored: Part, plant: Matrices) -> Matrices:
    """c+ = Ac c + By y + Br r,  u = Cc c + Dx x + Dy y + Dr r."""
    n, (p, m) = len(plant["A"]), plant["D"].shape
    order, references = len(stored.matrix("Ac")), stored.matrix("Dr", m).shape[1]
    shapes = {"Ac": (order, order), "By": (order, p), "Br": (order, references), "Cc": (m, order)}
    shapes |= {"Dx": (m, n), "Dy": (m, p), "Dr": (m, references)}
    return {key: stored.matrix(key, *shape) for key, shape in shapes.items()}


def _law_follows(case: Part, law: Matrices, dt: Fraction | None) -> Decision:
    given, kind = case["controller"], _loop_kind(case)
    (m, n), p = law["Dx"].shape, law["Dy"].shape[1]
    wanted, slack = {"Dx": zeros(m, n), "Dy": zeros(m, p), "Dr": identity(m), "Ac": zeros(0, 0)}, {}
    if kind == "state-space":
        order = len(given.matrix("A"))
        A, B = given.matrix("A", order, order), given.matrix("B", order, p)
        if dt and order:
            held = hold(A, B, dt)
            A, B = held.centre[:, :order], held.centre[:, order:]
            slack = {"Ac": held.slack[:, :order], "By": held.slack[:, order:], "Br": held.slack[:, order:]}
        D = given.matrix("D", m, p)
        wanted |= {"Ac": A, "By": -B, "Br": B, "Cc": given.matrix("C", m, order), "Dy": -D, "Dr": D}
    elif kind == "pid":
        wanted |= pid_law(case, case["plant"].number("dt"))
        slack = {key: abs(M) * _ROUNDING for key, M in wanted.items()}
    elif kind in ("lqr", "lqg"):
        del wanted["Dx" if kind == "lqr" else "Ac"]
    else:
        wanted["Dx" if kind == "state-feedback" else "Dy"] = -given.matrix("K", m)
    return all_of(
        *(_near(f"model.control_law.{key}", law[key], M, slack.get(key, 0 * M)) for key, M in wanted.items())
    )


def _closed(plant: Matrices, slack: Matrices, law: Matrices) -> tuple[Matrices, Matrices]:
    """The loop is linear in the sampled matrices, so the same sums on magnitudes carry their slack."""
    coupling = law["Dy"] @ plant["D"]
    inverse = (identity(len(coupling)) - coupling).inverse()
    sizes = {key: abs(plant[key]) + slack[key] / _ROUNDING for key in plant}
    spread = abs(inverse) @ (identity(len(coupling)) + abs(law["Dy"]) @ abs(plant["D"])) @ abs(inverse)
    terms = _loop(sizes, {key: abs(M) for key, M in law.items()}, spread)
    return _loop(plant, law, inverse), {key: M * _ROUNDING for key, M in terms.items()}


def _loop(plant: Matrices, law: Matrices, inverse: Matrix) -> Matrices:
    """From [x; c; r; what enters x+; what enters y] to [x+; c+] and to y."""
    n, p, (order, references) = len(plant["A"]), len(plant["C"]), law["Br"].shape
    states = n + order
    every = identity(states + references + n + p)
    x, c, r = every[:n], every[n:states], every[states : states + references]
    to_x, to_y = every[-n - p : -p], every[-p:]
    seen = plant["C"] @ x + to_y
    u = inverse @ (law["Cc"] @ c + law["Dx"] @ x + law["Dy"] @ seen + law["Dr"] @ r)
    y = seen + plant["D"] @ u
    step = block([[plant["A"] @ x + plant["B"] @ u + to_x], [law["Ac"] @ c + law["By"] @ y + law["Br"] @ r]])
    closed = {}
    for into_state, into_output, columns in (("A", "C", block([[x], [c]]).T), ("B", "D", r.T)):
        closed[into_state], closed[into_output] = step @ columns, y @ columns
    step, y = step[:, -n - p :], y[:, -n - p :]
    for suffix in "df":
        entry = block([[plant[f"B{suffix}"]], [plant[f"D{suffix}"]]])
        closed[f"B{suffix}"], closed[f"D{suffix}"] = step @ entry, y @ entry
    noise = block_diagonal(plant["Q"], plant["R"])
    return closed | {"Q": step @ noise @ step.T, "R": y @ noise @ y.T, "S": step @ noise @ y.T}


def _copied(case: Part, stored: Part, model: Model, late: DeadTimes) -> list[Decision]:
    """What the model takes over unchanged. A controller's states start at zero."""
    plant = case["plant"]
    n = len(plant.matrix("A"))
    padding = identity(max(n, len(model.A)))[:, :n]
    P0 = case["noise"].symmetric("P0", n) if "noise" in case else zeros(n, n)
    u0 = pid_origin(case) if _loop_kind(case) == "pid" else plant.vector("u0")
    pairs: dict[str, tuple[object, object]] = {
        "dt": (stored.number("dt"), plant.number("dt")),
        "outputs": (stored.names("outputs"), plant.names("outputs")),
        "faults": (model.faults, case["fault"].names("names") if "fault" in case else ()),
        "bound": (model.bound, case["disturbance"].vector("bound") if "disturbance" in case else zeros(0, 1)),
        "P0": (model.P0, padding @ P0 @ padding.T),
        "x0": (model.x0, padding @ start(plant, n)),
        "x0_bound": (model.x0_bound, padding @ plant.vector("x0_bound", n)),
        "u0": (stored.vector("u0"), u0[late.sources] if late.samples else u0),
        "y0": (stored.vector("y0"), plant.vector("y0")),
        "delay": (list(stored.content.get("delay", ())), late.samples),
    }
    return [
        holds(found == wanted, "exact comparison").unless(f"model.{key} is not what the case gives.")
        for key, (found, wanted) in pairs.items()
    ]
