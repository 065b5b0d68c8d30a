"""The exported C, in float32, on the same hard runs as Python."""

import numpy as np
import pytest

from synth.export import Options, export
from tests.export.support import assert_check_passes, budget, exported
from tests.export.test_extremes import player
from tests.methods.tolerant.plants import hard_runs, random_plant, watch


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_corner_alarms_in_c_and_a_wider_box_does(seed, tmp_path):
    plant = random_plant(seed)
    design = plant.design(scenario=[{"input": ["20 * sin(0.2 * k)"], "fault": ["20 * (k > 100)"]}])
    firmware = export(design, Options("float32"))
    assert_check_passes(firmware, tmp_path / "vectors", "check", "OPTIMISE=")
    play = player(firmware, tmp_path / "runs")

    def alarms(y, u):
        return np.array([play(np.hstack([run, u]).astype(np.float32))[1].any() for run in y])

    assert not alarms(*hard_runs(plant, seed, repeats=1)).any()
    y, u = hard_runs(plant, seed, width=4, repeats=1)
    y = y[::3]
    shares, found = watch(design, y, u).statistic.max(axis=1), alarms(y, u)
    assert found.any() and found[shares > 1.05].all() and not found[shares < 0.95].any()


def test_the_car_runs_on_the_cortex_m0():
    measured = budget(exported("vehicle_physical", "float32"), "node", "cortex-m0")
    assert measured.flash <= 32 * 1024 and measured.ram <= 16 * 1024 and max(measured.costs) <= 400_000
