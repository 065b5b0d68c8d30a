"""Controllers in one common form, and the loop that they close."""

import numpy as np
from scipy.linalg import block_diag

from synth.arrays import Array, Floats, Record, added, symmetric
from synth.case.pid import pid_matrices
from synth.case.schema import CaseFile
from synth.errors import Infeasible, InputError
from synth.numerics.modes import describe_mode, undetectable_modes
from synth.numerics.riccati import solve_predictor, solve_regulator
from synth.numerics.sampling import hold


class ControlLaw(Record):
    """c+ = Ac c + By y + Br r,  u = Cc c + Dx x + Dy y + Dr r, with y as measured, faults and all."""

    Ac: Array
    By: Array
    Br: Array
    Cc: Array
    Dx: Array
    Dy: Array
    Dr: Array
    Bw: Array | None = added()
    """Adds to c+ in proportion to what the limits change of u, so that the states do not wind up."""

    def fitted(self) -> "ControlLaw":
        """A law without states comes back from JSON with its empty matrices flattened."""
        order = len(self.Ac)
        widths = {"Ac": order, "By": self.Dy.shape[1], "Br": self.Dr.shape[1]}
        return self.model_copy(
            update={key: getattr(self, key).reshape(order, n) for key, n in widths.items()}
        )


def control_law(case: CaseFile, plant: dict[str, Floats]) -> ControlLaw:
    """The case's controller for the sampled `plant`."""
    given = case.controller
    assert given and case.plant.dt
    A, B, C, D = (plant[symbol] for symbol in "ABCD")
    n, (p, m) = len(A), D.shape
    static = {
        **{"Ac": np.zeros((0, 0)), "By": np.zeros((0, p)), "Br": np.zeros((0, m)), "Cc": np.zeros((m, 0))},
        **{"Dx": np.zeros((m, n)), "Dy": np.zeros((m, p)), "Dr": np.eye(m)},
    }
    if given.kind == "pid":
        return ControlLaw(**static | pid_matrices(given, case.plant))
    if given.K is not None:
        return ControlLaw(**static | {"Dx" if given.kind == "state-feedback" else "Dy": -given.K})
    if given.kind == "state-space":
        assert given.A is not None and given.B is not None and given.C is not None and given.D is not None
        continuous = case.plant.time == "continuous"
        Ac, Bc = hold(given.A, given.B, case.plant.dt) if continuous else (given.A, given.B)
        return ControlLaw(Ac=Ac, By=-Bc, Br=Bc, Cc=given.C, Dx=static["Dx"], Dy=-given.D, Dr=given.D)

    assert given.Q is not None and given.R is not None
    for mode in undetectable_modes(A.T, B.T):
        problem = f"no input reaches the unstable mode {describe_mode(mode)}"
        raise Infeasible(problem, key="controller", remedy="Add an actuator that acts on it.")
    try:
        K = solve_regulator(A, B, given.Q, given.R).K
    except Infeasible as error:
        raise Infeasible(error.problem, key="controller.Q", remedy="Give every state some weight.") from None
    if given.kind == "lqr":
        return ControlLaw(**static | {"Dx": -K})
    L = _estimator_gain(case, plant)
    Br = B - L @ D
    told = {} if given.limits is None else {"Bw": Br}  # The estimator is given the input as applied.
    return ControlLaw(**static | {"Ac": A - L @ C - Br @ K, "By": L, "Br": Br, "Cc": -K} | told)


def _estimator_gain(case: CaseFile, plant: dict[str, Floats]) -> Floats:
    """The Kalman gain for the case's noise, with each disturbance counted as uniform noise."""
    A, C = plant["A"], plant["C"]
    for mode in undetectable_modes(A, C):
        problem = f"no output sees the unstable mode {describe_mode(mode)}"
        raise Infeasible(problem, key="plant.C", remedy="Add a sensor that sees it.")
    entry = np.vstack([plant["Bd"], plant["Dd"]]) * getattr(case.disturbance, "bound", 1.0)
    joint = block_diag(plant["Q"], plant["R"]) + entry @ entry.T / 3
    # A little noise everywhere keeps the estimator stable for modes that nothing else excites.
    joint += np.eye(len(joint)) * (1e-6 * joint.max() or 1.0)
    n = len(A)
    return solve_predictor(A, C, joint[:n, :n], joint[n:, n:], joint[:n, n:]).L


def close_loop(plant: dict[str, Floats], law: ControlLaw) -> dict[str, Floats]:
    """The model's matrices for the state [x; c] and the input r."""
    A, B, C, D = (plant[symbol] for symbol in "ABCD")
    n, (p, m), order = len(A), D.shape, len(law.Ac)
    law = law.fitted()
    Ac, By, Br = law.Ac, law.By, law.Br
    loop = np.eye(m) - law.Dy @ D
    if np.abs(np.linalg.eigvals(loop)).min() < 1e-10:
        problem = "the feedthroughs of plant and controller form a loop with no solution"
        raise InputError(problem, key="controller", remedy="Change the controller's direct gain.")

    def closed(
        to_x: Floats, to_y: Floats, to_c: Floats | float, to_u: Floats | float
    ) -> tuple[Floats, Floats]:
        """How a signal that enters x+, y, c+ and u in the open loop enters [x+; c+] and y."""
        u = np.linalg.solve(loop, law.Dy @ to_y + to_u)
        y = to_y + D @ u
        return np.vstack([to_x + B @ u, to_c + By @ y]), y

    result = {}
    result["A"], result["C"] = closed(
        np.pad(A, ((0, 0), (0, order))),
        np.pad(C, ((0, 0), (0, order))),
        np.pad(Ac, ((0, 0), (n, 0))),
        np.hstack([law.Dx, law.Cc]),
    )
    references = law.Dr.shape[1]
    result["B"], result["D"] = closed(np.zeros((n, references)), np.zeros((p, references)), Br, law.Dr)
    result["Bd"], result["Dd"] = closed(plant["Bd"], plant["Dd"], 0.0, 0.0)
    result["Bf"], result["Df"] = closed(plant["Bf"], plant["Df"], 0.0, 0.0)
    to_state, to_output = closed(np.eye(n, n + p), np.eye(p, n + p, n), 0.0, 0.0)
    noise = block_diag(plant["Q"], plant["R"])
    result["Q"] = symmetric(to_state @ noise @ to_state.T)
    result["R"] = symmetric(to_output @ noise @ to_output.T)
    result["S"] = to_state @ noise @ to_output.T
    return result
