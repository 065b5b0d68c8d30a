"""Each statistical detector's rate in long, independent runs: python -m tests.benchmarks.lasting_rates

Words on the command line pick detectors by name.
"""

import sys

from synth.cli.console import show_table
from tests.methods.rigs import PLANTS, designed, readings, watched
from tests.methods.test_lasting import DETECTORS, SHORT

RATE, RUNS, STEPS, SETTLED = 0.001, 200, 12_000, 2000


def rows():
    for plant in ("slow", "hidden speed"):
        y = readings(PLANTS[plant], RUNS, STEPS, spread=1000, u=1)
        for name, detector in DETECTORS.items():
            if len(sys.argv) > 1 and not any(word in name for word in sys.argv[1:]):
                continue
            design = designed(PLANTS[plant] | SHORT, **detector, false_alarm_rate=RATE)
            alarm = watched(design, y, u=1).alarm
            early, late = alarm[:, :SETTLED].mean() / RATE, alarm[:, SETTLED:].mean(axis=1) / RATE
            yield plant, name, f"{early:.2f}", f"{late.mean():.2f} ± {2 * late.std() / RUNS**0.5:.2f}"


if __name__ == "__main__":
    show_table(("plant", "detector", "first samples / stated", "later / stated"), list(rows()))
