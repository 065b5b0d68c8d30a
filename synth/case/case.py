"""A checked case: its tables as numbers, the formulas behind them, and the model they give."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.case.delay import Delays, delays_of
from synth.case.equations import Equations, equations_of
from synth.case.fields import Methods
from synth.case.forms import as_written
from synth.case.loop import watches_applied
from synth.case.matrix_text import entries_of, names_in
from synth.case.model import Model, loop_transition
from synth.case.schema import CaseFile, Document
from synth.case.signals import nominal_values
from synth.case.tolerances import Box
from synth.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    tables: CaseFile
    formulas: Mapping[str, Any]
    """The values that were written with names in them, as written, by dotted key."""
    model: Model
    box: Box | None
    """The [tolerances] in numbers."""
    source: str
    """The file to name in messages."""
    methods: Methods
    """Those that it was read with, by name."""
    reparse: Callable[..., "Case"]
    """Checks other tables as these were checked."""
    warnings: tuple[str, ...] = ()
    """What is allowed but looks like an oversight."""

    def __repr__(self) -> str:
        sizes = {part: len(getattr(self.model, part)) for part in ("states", "inputs", "outputs", "faults")}
        return f"<Case {self.name!r}: {', '.join(f'{part} {size}' for part, size in sizes.items())}>"

    @property
    def name(self) -> str:
        return self.tables.name

    @property
    def moves_between_samples(self) -> bool:
        """Whether a disturbance that drives the state may change within a sample."""
        table = self.tables.disturbance
        return bool(self.tables.plant.time == "continuous" and table and not table.held and np.any(table.B))

    @property
    def watches_applied_input(self) -> bool:
        """Whether there is a controller, and the model and the detector are for the plant alone."""
        return watches_applied(self.tables)

    @cached_property
    def loop_matrix(self) -> Floats:
        """The state matrix that tells how fast runs settle or diverge: that of the loop, if there is one."""
        return loop_transition(self.tables, self.model)

    @cached_property
    def equations(self) -> Equations | None:
        """The nonlinear plant, if there is one. The model is then its linearisation."""
        return equations_of(self.tables) if self.tables.plant.equations else None

    @property
    def operating_point(self) -> str:
        """In words, where equations were linearised."""
        plant = self.tables.plant
        assert self.equations and plant.equilibrium is not None and plant.u0 is not None
        values = zip(self.equations.variables, [*plant.equilibrium, *plant.u0], strict=False)
        return ", ".join(f"{name} = {value:.4g}" for name, value in values)

    @cached_property
    def delays(self) -> Delays:
        return delays_of(self.tables.plant)

    @property
    def is_its_matrices(self) -> bool:
        """Whether the plant is linear, with for each input one dead time of whole samples."""
        plant, delays = self.tables.plant, self.delays
        return not (plant.equations or delays.leads.any() or len(delays.sources) > len(plant.inputs or ()))

    @cached_property
    def varying(self) -> frozenset[str]:
        """The keys whose formulas depend on the step, the time or a signal."""
        moving = ({"k", "t"} - self.tables.parameters.keys()) | self.tables.signals.keys()
        return frozenset(key for key, value in self.formulas.items() if names_in(entries_of(value)) & moving)

    @property
    def looks_continuous(self) -> bool:
        """Whether `time` is left out although A has its modes on the left, where sampling puts few."""
        if "time" in self.tables.plant.model_fields_set:
            return False
        modes = np.linalg.eigvals(self.tables.plant.A)
        return bool(modes.real.max() <= 1e-9 * np.abs(modes).max() and modes.real.min() < -1e-3)

    def variables(self, start: int, steps: int) -> dict[str, Any]:
        """What expressions can read over these steps, with each signal at its nominal value."""
        k = np.arange(start, start + steps, dtype=float)
        nominal = nominal_values(self.tables.signals, self.tables.parameters)
        return {"k": k, "t": k * self.model.dt, **self.tables.parameters, **nominal}

    def resolved(self) -> Document:
        """The case in numbers alone, needing no other file."""
        return self.tables.model_dump(mode="json", exclude_none=True)

    def document(self) -> Document:
        """The case with its formulas, needing no other file."""
        return as_written(with_keys(self.resolved(), self.formulas))

    def replace(self, changes: Mapping[str, Any], *, keep_operating_point: bool = False) -> "Case":
        """The case with some dotted keys, such as "trigger.delta", set anew. None removes a key.

        Equations are linearised anew, unless their operating point is to be kept.
        """
        stored = keep_operating_point and self.equations is not None
        document = with_keys(self.resolved(), self.formulas) if stored else self.document()
        if settings := self.tables.detector:
            # Defaults stay defaults, since another method has its own.
            written = settings.model_fields_set
            document["detector"] = {
                key: value for key, value in document["detector"].items() if key in written
            }
        return self.reparse(with_keys(document, changes), stored=stored)


def with_keys(document: Document, changes: Mapping[str, Any]) -> Document:
    """A copy with the dotted keys set. Lists are indexed from 1, as in "scenario.2.steps"."""
    changed: Document = _copied(document)
    for key, value in changes.items():
        *path, last = key.split(".")
        holder: Any = changed
        try:
            for part in path:
                holder = holder[_index(part)] if isinstance(holder, list) else holder.setdefault(part, {})
            if value is None:
                holder.pop(last, None)
            else:
                holder[_index(last) if isinstance(holder, list) else last] = _copied(value)
        except (ValueError, IndexError, TypeError, AttributeError):
            remedy = "Write it as table.key, and count list entries from 1, as in scenario.1.steps."
            raise InputError("the case has no such key", key=key, remedy=remedy) from None
    return changed


def _copied(value: Any) -> Any:
    """As deepcopy, and many times faster on a large matrix."""
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    if type(value) is list:
        return [item if type(item) in (float, str) else _copied(item) for item in value]
    return copy.deepcopy(value)


def _index(part: str) -> int:
    if int(part) < 1:
        raise IndexError(part)
    return int(part) - 1
