import math
import re
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli.console import progress, say, show_table
from synth.cli.options import FolderArgument
from synth.errors import Infeasible, InputError, blaming

if TYPE_CHECKING:
    from synth.export import Firmware
    from synth.export.targets import Budget


class Target(StrEnum):
    STM8 = "stm8"
    CORTEX_M0 = "cortex-m0"
    CORTEX_M4 = "cortex-m4"
    HOST = "host"


class Number(StrEnum):
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    FIXED = "fixed"


def export(
    folder: FolderArgument,
    target: Annotated[
        Target | None, typer.Option(help="Run the test vectors there, and measure flash, RAM and cost.")
    ] = None,
    number: Annotated[
        Number | None,
        typer.Option(
            help="The number format of the C. [default: float32, or float64 on a side that needs it]"
        ),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="NAME=PEAK",
            help="How far an input or output may be from its operating point. [default: from the scenarios]",
        ),
    ] = None,
    prefix: Annotated[
        str | None,
        typer.Option(metavar="WORD", help="Starts every linker symbol. [default: the case's name]"),
    ] = None,
) -> None:
    """Write node/ and remote/ again, for another target or number format."""
    from synth import export as exporting
    from synth.catalogue import METHODS
    from synth.checking import verified
    from synth.design_file import design_path, read_design_file
    from synth.designs import from_document
    from synth.files import write_files

    if prefix is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,23}", prefix):
        remedy = "Use up to 24 letters, digits and underscores, starting with a letter."
        raise InputError(f"{prefix!r} cannot start a C name", key="--prefix", remedy=remedy)
    options = exporting.Options(number.value if number else None, dict(map(_range, ranges or ())), prefix)
    path = design_path(folder)
    document = read_design_file(path)
    with blaming(path), progress() as stage:
        stage("Verifying", 0.0)
        if failures := verified(document, str(path)).failures:
            claims = ", ".join(claim.name for claim in failures)
            problem = f"not exported, because these claims are not proved: {claims}"
            raise Infeasible(problem, remedy="Run `synth verify` to see why.")
        stage("Rounding", 0.0)
        design = from_document(document, str(path), METHODS)
        firmware = exporting.export(design, options)
        if target:
            stage(f"Building for {target}", 0.0)
        budgets = _measure(firmware, target) if target else {}
    write_files(path.parent, firmware.files, supersede=("node/", "remote/"))

    node, names = firmware.builds[0].own, (*design.model.outputs, *design.model.inputs)
    peaks = zip(names, (*node.y.peak, *node.u.peak), strict=True)
    say("Ranges: " + ", ".join(f"{name} +-{peak:.3g}" for name, peak in peaks))
    for note in dict.fromkeys(note for build in firmware.builds for note in build.notes):
        say(note)
    if isinstance(budgets, str):
        say(f"Nothing was measured for {target}: {budgets}", style="yellow")
    elif budgets:
        _show(budgets)
    say(f"Wrote {path.parent}: {firmware.formats}")


def _range(text: str) -> tuple[str, float]:
    name, _, peak = text.rpartition("=")
    try:
        if name and 0 < float(peak) < math.inf:
            return name.strip(), float(peak)
    except ValueError:
        pass
    remedy = "Give a signal's name and a positive number, as in yaw_rate=2."
    raise InputError(f"{text!r} is not a range", key="--range", remedy=remedy)


def _measure(firmware: "Firmware", target: str) -> "dict[str, Budget] | str":
    """The budget of each side, or why there is none."""
    from synth.export.targets import NoToolchain, measure, sides_for

    try:
        return {side: measure(firmware.files, side, target) for side in sides_for(target)}
    except NoToolchain as missing:
        return str(missing)


def _show(budgets: "dict[str, Budget]") -> None:
    def count(value: float | None, unit: str) -> str:
        return "not measured" if value is None else f"{value:,.0f} {unit}"

    rows = [
        (
            side,
            *(count(size, "B") for size in (budget.flash, budget.static_ram, budget.stack)),
            count(sum(budget.costs) / len(budget.costs) if budget.costs else None, budget.unit),
            count(max(budget.costs, default=None), budget.unit),
            "agree with Python" if budget.costs else "not run: too large to fit beside the code",
        )
        for side, budget in budgets.items()
    ]
    say()
    show_table(("side", "flash", "static RAM", "stack", "mean step", "worst step", "test vectors"), rows)
    say()
