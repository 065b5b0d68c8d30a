"""The healthy plants, read from the case alone: its tolerances, its signals and its expressions."""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...reading import Part
from .expressions import Evaluator, tree_of
from .forms import UP, Basis, Floats, Form, NoBound

KEYS = {
    f"{letter}{suffix}": f"{table}.{letter}"
    for table, suffix in (("disturbance", "d"), ("fault", "f"))
    for letter in "BD"
}
KEYS |= {letter: f"plant.{letter}" for letter in "ABCD"}
_HARMLESS = {*KEYS.values(), "plant.x0", "plant.x0_bound", "noise.P0"}


def _entries(formula: Any) -> list[Any]:
    return [entry for part in formula for entry in _entries(part)] if isinstance(formula, list) else [formula]


def _table(part: Part, key: str) -> Part:
    return part[key] if key in part else Part({}, f"{part.path}{key}.")


class Box:
    """A sample's unknowns: the scheduling signal's place, constants, what varies, and the signal's drift."""

    def __init__(self, design: Mapping[str, Any]) -> None:
        self.case = case = Part(design)["case"]
        self._formulas, self._numbers = _table(Part(design), "formulas").content, _table(case, "parameters")
        plant, tolerances, self._signals = case["plant"], _table(case, "tolerances"), _table(case, "signals")
        self.dt, outputs, inputs = float(plant.number("dt")), plant.names("outputs"), plant.names("inputs")
        self.n, self.p, self.m = len(plant.matrix("A")), len(outputs), len(inputs)

        spreads = _table(tolerances, "parameters")
        self._ranges = {
            name: _ends(spreads, name, float(self._numbers.number(name))) for name in spreads.content
        }
        self._derived = {
            name: self._formulas.get(f"parameters.{name}")
            for name in self._numbers.content.keys() - self._ranges
        }
        self._derived |= {
            name: self._signals[name].content.get("expression") for name in self._signals.content
        }
        used = self._sources([self._formulas.get(key) for key in KEYS.values()])
        free = set(tolerances.names("varying") if "varying" in tolerances else ())
        self._order = sorted(used & self._ranges.keys(), key=lambda name: (name in free, name))
        self._logged = sorted(name for name in used & self._signals.content.keys() if not self._derived[name])
        self._timed = bool(used & {"k", "t"} - self._numbers.content.keys()) or any(
            "low_pass" in self._signals[name] for name in used & self._signals.content.keys()
        )
        self.signal = self._signals[self._logged[0]] if self._logged else None
        self.each_sample = len(free & used) + len(self._logged)
        self.all_samples = len(self._order) - len(free & used) + len(self._logged)

        def gains(key: str, names: tuple[str, ...]) -> Floats:
            table = _table(tolerances, key)
            return np.reshape(
                [_ends(table, name, 1.0) if name in table else (1.0, 1.0) for name in names], (-1, 2)
            )

        self.sensor_gain = gains("sensor_gain", outputs)
        ends = np.vstack([1 / self.sensor_gain, gains("input_gain", inputs)])
        self.gain, width = ends.sum(axis=1) / 2, np.abs(ends[:, 1] - ends[:, 0])
        """With `gain_radius`: what turns each of the detector's [y; u] into the plant's own."""
        self.gain_radius = np.where(
            (ends != 1).any(axis=1), width / 2 + 2.0**-50 * np.abs(ends).sum(axis=1), 0
        )
        self.gain_error = (np.abs(self.gain - 1) + self.gain_radius) * UP
        steps = _table(tolerances, "resolution")
        self.resolution = np.array(
            [abs(float(steps.number(name))) if name in steps else 0 for name in outputs]
        )
        self.input_lag = tolerances.integer("input_lag") if "input_lag" in tolerances else 0
        self.offsets = np.abs(
            np.append(plant.vector("y0", self.p).floats(), plant.vector("u0", self.m).floats())
        )

    def _sources(self, formula: Any) -> set[str]:
        """All names that a formula reads, also through the definitions of others."""
        found, waiting = set[str](), _entries(formula)
        while waiting:
            if isinstance(text := waiting.pop(), str):
                names = {node.id for node in ast.walk(tree_of(text)) if isinstance(node, ast.Name)} - found
                found |= names
                waiting += [self._derived.get(name) for name in names]
        return found

    def obstacle(self) -> str | None:
        """Why the unknowns are not all that differs between healthy plants, if so."""
        unsure = {*self._ranges, *self._signals.content}
        for key, formula in self._formulas.items():
            if (
                key.split(".")[0] in ("plant", "disturbance", "noise")
                and key not in _HARMLESS
                and self._sources(formula) & unsure
            ):
                return f"{key} is uncertain too."
        if self._timed or len(self._logged) > 1 or "equations" in self.case["plant"]:
            return "The plant varies with more than one logged signal."
        return "A sensor's gain may be zero." if (self.sensor_gain <= 0).any() else None

    def drift(self, lag: int) -> float:
        """From the signal's newest reading, once rounded, to its true value so many samples ago."""
        assert self.signal is not None
        error = float(self.signal.number("error")) if "error" in self.signal else 0.0
        largest = float(abs(self.signal.vector("range", 2)).max())
        return lag * abs(float(self.signal.number("rate"))) * self.dt + abs(error) + 2.0**-18 * largest

    def matrices(self, over: Basis, cell: tuple[float, float] | None, lag: int) -> dict[str, Form]:
        known = {}
        for unknown, name in enumerate(self._order, len(self._logged)):
            low, high = self._ranges[name]
            known[name] = over.number((high + low) / 2, {unknown: (high - low) / 2})
        if cell:
            slopes = {0: (cell[1] - cell[0]) / 2, over.unknowns - 1: self.drift(lag)}
            known[self._logged[0]] = over.number((cell[1] + cell[0]) / 2, slopes)
        uncertain, found = set(known), {}

        def named(name: str) -> Form | ast.expr:
            if name in known:
                return known[name]
            if self._sources(self._derived.get(name)) & uncertain:
                return tree_of(str(self._derived[name]))
            if name in self._signals:
                return tree_of(self._signals[name].text("expression"))
            return over.number(math.pi if name == "pi" else float(self._numbers.number(name)), {})

        evaluate = Evaluator(over, named)
        for symbol, key in KEYS.items():
            table, letter = key.split(".")
            rows = self.n if letter in "AB" else self.p
            stored = (
                self.case[table].matrix(letter, rows).floats() if table in self.case else np.zeros((rows, 0))
            )
            found[symbol] = form = over.exactly(stored)
            entries = _entries(self._formulas.get(key))
            for number, text in enumerate(entries):
                if self._sources(text) & uncertain:
                    if len(entries) != stored.size:
                        raise NoBound(f"The expressions of {key} do not match its entries.")
                    entry, (i, j) = evaluate(tree_of(text)), divmod(number, form.columns)
                    form.coefficients[:, i, j], form.error[i, j] = (
                        entry.coefficients[:, 0, 0],
                        entry.error[0, 0],
                    )
        return found


def _ends(table: Part, name: str, nominal: float) -> tuple[float, float]:
    if isinstance(table.content[name], str):
        radius = abs(nominal * float(table.text(name).removesuffix("%"))) / 100
        return nominal - radius, nominal + radius
    low, high = table.vector(name, 2).floats()[:, 0]
    return float(low), float(high)
