"""A fault is found in time for signals within stored ranges. They must be as wide as the case's."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from flint import arb

from ..decisions import Decision, holds
from ..expressions import function_of
from ..forms import dead_times
from ..origin import watches_applied_input
from ..reading import Part
from .deadlines import Floats, half_periods

_METHOD = "the scenarios, played on the model"
_LONGEST, _SLOWEST, _ROUNDED = 2000, 0.999, 1 - 1e-6
_SHARE = 0.9
"""Of the model's readings. A design may have taken its own from other plants within the tolerances."""


def covers_case(design: Part, inputs: Floats, readings: Floats, changes: Floats | None = None) -> Decision:
    """Each argument holds the largest deviations from the operating point that the claims allow."""
    model, halves = design["model"], half_periods(design["case"]["plant"])
    radius = np.abs(np.linalg.eigvals(model.matrix("A").floats())).max()
    for u in _scenario_inputs(design):
        y = _response(model, u) * (radius < 1 + 1e-6)
        for index in np.flatnonzero(np.abs(np.diff(y, axis=0)).max(axis=0, initial=0) >= halves):
            detail = f"A scenario moves {model.names('outputs')[index]} by half its period in one sample."
            return holds(False, _METHOD).unless(detail)
        y *= radius < _SLOWEST  # A plant that does not settle has no range of its own.
        needs = [
            ("inputs", inputs, u * _ROUNDED),
            ("outputs", readings, y * _SHARE),
            ("outputs", np.inf if changes is None else changes, np.diff(y, axis=0) * _SHARE),
        ]
        for kind, stored, signals in needs:
            for index in np.flatnonzero(np.abs(signals).max(axis=0, initial=0) > stored):
                name = model.names(kind)[index]
                return holds(False, _METHOD).unless(f"A scenario takes {name} beyond the claim's range.")
    return holds(True, _METHOD)


def covers_drive(design: Part, inputs: Floats) -> Decision:
    table = design["case"].optional("controller")
    if table is None or "limits" not in table:
        return holds(True)
    limits = table.matrix("limits", None, 2).floats()[_sources(design)]
    reach = np.abs(limits - design["model"].vector("u0").floats()).max(axis=1)
    return holds(bool((inputs >= reach * _ROUNDED).all()), "exact comparison").unless(
        "The claim's range of inputs is narrower than controller.limits."
    )


def _sources(design: Part) -> list[int]:
    """For each of the model's inputs, which of the case's it is."""
    return dead_times(design["case"]["plant"]).sources or [*range(len(design["model"].names("inputs")))]


def _scenario_inputs(design: Part) -> Iterator[Floats]:
    """The first steps of each, unless a controller or a logged signal decides them."""
    case, model = design["case"], design["model"]
    logged = case["signals"].content if "signals" in case else {}
    if watches_applied_input(case) or logged.keys() & {*model.names("inputs")} or "scenario" not in case:
        return
    parameters = {name: arb(value) for name, value in case["parameters"].content.items()}
    dt, u0 = float(model.number("dt")), model.vector("u0").floats()[:, 0]
    for scenario in case.parts("scenario"):
        with suppress(LookupError):
            functions = [function_of(str(text)) for text in scenario.content["input"]]
            steps = range(min(scenario.integer("steps", 1), _LONGEST))
            moments = [{"k": arb(k), "t": arb(k * dt), **parameters} for k in steps]
            given = np.array([[float(function(now)) for function in functions] for now in moments])
            # Subtracting the operating point leaves its rounding.
            u = np.nan_to_num(given[:, _sources(design)] - u0)
            yield np.where(np.abs(u) > 1e-6 * np.abs(u0), u, 0)


def _response(model: Part, u: Floats) -> Floats:
    """From rest."""
    A, B, C, D = (model.matrix(symbol).floats() for symbol in "ABCD")
    states = np.zeros((len(u), len(A)))
    for k in range(1, len(u)):
        states[k] = A @ states[k - 1] + B @ u[k - 1]
    return np.asarray(np.nan_to_num(states @ C.T + u @ D.T))
