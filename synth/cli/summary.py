"""The one screen that ends `design`, `simulate` and `calibrate`."""

from collections.abc import Container
from textwrap import indent
from typing import TYPE_CHECKING

import typer

from synth.apart import counted, estimate, number
from synth.cli.console import say, show_start_of_table

if TYPE_CHECKING:
    from synth.apart import Verification
    from synth.exhibits import Brief, Statement
    from synth.pipeline import Outcome
    from synth.simulation.validation import Validation


def finish(outcome: "Outcome", told: Container[str] = ()) -> None:
    """Print the summary, without warnings already `told`, and exit with 1 unless the design is accepted."""
    from synth.studies.stand_in import has_stand_in

    design = outcome.design
    verdict, colour = ("accepted", "green") if outcome.accepted else ("REJECTED", "red")
    if outcome.accepted and outcome.validation.caveats:
        verdict, colour = "accepted, with warnings", "yellow"
    say(f"{design.case.name}: {design.settings.method} ({design.settings.variant}) {verdict}", style=colour)
    for caveat in outcome.validation.caveats:
        if caveat not in told:
            say(f"  warning: {caveat}", style="yellow")
    if outcome.validation.brief:
        _show_brief(outcome.validation.brief)
    if scalars := design.scalars():
        say("Design: " + ", ".join(f"{name} = {number(value, 6)}" for name, value in scalars.items()))
    show_proofs(outcome.verification)
    if has_stand_in(design) and outcome.validation.scenarios and not outcome.validation.requirements:
        say("Simulated: the Kalman filter alone, without the checks. Its figures are in the report.")
    else:
        _show_simulation(outcome.validation)
    written = dict.fromkeys(name.partition("/")[0] + "/" * ("/" in name) for name in outcome.files)
    say(f"Wrote {outcome.folder}: {', '.join(sorted(written))}")
    if outcome.formats:
        say(outcome.formats)
    if outcome.obstacle:
        say(f"Parameter files only, no C: {outcome.obstacle}", style="yellow")
    if "design.json" in written and not outcome.accepted:
        say("No firmware was exported, and any earlier accepted design is untouched.")
    raise typer.Exit(0 if outcome.accepted else 1)


def _show_brief(brief: "Brief") -> None:
    def show(statement: "Statement") -> None:
        say(f"{statement.label}{f' ({statement.basis})' if statement.basis else ''}: {statement.text}")

    show(brief.promise)
    say(f"Assumed: {brief.conditions}")
    if brief.faults.rows:
        show_start_of_table(brief.faults.columns, brief.faults.rows, "the report")
        say(brief.faults.note)
    for statement in brief.operation:
        show(statement)
    if brief.lines_to_add:
        say(indent(brief.lines_to_add, "    "))


def show_proofs(verification: "Verification") -> None:
    claims = verification.claims
    required = [claim for claim in claims if claim.required]
    assumptions = counted(len(verification.assumed), "assumption")
    proved = len(required) - len(verification.failures)
    say(f"Proved: {proved} of {len(required)} required claims, under {assumptions}.")
    for claim in claims:
        if claim.verdict == "proved":
            continue
        # What is so comes first: the statement of a claim that failed reads as if it were true.
        claimed = f"The claim was: {claim.statement}"
        if claim.required:
            say(f"  {claim.verdict.upper()}: {claim.name}. {claim.detail}".rstrip(), style="red")
            say(f"    {claimed}")
        else:
            say(f"  note, {claim.verdict}: {claim.name}. {claim.detail or claimed}")


def _show_simulation(validation: "Validation") -> None:
    from synth.simulation.montecarlo import HEADLINES

    if not validation.scenarios:
        say(
            "Simulated: nothing" + (", so [requirements] are not judged." if validation.requirements else ".")
        )
        return
    say(f"Simulated, with seed {validation.seed} (95% intervals are in the report):")
    names = [name for name in HEADLINES if name in validation.legend]
    # Columns that would only say "never by chance" or "always sent" are left out.
    for name, dull in (("chance_detection_rate", 0), ("faulty_send_rate", 1)):
        if name in names and all(
            r.figures[name].value == dull for r in validation.scenarios if name in r.figures
        ):
            names.remove(name)
    rows = [
        (
            result.name + ("" if result.judged else " (not judged)"),
            result.runs,
            *(number(result.figures[name].value, 3) if name in result.figures else "-" for name in names),
        )
        for result in validation.scenarios
    ]
    table = [("scenario", "runs", *(HEADLINES[name] for name in names)), *rows]
    # Many figures of a few scenarios fit a narrow terminal better as columns.
    heading, *body = zip(*table, strict=True) if len(rows) <= 4 and len(names) > 6 else table
    show_start_of_table([str(cell) for cell in heading], body, "the report")
    met = [judged for judged in validation.requirements if judged.verdict == "met"]
    if met:
        say("  met: " + "; ".join(f"{each.name} {each.relation} {number(each.limit)}" for each in met))
    for judged in (each for each in validation.requirements if each.verdict != "met"):
        shown = estimate(judged.estimate.model_dump()) if judged.estimate else judged.reason
        where = f" in {judged.scenario}" if judged.scenario else ""
        say(f"  MISSED: {judged.name} {judged.relation} {number(judged.limit)}: {shown}{where}", style="red")
