import numpy as np
import pytest

import synth
from verify.origin import check_origin

COPIED = ("x0", "x0_bound", "y0", "dt")
CONTROLLERS = [
    None,
    {"kind": "state-feedback", "K": [[1, 0.5]]},
    {"kind": "output-feedback", "K": [[0.3, 0.1]]},
    {"kind": "state-space", "A": [[-0.5]], "B": [[1, 2]], "C": [[0.1]], "D": [[0.2, 0]]},
    {"kind": "lqr"},
    {"kind": "lqg"},
    {"kind": "pid", "Kp": 2, "Ki": 0.5, "Kd": 0.1, "Tf": 0.03, "detector_input": "reference"},
]


def stored(case):
    return {"case": case.resolved(), "model": case.model.model_dump(mode="json")}


def small_design(time, controller):
    plant = {"A": [[0.1, 1], [-2, -0.3]], "B": [[0.2], [1]], "C": [[1, 0.5], [0, 1]], "D": [[0.1], [0]]}
    return stored(
        synth.build_case(
            plant | {"time": time, "dt": 0.1, "x0": [1, 2], "x0_bound": [1, 1], "y0": [1, 1]},
            disturbance={"B": [[1], [1]], "D": [[1], [0]], "bound": [2]},
            noise={"Q": [1, 2], "R": [3, 4], "P0": [1, 1]},
            fault={"B": [[1], [0]], "D": [[1], [1]]},
            **({"controller": controller} if controller else {}),
        )
    )


def verdict(design):
    return check_origin(design).verdict


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("controller", CONTROLLERS, ids=lambda table: table and table["kind"])
def test_an_edit_of_either_the_case_or_the_model_is_caught(time, controller):
    design = small_design(time, controller)
    assert verdict(design) == "proved"
    case, model = design["case"], design["model"]
    places = [(model, key) for key in (*"ABCDQR", "Bd", "Dd", "Bf", "Df", "P0", "bound", *COPIED)]
    places += [(case["plant"], key) for key in (*"ABCD", *COPIED)]
    places += [(case[table], key) for table in ("disturbance", "noise", "fault") for key in case[table]]
    if controller:
        places += [(case["controller"], key) for key in controller if key not in ("kind", "detector_input")]
        places += [
            (model["control_law"], key) for key, value in model["control_law"].items() if np.any(value)
        ]
    for table, key in places:
        if key not in ("names", "held"):
            original = table[key]
            table[key] = (np.array(original) * (1 + 1e-7)).tolist()
            assert verdict(design) == "refuted", key
            table[key] = original


def test_a_loop_that_is_watched_from_the_applied_input_has_the_plants_own_model():
    design = small_design("continuous", {"kind": "pid", "Kp": 2, "limits": [-1, 1]})
    assert design["model"] == small_design("continuous", None)["model"]
    assert verdict(design) == "proved"
    design["model"] = small_design("continuous", CONTROLLERS[2])["model"]
    assert verdict(design) == "refuted"


@pytest.mark.parametrize("seed", range(8))
def test_stiff_plants_in_any_units(seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(5, 5)) * (random.random((5, 5)) < 0.6) - np.diag(10 ** random.uniform(-1, 5, 5))
    units = 10 ** random.uniform(-12, 12, 5)
    G = random.normal(size=(5, 2)) / units[:, None]
    plant = {"time": "continuous", "dt": 0.1, "A": A * units / units[:, None], "B": G, "C": units}
    design = stored(synth.build_case(plant, noise={"Q": G @ G.T}))
    assert verdict(design) == "proved"
    design["model"]["B"][units.argmax()][0] *= 1.001
    assert verdict(design) == "refuted"


def test_forward_euler_is_not_taken_for_the_exponential():
    design = small_design("continuous", None)
    design["model"]["A"] = (np.eye(2) + 0.1 * np.array(design["case"]["plant"]["A"])).tolist()
    (claim,) = check_origin(design).claims
    assert claim.verdict == "refuted" and "model.A" in claim.detail


def test_a_plant_too_stiff_to_enclose_is_undecided():
    plant = {"time": "continuous", "dt": 1, "A": [[-1e30]], "C": [[1]]}
    assert verdict(stored(synth.build_case(plant))) == "undecided"
