"""The tables of docs/reference/export.md: `python -m tests.benchmarks.budgets`."""

from synth.cli.console import show_table
from synth.export import Options, export
from synth.export.targets import measure
from tests.support import bundled_design

NODES = [
    (name, number, "node", target)
    for name in ("vehicle", "battery")
    for target in ("stm8", "avr", "cortex-m0")
    for number in ("float32", "fixed")
] + [("vehicle_physical", "float32", "node", "cortex-m0")]
REMOTES = [
    (name, "float32", "remote", "cortex-m4")
    for name in ("vehicle", "three_tank", "battery", "ltv_sensors", "roll_rate", "tracking")
]


def row(name, number, side, target):
    budget = measure(export(bundled_design(name), Options(number)).files, side, target)
    sizes = (f"{size:,}" for size in (budget.flash, budget.ram))
    return name, side, target, number, *sizes, f"{max(budget.costs):,} {budget.unit}"


if __name__ == "__main__":
    columns = ("case", "side", "target", "number", "flash, B", "RAM with stack, B", "worst step")
    show_table(columns, [row(*build) for build in NODES + REMOTES])
