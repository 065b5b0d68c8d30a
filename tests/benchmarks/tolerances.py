"""The table of docs/guide/tolerances.md: `python -m tests.benchmarks.tolerances`."""

import time

import verify
from synth.cli.console import show_table
from tests.methods.tolerant.plants import CAR, DRIVE, MOTOR, SLALOM, THREE_MASSES, usually_found

ROWS = {
    "car, held": (CAR, SLALOM, 41),
    "car": (CAR.but(held=False), SLALOM, 41),
    "car, every sample sent": (CAR.but(held=False, tables={}), SLALOM, 41),
    "car, tyres varying": (CAR.but(held=False, varying=("Cv", "Ch")), SLALOM, 41),
    "car, input_lag = 1": (CAR.but(held=False, lag=1), SLALOM, 41),
    "motor, held": (MOTOR, DRIVE, 150),
    "motor": (MOTOR.but(held=False), DRIVE, 150),
    "three masses": (THREE_MASSES, DRIVE / 6, 150),
}


def row(name, plant, u, onset):
    start = time.process_time()
    design = plant.design()
    verdict = verify.check(design.document()).verdict
    seconds = time.process_time() - start
    sizes = [usually_found(plant, design, scale * u, onset) for scale in (0, 1)]
    certain = design.method.certain_amplitudes(design)[0]
    return name, *(f"{size:.2g}" for size in (*sizes, certain)), verdict, f"{seconds:.1f}"


if __name__ == "__main__":
    columns = ("plant", "usual, at rest", "usual, moving", "certain, at rest", "proof", "CPU s")
    show_table(columns, [row(name, *run) for name, run in ROWS.items()])
