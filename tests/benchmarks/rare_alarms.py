"""Checks a false-alarm rate of 1e-6 on a local dask cluster: python -m tests.benchmarks.rare_alarms"""

import time

from distributed import LocalCluster

import synth
from reports.numbers import estimate
from synth.simulation.montecarlo import measure
from synth.simulation.workers import workers

RUNS, STEPS = 200_000, 1000

if __name__ == "__main__":
    case = synth.build_case(
        {"A": [[0.9, 0.1], [0, 0.8]], "C": [[1, 0], [0, 1]]},
        noise={"Q": 0.01, "R": 0.1},
        fault={"D": [1, 0]},
        detector={"method": "kalman", "false_alarm_rate": 1e-6},
        scenario=[{"steps": STEPS}],
    )
    design = synth.design(case)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        workers(scheduler=cluster.scheduler_address) as mapper,
    ):
        start = time.perf_counter()
        rate = measure(design, case.tables.scenario[0], RUNS, mapper=mapper).figures["false_alarm_rate"]
        seconds = time.perf_counter() - start
    print(f"{estimate(rate.model_dump())} from {RUNS * STEPS:,} samples in {seconds:.0f} s")
