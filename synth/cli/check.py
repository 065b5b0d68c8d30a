from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli.console import say, show_table
from synth.cli.options import CaseArgument, open_case

if TYPE_CHECKING:
    from synth.analysis.conditions import Branch, Conditions
    from synth.survey import Survey

_MOST_ROWS = 40
_MOST_STATES = 8
_MOST_EVENTS = 6
_DETECTABLE = {
    True: "which is stable, so the plant stays detectable",
    False: "which is not stable, so the plant is not detectable",
    None: "and the plant is detectable only if that is stable",
}


def check(
    case: CaseArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON, in full.")] = False,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="The longest that each of the searches may take.")
    ] = 10,
) -> None:
    """Say which faults of a plant can be detected and told apart."""
    import json

    from synth.survey import survey

    found = survey(open_case(case), time_limit)
    if as_json:
        typer.echo(json.dumps(found.model_dump(mode="json")))
        return
    _show_plant(found)
    if found.faults:
        _show_faults(found)
        _show_specifications(found)
        _show_sensors(found)
    if found.conditions:
        _show_conditions(found.conditions)
    _heading("Methods")
    rows = [(method.name, "yes" if method.applies else "no", method.reason) for method in found.methods]
    show_table(("method", "applies", "why not"), rows)
    for warning in found.warnings:
        say(f"\nwarning: {warning}", style="yellow")


def _heading(text: str) -> None:
    say(f"\n{text}", style="cyan")


def _show_plant(found: "Survey") -> None:
    plant, observer = found.plant, found.unknown_input_observer
    state = "stable and detectable" if plant.stable else "unstable (or marginal), but detectable"
    if not plant.detectable:
        state = f"unstable (or marginal) and not detectable: no output sees {', '.join(plant.unseen)}"
    say(f"{found.name}: the plant as written is {state}.")
    if observer:
        say(f"{'An' if observer.exists else 'No'} unknown-input observer of the whole state exists.")


def _show_faults(found: "Survey") -> None:
    _heading("Faults")
    rows = [(fault.name, fault.decoupled.word, fault.attenuated.word) for fault in found.faults]
    show_table(("fault", "detectable, disturbances decoupled", "detectable, disturbances attenuated"), rows)
    for group in found.indistinguishable:
        say(f"These cannot be told apart: {', '.join(group)}.")
    for one, other in found.indistinguishable_when_steady:
        say(f"As constants, {one} and {other} can be told apart only while the plant settles.")


def _show_specifications(found: "Survey") -> None:
    patterns = found.specifications
    if not patterns.weak:
        say("No residual ignores all disturbances and sees a fault. Attenuate them, or add sensors.")
        return
    counts = f"{len(patterns.weak)} weak, {len(patterns.strong)} strong"
    _heading(f"Specifications with the disturbances decoupled: {counts}")
    strong = set(patterns.strong)
    rows = [
        (" ".join(map(str, row)), "yes" if row in strong else "no", "?" if order is None else order)
        for row, order in zip(patterns.weak, patterns.least_orders_weak, strict=True)
    ]
    show_table(("responds to (faults in the order above)", "strong", "least order"), rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"--json lists the other {len(rows) - _MOST_ROWS}.")


def _show_sensors(found: "Survey") -> None:
    rows = []
    for advice in found.added_sensors:
        states, more = ", ".join(advice.states[:_MOST_STATES]), len(advice.states) - _MOST_STATES
        answer = f"{states} and {more} more" if more > 0 else states
        none = "no one sensor does it" if advice.complete else "none found"
        rows.append((advice.goal, ", ".join(advice.faults), answer or none))
    if rows:
        _heading("One more sensor, with the disturbances decoupled")
        show_table(("to", "faults", "measure any one of"), rows)
        if not (first := found.added_sensors[0]).complete:
            say(f"Only the first {first.states_tried} states were tried; --time-limit allows more.")


def _show_conditions(conditions: "Conditions") -> None:
    _heading("Conditions on the parameters")
    never = []
    for condition in conditions.found:
        possible = [branch for branch in condition.branches if branch.possible]
        if not possible:
            never.append(condition.event)
            continue
        say(f"{condition.event[0].upper()}{condition.event[1:]}:")
        for branch in possible:
            _show_branch(branch)
    if never:
        say("None of these happens while the parameters keep their signs:")
        for event in never[:_MOST_EVENTS]:
            say(f"  {event}")
        if len(never) > _MOST_EVENTS:
            say(f"  --json lists the other {len(never) - _MOST_EVENTS}.")
    if conditions.unfinished:
        say(conditions.unfinished)


def _show_branch(branch: "Branch") -> None:
    where = f"where {' and '.join(branch.equations)}" if branch.equations else "always"
    say(f"  {'' if branch.certain else 'possibly '}{where}")
    if mode := branch.mode:
        say(f"    The mode is {mode.value}, {_DETECTABLE[mode.stable]}.")
    if branch.critical:
        values = " or ".join(f"{name} = {value:.6g}" for name, value in branch.critical.items())
        say(f"    With the other parameters as they are, that is {values}.")
