"""What sampling, and closing the loop, change in what a plant allows."""

import time
from collections.abc import Iterator

import numpy as np

from synth.analysis.observers import undetectable_modes
from synth.analysis.patterns import Enumeration, Plant, as_row, listed
from synth.analysis.relations import RoundedTest
from synth.analysis.structure import tolerant_test
from synth.case import Case


def changes(case: Case, written: Enumeration, seconds: float) -> Iterator[str]:
    """Warnings on how the model that methods design for differs from the one written."""
    plant, names = Plant.as_written(case), case.model.faults
    causes = ["sampling"] * plant.continuous + ["closing the loop"] * bool(case.model.control_law)
    if not causes:
        return
    after, designed = f"After {' and '.join(causes)}", Plant.as_designed_for(case)
    then = Enumeration.of(tolerant_test(designed), most=0)
    if plant.continuous:
        yield from _aliasing(plant, case.model.dt)
    if undetectable_modes(designed) and not undetectable_modes(plant):
        yield f"{after}, no output sees a mode that does not die out."
    if lost := written.detectable - then.detectable:
        yield f"{after}, no residual that ignores the disturbances sees {listed(lost, names)}."
    if lost := written.steady & then.detectable - then.steady:
        yield f"{after}, no such residual sees {listed(lost, names)} at zero frequency."
    for group in then.alike:
        if group <= written.detectable and not any(group <= known for known in written.alike):
            yield f"{after}, {listed(group, names)} cannot be told apart."
    if lost_rows := _lost_specifications(written, designed, seconds):
        yield (
            f"{after}, no residual achieves {len(lost_rows)} of the specifications, "
            f"such as {list(lost_rows[0])}."
        )
    gained = then.detectable - written.detectable
    gained = gained.union(*(group for group in written.alike if not any(group <= it for it in then.alike)))
    if gained:
        yield (
            f"{after}, more can be said about {listed(gained, names)} than the model as written allows. "
            "Do not rely on it unless the signals truly are constant between samples."
        )
    if plant.continuous and written.detectable and plant.disturbances[: len(plant.A)].any():
        yield (
            "The sampled residuals ignore a disturbance only as far as it is constant between samples. "
            "A residual-bank report gives the effect of one that is not."
        )


def _aliasing(plant: Plant, dt: float) -> Iterator[str]:
    modes = np.linalg.eigvals(plant.A) * dt
    # A mode that dies out within a sample leaves nothing to alias.
    fast = modes.imag[(modes.imag >= np.pi * (1 - 1e-9)) & (modes.real > -3)] / dt
    if len(fast):
        yield (
            f"Sampling aliases {len(fast)} of the plant's oscillations, the fastest at "
            f"{fast.max():.4g} rad/s. A dt below {np.pi / fast.max():.3g} s resolves them all."
        )


def _lost_specifications(written: Enumeration, designed: Plant, seconds: float) -> list[tuple[int, ...]]:
    test, count, deadline = RoundedTest(designed), designed.fault_count, time.process_time() + seconds
    return [
        as_row(pattern.seen, count)
        for pattern in written.patterns
        if time.process_time() < deadline
        and not pattern.seen <= test(tuple(sorted(set(range(count)) - pattern.seen))).seen
    ]
