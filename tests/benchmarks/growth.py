"""Time and memory of the Monte Carlo at the usual size, and at ten times it."""

import tracemalloc

import numpy as np

import synth
from synth.simulation.montecarlo import measure
from tests.benchmarks.timing import seconds


def cost(runs, steps, states):
    """Seconds, and the most megabytes allocated at once."""
    random = np.random.default_rng(0)
    case = synth.build_case(
        {
            "A": 0.7 * np.linalg.qr(random.standard_normal((states, states)))[0],
            "C": random.standard_normal((2, states)),
        },
        disturbance={"B": random.standard_normal((states, 3)), "D": np.eye(2, 3)},
        fault={"D": [1, 0]},
        trigger={"kind": "relative", "delta": 0.01, "max_interval": 6},
        detector={"method": "diagnostic-observer"},
        scenario=[{"steps": steps, "fault": "100 * (k > 40)"}],
    )
    design = synth.design(case)
    time = seconds(lambda: measure(design, case.tables.scenario[0], runs), repeats=1)
    tracemalloc.start()
    measure(design, case.tables.scenario[0], runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak / 2**20


def rows():
    for size in ((10_000, 100, 2), (100_000, 100, 2), (10_000, 1000, 2), (10_000, 100, 20)):
        time, megabytes = cost(*size)
        yield (*size, f"{time:.2f}", f"{megabytes:.1f}")
