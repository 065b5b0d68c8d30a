"""Prints every ratio with its target. Words on the command line pick benchmarks by name."""

import sys

from threadpoolctl import threadpool_limits

from synth.cli.console import show_table
from tests.benchmarks import growth, lmi_speed, nonlinear, peers, startup

# name, peer, how to measure, and the least ratio of the peer's time to ours that we aim at
BENCHMARKS = [
    ("vehicle Monte Carlo, RMS threshold", "python-control", peers.vehicle_rms, 1000),
    ("vehicle Monte Carlo, envelope and all figures", "python-control", peers.vehicle_envelope, 300),
    ("nonlinear Monte Carlo", "python-control", nonlinear.cell, 200),
    ("IMM", "filterpy", peers.imm, 300),
    ("Kalman replay", "filterpy", peers.kalman_replay, 100),
    ("20-state design", "cvxpy with Clarabel", lmi_speed.measure, 10),
    ("synth --help", "import typer", startup.help_screen, 1 / 5),
    ("synth design cases/vehicle.toml", "importing its dependencies", startup.main_job, 1 / 2),
]


def wanted(name):
    return len(sys.argv) == 1 or any(word in name for word in sys.argv[1:])


def duration(seconds):
    return (
        f"{seconds * 1e6:.3g} us"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def compare(name, peer, measure, target):
    print(f"{name} ...", file=sys.stderr)
    ours, theirs = measure()
    if target < 1:
        ratio, aim = f"{ours / theirs:.2f} times as long", f"at most {1 / target:g}"
    else:
        ratio, aim = f"{theirs / ours:.0f} times as fast", f"at least {target}"
    return (
        name,
        duration(ours),
        peer,
        duration(theirs),
        ratio,
        aim,
        "met" if theirs / ours >= target else "MISSED",
    )


with threadpool_limits(1):
    rows = [compare(*benchmark) for benchmark in BENCHMARKS if wanted(benchmark[0])]
    show_table(("benchmark", "ours", "peer", "peer's", "ratio", "target", ""), rows)
    if wanted("growth"):
        print()
        show_table(("runs", "steps", "states", "seconds", "peak MB"), list(growth.rows()))
