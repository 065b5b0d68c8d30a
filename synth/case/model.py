"""The one discrete model that every method designs for: the plant, or its closed loop."""

from typing import Any

import numpy as np

from synth.arrays import Array, Floats, Record, added
from synth.case.controller import ControlLaw, close_loop, control_law
from synth.case.delay import delays_of, with_leads
from synth.case.loop import reference_names, reference_origin, watches_applied
from synth.case.schema import CaseFile
from synth.errors import InputError
from synth.numerics.sampling import hold, sampled_noise

# Where each matrix of the model stands in the case file.
SOURCES = {
    "A": "plant.A",
    "B": "plant.B",
    "C": "plant.C",
    "D": "plant.D",
    "Bd": "disturbance.B",
    "Dd": "disturbance.D",
    "Bf": "fault.B",
    "Df": "fault.D",
    "Q": "noise.Q",
    "R": "noise.R",
}


class Model(Record):
    """x+ = A x + B (u - u0) + Bd d + Bf f + w,  y - y0 = C x + D (u - u0) + Dd d + Df f + v.

    cov w = Q, cov v = R and E[w v'] = S, which only a controller makes nonzero. |d| <= bound.
    x(0) is x0, plus an error within x0_bound, plus a Gaussian one of covariance P0.
    What the case leaves out is zero or has no columns. A time-varying plant stands here as it
    is at k = 0 with nominal signals.
    """

    dt: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    faults: tuple[str, ...]
    A: Array
    B: Array
    C: Array
    D: Array
    Bd: Array
    Dd: Array
    Bf: Array
    Df: Array
    Q: Array
    R: Array
    S: Array
    P0: Array
    bound: Array
    x0: Array
    x0_bound: Array
    u0: Array
    y0: Array
    control_law: ControlLaw | None = None
    delay: tuple[int, ...] = added(())
    """B and D act on each input as it was so many samples ago. Empty without dead time.

    An input that acts with several dead times has its name again, after the plant's own inputs.
    """

    @property
    def sources(self) -> list[int]:
        """For each of `inputs`, its place among the plant's own."""
        return [self.inputs.index(name) if self.delay else i for i, name in enumerate(self.inputs)]

    @property
    def noisy(self) -> bool:
        return bool(self.Q.any() or self.R.any() or self.P0.any())


def written_matrices(case: CaseFile) -> dict[str, Floats]:
    """The matrices of SOURCES as the case has them: not sampled, and with the loop open."""
    p, n = case.plant.C.shape
    absent = {"Bd": (n, 0), "Dd": (p, 0), "Bf": (n, 0), "Df": (p, 0), "Q": (n, n), "R": (p, p)}
    matrices = {}
    for symbol, key in SOURCES.items():
        table, name = key.split(".")
        given = getattr(case, table)
        matrices[symbol] = getattr(given, name) if given else np.zeros(absent[symbol])
    return matrices


def sampled(written: dict[str, Floats], dt: float, leads: Floats | None = None) -> dict[str, Floats]:
    """The discrete matrices of a continuous plant, or of each plant in a stack. `leads` are its Delays'."""
    inputs = [written[symbol] for symbol in ("B", "Bd", "Bf")]
    stack = np.broadcast_shapes(*(B.shape[:-2] for B in inputs))
    joined = np.concatenate([np.broadcast_to(B, stack + B.shape[-2:]) for B in inputs], axis=-1)
    with np.errstate(all="ignore"):
        A, held = hold(written["A"], joined, dt)
    if not (np.isfinite(A).all() and np.isfinite(held).all()):
        raise InputError(
            "the plant overflows within one sample", key="plant.dt", remedy="Shorten the period."
        )
    B, Bd, Bf = map(
        np.ascontiguousarray, np.split(held, np.cumsum([B.shape[-1] for B in inputs[:2]]), axis=-1)
    )
    Q = sampled_noise(written["A"], written["Q"], dt) if written["Q"].any() else written["Q"]
    early = with_leads(written, B, leads) if leads is not None and leads.any() else {}
    return written | {"A": A, "B": B, "Bd": Bd, "Bf": Bf, "Q": Q} | early


def disturbance_entries(written: dict[str, Floats], dt: float, pieces: int) -> list[Floats]:
    """For each equal piece of a sample, how a disturbance over it enters the next state."""
    transition, entry = hold(written["A"], written["Bd"], dt / pieces)
    entries = [entry]
    while len(entries) < pieces:
        entries.insert(0, transition @ entries[0])
    return entries


def law_of(case: CaseFile, model: Model) -> ControlLaw | None:
    """The controller, which a model of the plant alone does not hold."""
    if model.control_law or not case.controller:
        return model.control_law
    return control_law(case, _own_matrices(case, model))


def loop_transition(case: CaseFile, model: Model) -> Floats:
    """The state matrix of the plant as it runs: under any controller, within the limits."""
    law = law_of(case, model)
    return close_loop(_own_matrices(case, model), law)["A"] if law and not model.control_law else model.A


def _own_matrices(case: CaseFile, model: Model) -> dict[str, Floats]:
    """Those of an open plant's model, with one column for each input and any dead time left out."""
    merge = np.eye(len(case.plant.inputs or ()))[model.sources]
    return {symbol: getattr(model, symbol) for symbol in SOURCES} | {
        "B": model.B @ merge,
        "D": model.D @ merge,
    }


def build_model(case: CaseFile, law: ControlLaw | None = None) -> Model:
    """Sample the plant. A loop that is watched from its reference is closed, with `law` if given."""
    plant = case.plant
    assert plant.dt and plant.states and plant.outputs
    p, n = plant.C.shape
    matrices, delays = written_matrices(case), delays_of(plant)
    if plant.time == "continuous":
        matrices = sampled(matrices, plant.dt, delays.leads)
    parts: dict[str, Any] = matrices | {
        "S": np.zeros((n, p)),
        "P0": case.noise.P0 if case.noise else np.zeros((n, n)),
        "bound": case.disturbance.bound if case.disturbance else np.zeros(0),
        "faults": case.fault.names if case.fault else (),
    }
    parts |= {
        key: getattr(plant, key)
        for key in ("dt", "states", "inputs", "outputs", "x0", "x0_bound", "u0", "y0")
    }
    if plant.equilibrium is not None:
        parts["x0"] = parts["x0"] - plant.equilibrium
    if delays.samples.any():
        parts["delay"], parts["u0"] = tuple(delays.samples.tolist()), parts["u0"][delays.sources]
        parts["inputs"] = tuple(parts["inputs"][source] for source in delays.sources)
    if not case.controller or watches_applied(case):
        model = Model(**parts)
        loop_transition(case, model)  # Refuses a controller that cannot be made, or its loop solved.
        return model
    law = law or control_law(case, matrices)
    order = len(law.Ac)
    parts |= close_loop(matrices, law) | {
        key: np.pad(parts[key], (0, order)) for key in ("x0", "x0_bound", "P0")
    }
    parts["states"] = (*plant.states, *(f"controller_{i + 1}" for i in range(order)))
    parts["inputs"], parts["u0"] = reference_names(case), reference_origin(case)
    return Model(**parts, control_law=law)
