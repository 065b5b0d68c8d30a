"""A case's tables from the system objects of python-control and SciPy."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from synth.case.schema import UNKNOWN_INPUTS, Document, Plant
from synth.errors import InputError, blaming


def tables_of(plant: Any, dt: float | None, others: Mapping[str, Any]) -> Document:
    """`others` are the other tables, and keys of [plant] that a system object cannot hold."""
    with blaming(key="plant"):
        table = _plant_table(plant, dt)
    tables = {key: value for key, value in others.items() if key not in Plant.model_fields}
    table |= {key: value for key, value in others.items() if key not in tables}
    for name in UNKNOWN_INPUTS:
        if isinstance(tables.get(name), Mapping) and hasattr(system := tables[name].get("transfer"), "dt"):
            with blaming(key=f"{name}.transfer"):
                tables[name] = {**tables[name], "transfer": _transfer_beside(table, system)}
    if hasattr(tables.get("controller"), "dt"):
        remedy = 'Give its matrices, as in {"kind": "state-space", "A": ...}, or the gains of a "pid".'
        raise InputError("a system object is not read here", key="controller", remedy=remedy)
    return {"plant": table, **tables}


def _transfer_beside(plant: Document, system: Any) -> Any:
    table = _plant_table(system, plant.get("dt"))
    if "transfer" not in table or table["time"] != plant.get("time", "discrete"):
        problem = f"this is not a {plant.get('time', 'discrete')} transfer function"
        raise InputError(problem, remedy="Convert it to the plant's form.")
    return table["transfer"]


def _plant_table(system: Any, dt: float | None) -> Document:
    """From a state-space system, a transfer function or a dict."""
    if isinstance(system, Mapping):
        return dict(system) if dt is None else {**system, "dt": dt}
    library = {kind.__module__.partition(".")[0] for kind in type(system).__mro__} & {"control", "scipy"}
    system = system.to_tf() if "scipy" in library and hasattr(system, "gain") else system
    has_matrices, has_polynomials = (
        all(hasattr(system, key) for key in keys) for keys in ("ABCD", ("num", "den"))
    )
    if not (hasattr(system, "dt") and (has_matrices or has_polynomials)):
        remedy = "Pass a state-space system or a transfer function of python-control or SciPy, or a dict."
        raise InputError(f"a {type(system).__name__} is not a linear system", remedy=remedy)
    # To SciPy None means continuous; to python-control it means that nobody has said.
    if system.dt is None and "scipy" not in library:
        remedy = "Make it with dt=0 if it is continuous, and else with its sample time."
        raise InputError("the system's time base is unspecified", remedy=remedy)
    own = None if system.dt is True else system.dt
    if own and isinstance(dt, int | float) and not math.isclose(own, dt):
        raise InputError(f"{dt:g} is not the system's own {own:g}", key="dt", remedy="Leave dt out.")
    table = {"time": "discrete" if system.dt else "continuous", "dt": own or dt}
    for kind in ("state", "input", "output")[0 if has_matrices else 1 :]:
        table |= {f"{kind}s": labels} if (labels := getattr(system, f"{kind}_labels", None)) else {}
    if has_matrices:
        return table | {symbol: np.asarray(getattr(system, symbol)) for symbol in "ABCD"}
    above, below, variable = system.num, system.den, "z" if system.dt else "s"
    if "scipy" in library:
        above, below = [[row] for row in np.atleast_2d(above)], [[below]] * len(np.atleast_2d(above))
    transfer = [
        [ratio_text(a, b, variable) for a, b in zip(*row, strict=True)]
        for row in zip(above, below, strict=True)
    ]
    return table | {"transfer": transfer}


def ratio_text(numerator: Any, denominator: Any, variable: str) -> str:
    """From coefficients by falling power."""
    return f"({_text(numerator, variable)}) / ({_text(denominator, variable)})"


def _text(coefficients: Any, variable: str) -> str:
    if np.iscomplexobj(coefficients) or not np.isfinite(coefficients).all():
        raise InputError("a coefficient is not a finite real number", remedy="Check the system.")
    rising = enumerate(np.asarray(coefficients, dtype=float)[::-1].tolist())
    terms = [
        repr(value).removesuffix(".0") + {0: "", 1: f"*{variable}"}.get(power, f"*{variable}^{power}")
        for power, value in rising
        if value
    ]
    return " + ".join(terms[::-1]).replace("+ -", "- ") or "0"
