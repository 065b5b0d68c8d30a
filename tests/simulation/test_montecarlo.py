import tracemalloc

import numpy as np
import pytest

import synth
from synth import jit
from synth.simulation.montecarlo import measure
from synth.simulation.runs import play
from tests.support import CASES, bundled_design


@pytest.mark.parametrize(
    ("omega", "packets"), [([[1, 0], [0, 1]], (67.2, 71.1)), ([[2, 3], [3, 5]], (66.1, 70.9))]
)
def test_the_vehicles_traffic(omega, packets):
    """Means from an independent prototype; the paper's Table 2 is one draw from them."""
    design = synth.design(synth.read_case(CASES / "vehicle.toml").replace({"trigger.omega": omega}))
    for scenario, expected in zip(design.case.tables.scenario, packets, strict=False):
        figures = measure(design, scenario, 1000).figures
        assert 100 * figures["faulty_send_rate"].value == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("threshold", ["lmi", "envelope"])
def test_kernels_compiled_for_one_size_give_the_same_bits(threshold, monkeypatch):
    changes = {"detector.threshold": threshold, "channel": {"loss_probability": 0.05}}
    design = synth.design(synth.read_case(CASES / "vehicle.toml").replace(changes))
    general = play(design, design.case.tables.scenario[1], 20, 0)
    monkeypatch.setattr(jit, "_MANY_SAMPLES", 1)
    special = play(design, design.case.tables.scenario[1], 20, 0)
    np.testing.assert_array_equal(special.y, general.y)
    for part in ("sent", "residual", "statistic", "alarm", "suspended"):
        np.testing.assert_array_equal(getattr(special.trace, part), getattr(general.trace, part))


def test_memory_does_not_grow_with_the_runs():
    design, peaks = bundled_design("vehicle"), []
    scenario = design.case.tables.scenario[0]
    measure(design, scenario, 1)
    for runs in (5000, 50_000):
        tracemalloc.start()
        measure(design, scenario, runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
