"""The gain is chosen for the stated sizes, whatever the units; and plants that are not stable."""

import numpy as np
import pytest

import synth
import verify
from synth import build_case
from tests.methods.residuals.support import hostile_runs, random_case, watch
from tests.support import cli


def heater(size=None, folded=False, reading=1.0):
    """A slow room with two thermometers. `folded` writes the bounds into the columns."""
    bound, scale = np.array([2, 0.1, 0.3]), np.array([[reading], [1]])
    columns = bound if folded else 1
    return build_case(
        {"A": [[0.9, 0], [0.05, 0.95]], "B": [[0.1], [0]], "C": scale * [[0, 1], [0.2, 0.8]]},
        disturbance={
            "B": np.array([[0.1, 0, 0], [0, 0, 0]]) * columns,
            "D": scale * np.eye(2, 3, 1) * columns,
        }
        | {"bound": bound / columns},
        fault={"B": [[0.1, 0], [0, 0]], "D": scale * [[0, 1], [0, 0]], "names": ["valve", "sensor"]}
        | ({"size": size} if size else {}),
        detector={"method": "diagnostic-observer", "parity": False},
    )


def certain(case):
    design = synth.design(case)
    assert not [c for c in verify.check(design.document()).failures if "found in time" not in c.name]
    return design.method.certain_amplitudes(design)


def test_the_same_physics_gets_the_same_design():
    sizes = [6, 0.7]
    assert certain(heater(sizes, folded=True, reading=1e3)) == pytest.approx(certain(heater(sizes)), rel=0.01)


def test_the_fault_that_is_hardest_to_find_gets_its_way():
    for_valve, for_sensor = certain(heater([1, 100])), certain(heater([100, 0.1]))
    papers = np.array([certain(heater()), certain(heater(folded=True))])
    assert for_valve[0] <= papers[:, 0].min() and for_sensor[1] <= papers[:, 1].min()
    assert for_valve[0] < 0.9 * for_sensor[0] and for_sensor[1] < 0.9 * for_valve[1]
    assert for_valve[0] > 2 * 2  # The disturbance enters as the valve's fault does.


def test_without_sizes_the_paper_s_gain_stays_and_a_much_better_one_is_mentioned():
    raw, folded = synth.design(heater()), synth.design(heater(folded=True))
    assert "sources" not in raw.certificates["riccati"]
    (sentence,) = raw.method.advice(raw)
    assert "sensor of about" in sentence and not folded.method.advice(folded)


def test_a_weighting_that_the_case_did_not_ask_for_is_refuted():
    document = synth.design(heater([6, 0.7])).document()
    del document["case"]["fault"]["size"]
    assert [claim.name for claim in verify.check(document).failures] == ["L optimal"]


@pytest.mark.parametrize(("seed", "radius"), [(1, 1.0), (2, 1.03), (3, 1.0), (4, 1.03), (5, 1.0)])
def test_a_plant_that_is_not_stable_needs_no_controller(seed, radius):
    design = synth.design(random_case(seed, radius=radius))
    assert verify.check(design.document()).verdict == "proved" and design.parameters.gamma_d is None
    assert 0.5 < watch(design, *hostile_runs(design, np.random.default_rng(seed))).statistic.max() <= 1


def test_an_integrator_that_nothing_disturbs_is_still_observed():
    case = build_case(
        {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "C": [[1, 0]]},
        disturbance={"D": [[1]], "bound": 0.01},
        fault={"B": [[0], [0.1]]},
        detector={"method": "diagnostic-observer"},
    )
    assert certain(case)[0] < 0.5


def test_the_paper_s_threshold_needs_a_stable_plant():
    with pytest.raises(synth.Infeasible, match="has no gammas"):
        synth.design(
            build_case(
                {"A": [[1.03]], "C": [[1]]},
                fault={"D": [[1]]},
                detector={"method": "diagnostic-observer", "threshold": "lmi"},
            )
        )


def test_the_summary_gives_the_advice(tmp_path):
    design = synth.design(heater())
    design.save(tmp_path)
    said = " ".join(cli("simulate", tmp_path, "--runs", 0).output.split())
    assert f"Advice (computed): {design.method.advice(design)[0]}" in said
