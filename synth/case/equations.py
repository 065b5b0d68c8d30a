"""A plant's equations: checked, differentiated, and put on tapes for the kernels to run."""

import ast
import keyword
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.case.expressions import CONSTANTS, Expression, parse
from synth.case.graph import Graph
from synth.case.schema import CaseFile
from synth.errors import InputError, blaming, suggestion
from synth.numerics.tape import Tape, run

MOST_STATES = 50


@dataclass(frozen=True)
class Equations:
    """The rates (if discrete, the next values) and the readings, as functions of v = [x; u; d; f]."""

    variables: tuple[str, ...]
    counts: tuple[int, ...]
    """Of states, inputs, disturbances and faults."""
    parameters: Mapping[str, float]
    texts: Mapping[str, str]
    """By their keys in the case: the rates, then the readings."""
    numbers: Floats
    """What the tapes work in: v, the parameters, and then all else."""
    constants: Tape
    """To be run before the others, and again whenever a parameter changes."""
    rates: Tape
    readings: Tape
    rate_slopes: Tape
    """The rates, and then row by row their derivatives by v."""
    reading_slopes: Tape

    def values(self, v: Floats) -> Floats:
        """Fresh memory for the tapes, at this point."""
        values, first = self.numbers.copy(), len(self.variables)
        values[:first], values[first : first + len(self.parameters)] = v, list(self.parameters.values())
        run(self.constants, values)
        return values

    def linearised(self, tape: Tape, v: Floats) -> tuple[Floats, Floats]:
        """The values and the Jacobian that one of the tapes with slopes gives."""
        values, count = self.values(v), len(tape.results) // (len(v) + 1)
        run(tape, values)
        return values[tape.results[:count]], values[tape.results[count:]].reshape(count, len(v))

    @property
    def has_constant_dynamics(self) -> bool:
        """Whether the slopes of the rates by the states are the same everywhere."""
        n, width, tape = self.counts[0], len(self.variables), self.rate_slopes
        places = tape.results[n:].reshape(n, width)[:, :n]
        return not ((places < width) | np.isin(places, tape.code[:, 1])).any()

    def undefined(self, values: Floats) -> tuple[str, str] | None:
        """The key of the first expression that has no finite value here, and which part of it is to blame."""
        named = dict(zip([*self.variables, *self.parameters], values.tolist(), strict=False))
        for key, text in self.texts.items():
            if part := _undefined_part(parse(text), named):
                names = sorted(parse(part).names & set(self.variables))
                where = ", ".join(f"{name} = {named[name]:.4g}" for name in names)
                return key, f"{part} has no finite value" + (f" at {where}" if where else "")
        return None


def equations_of(case: CaseFile) -> Equations:
    plant = case.plant
    assert plant.equations is not None
    if plant.measurements is None:
        remedy = 'Give each output\'s expression, as in { reading = "level" }.'
        raise InputError("equations need measurements", key="plant.measurements", remedy=remedy)
    rates = _in_order(plant.equations, plant.states, "equations", "states")
    readings = _in_order(plant.measurements, plant.outputs, "measurements", "outputs")
    if len(rates) > MOST_STATES:
        problem = f"{len(rates)} equations are over the limit of {MOST_STATES}"
        raise InputError(problem, key="plant.equations", remedy="Reduce the model, or give it as matrices.")
    groups = {
        "plant.states": tuple(rates),
        "plant.inputs": plant.inputs or (),
        **{
            f"{table}.names": getattr(getattr(case, table), "names", None) or ()
            for table in ("disturbance", "fault")
        },
    }
    variables = tuple(_checked_names(groups, case.parameters))
    texts = {f"plant.equations.{name}": text for name, text in rates.items()}
    texts |= {f"plant.measurements.{name}": text for name, text in readings.items()}
    parameters = dict(case.parameters)
    graph, nodes = Graph(variables, list(parameters)), []
    for key, text in texts.items():
        with blaming(key=key):
            _refuse_unknown(parse(text), variables, case)
            parse(text)(dict.fromkeys(variables, 1.0) | parameters)  # Checks the lookup tables.
            nodes.append(graph.node(parse(text).tree))
    used = {name for text in texts.values() for name in parse(text).names}
    for key in ("disturbance.names", "fault.names"):
        for name in sorted(set(groups[key]) - used):
            remedy = "Write it into plant.equations or plant.measurements, or remove it."
            raise InputError(f"{name!r} is in no equation", key=key, remedy=remedy)

    n, columns = len(rates), [graph.derivatives(nodes, place) for place in range(len(variables))]
    slopes = [column[row] for row in range(len(nodes)) for column in columns]
    return Equations(
        variables=variables,
        counts=tuple(map(len, groups.values())),
        parameters=parameters,
        texts=texts,
        numbers=graph.values(),
        constants=graph.tape(nodes + slopes, moving=False),
        rates=graph.tape(nodes[:n]),
        readings=graph.tape(nodes[n:]),
        rate_slopes=graph.tape(nodes[:n] + slopes[: n * len(variables)]),
        reading_slopes=graph.tape(nodes[n:] + slopes[n * len(variables) :]),
    )


def _in_order(
    given: Mapping[str, str], names: tuple[str, ...] | None, table: str, kind: str
) -> dict[str, str]:
    names, key = tuple(given) if names is None else names, f"plant.{table}"
    for name in given:
        if name not in names:
            raise InputError(f"{name!r} is not in plant.{kind}", key=key, remedy=suggestion(name, names))
    for name in names:
        if name not in given:
            raise InputError(
                f"there is none for {name!r}", key=key, remedy=f"Give one for each of the {kind}."
            )
    if not names:
        raise InputError("the table is empty", key=key, remedy="A plant needs a state and an output.")
    return {name: given[name] for name in names}


def _checked_names(groups: Mapping[str, tuple[str, ...]], parameters: Mapping[str, float]) -> Iterator[str]:
    owners = dict.fromkeys(parameters, "[parameters]")
    for key, names in groups.items():
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name in CONSTANTS:
                remedy = "Choose another of letters, digits and underscores."
                raise InputError(f"{name!r} cannot stand in an equation", key=key, remedy=remedy)
            if name in owners:
                raise InputError(f"{name!r} is also in {owners[name]}", key=key, remedy="Rename one.")
            owners[name] = key
            yield name


def _refuse_unknown(expression: Expression, variables: tuple[str, ...], case: CaseFile) -> None:
    known = [*variables, *case.parameters, *CONSTANTS]
    for name in sorted(expression.names - set(known)):
        remedy = suggestion(name, known)
        if name in case.signals:
            remedy = "Add it to plant.inputs: an input that has a signal's name takes its values."
        elif name in ("k", "t"):
            remedy = "Bring what varies with time in as an input."
        elif not remedy.startswith("Did"):
            remedy = "Add it to [parameters], plant.states, plant.inputs, disturbance.names or fault.names."
        raise InputError(f"unknown name {name!r}", remedy=remedy)


def _undefined_part(whole: Expression, values: Mapping[str, float]) -> str | None:
    """The text of the innermost part without a finite value, if the whole has none."""
    if np.isfinite(whole(values)):
        return None
    for child in ast.iter_child_nodes(whole.tree):
        operand = isinstance(child, ast.BinOp | ast.UnaryOp | ast.Call)
        if operand and (part := _undefined_part(replace(whole, tree=child), values)):  # type: ignore[arg-type]
            return part
    return ast.unparse(whole.tree).replace(" ** ", "^")
