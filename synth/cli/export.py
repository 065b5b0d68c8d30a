import math
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli.console import progress, say, show_table, warn
from synth.cli.options import FolderArgument
from synth.errors import InputError

if TYPE_CHECKING:
    from synth.export.targets import Budget


class Target(StrEnum):
    STM8 = "stm8"
    AVR = "avr"
    CORTEX_M0 = "cortex-m0"
    CORTEX_M4 = "cortex-m4"
    HOST = "host"


class Number(StrEnum):
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    FIXED = "fixed"


class Package(StrEnum):
    ARDUINO = "arduino"
    ZEPHYR = "zephyr"
    PLATFORMIO = "platformio"


def export(
    folder: FolderArgument,
    target: Annotated[
        Target | None,
        typer.Option(help="Test the C on this processor, emulated; measure flash, RAM and time."),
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
        typer.Option(
            metavar="WORD",
            help="The prefix of linker symbols and of the header's name. [default: the case's name]",
        ),
    ] = None,
    packages: Annotated[
        list[Package] | None,
        typer.Option("--package", help="Also write each side as a library of this kind."),
    ] = None,
    fielded: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DIR",
            help="Refuse unless firmware built from this earlier export can load the new parameters.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Export a design that was rejected.")] = False,
) -> None:
    """Write node/ and remote/ again, for another target, number format or build system."""
    from synth.export import Options
    from synth.shipping import Order, ship_saved

    options = Options(number.value if number else None, dict(map(_range, ranges or ())), prefix)
    kinds = tuple(package.value for package in packages or ())
    order = Order(options, target.value if target else None, kinds, tuple(fielded or ()), force)
    with progress() as stage:
        shipment = ship_saved(folder, order, stage)

    design, firmware = shipment.design, shipment.firmware
    node, names = firmware.builds[0].own, (*design.model.outputs, *design.model.inputs)
    peaks = zip(names, (*node.y.peak, *node.u.peak), strict=True)
    say("Ranges: " + ", ".join(f"{name} +-{peak:.3g}" for name, peak in peaks))
    for note in dict.fromkeys(note for build in firmware.builds for note in build.notes):
        say(note)
    if shipment.budgets:
        _show(shipment.budgets)
    warn(shipment.warnings)
    for place in order.fielded:
        say(f"Firmware built from {place} can load the new parameters.")
    say(f"Wrote {shipment.folder}: {firmware.formats}")
    for kind in shipment.packages:
        say(f"Libraries for {kind} are in {shipment.folder / 'packages' / kind}.")


def _range(text: str) -> tuple[str, float]:
    name, _, peak = text.rpartition("=")
    try:
        if name and 0 < float(peak) < math.inf:
            return name.strip(), float(peak)
    except ValueError:
        pass
    remedy = "Give a signal's name and a positive number, as in yaw_rate=2."
    raise InputError(f"{text!r} is not a range", key="--range", remedy=remedy)


def _show(budgets: "Mapping[str, Budget]") -> None:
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
