"""A plant that fails an assumption is told which, and what would help."""

import numpy as np
import pytest

from synth.errors import Infeasible, InputError
from tests.methods.attack_robust.plants import battery, claims, designed, random_tables, simulate

CHAIN = {"A": [[0.5, 1, 0], [0, 0.5, 1], [0, 0, 0.5]], "C": [[1, 0, 0], [0, 1, 0]]}
PAIR = {"A": [[0.5, 0], [0, 0.8]], "C": [[1, 0], [0, 1]]}
IDENTITY = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
PAPER = ((1, 0, -2), (0, 1, -2), (0, 0, 1))


def case(plant, disturbance, fault):
    return {"plant": plant, "disturbance": {"B": disturbance}, "fault": fault, "noise": {"Q": 0.1, "R": 0.1}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            case(CHAIN, [0, 0, 1], {"D": [1, 0]}),
            r"Assumption 1 fails: rank\(C Bd\) = 0 but rank\(Bd\) = 1.*Measure",
        ),
        (case(PAIR, [[1, 0], [0, 1]], {"D": [1, 0]}), "no measurement is free of it. Add a sensor"),
        (
            # The first output is (z - 2) / z^2 times the disturbance, and the second sees another state.
            case(
                {"A": [[0, 1, 0], [0, 0, 0], [0, 0, 0.5]], "C": [[-2, 1, 0], [0, 0, 1]]},
                [0, 1, 0],
                {"D": [0, 1]},
            ),
            "Assumption 2 fails.* at z = 2,",
        ),
        (
            case({"A": np.diag([0.5, 0.5, 1.5]), "C": CHAIN["C"]}, [1, 0, 0], {"D": [0, 1]}),
            "not detectable.*z = 1.5",
        ),
        (
            case(PAIR, [0.3, 0.7], {"names": ["seen", "mimic"], "B": [[1, 0.9], [0, 2.1]]}),
            "responds to 'mimic': .*Add a sensor",
        ),
    ],
)
def test_assumptions(tables, message):
    with pytest.raises(Infeasible, match=message):
        designed(tables)


def test_a_fault_that_only_its_size_tells_from_the_disturbance_is_estimated_with_it_as_noise():
    tables = case(PAIR, [1, 0], {"names": ["drive", "sensor"], "B": [[1, 0], [1, 0]], "D": [[0, 0], [0, 1]]})
    design = designed(tables)
    assert design.parameters.estimation.disturbance == "noise"
    trace = design.run(*simulate(design.model, 3000, f=[2.0, -1.0], noisy=False))
    assert trace.fault_estimate[-1] == pytest.approx([2, -1], abs=1e-3)
    assert "each of drive, sensor looks" in claims(design)["faults estimable"].detail
    with pytest.raises(Infeasible, match=r"'drive', 'sensor' cannot be estimated.*estimator = \"noise\""):
        designed(tables, estimator="decoupled")


def test_an_offset_on_an_integrator_is_detected_but_not_estimated():
    fault = {"names": ["offset", "other"], "D": [[1, 0], [0, 1]]}
    tables = {"plant": PAIR | {"A": [[1, 0], [0, 0.5]]}, "noise": {"Q": 0.01, "R": 0.01}, "fault": fault}
    design = designed(tables)
    trace = design.run(*simulate(design.model, 60, f=np.outer(np.arange(60) >= 30, [5, 0]), noisy=False))
    assert trace.alarm[30] and trace.fault_estimate is None
    assert "When constant, offset looks" in claims(design)["faults estimable"].detail
    with pytest.raises(
        Infeasible, match=r": 'offset' cannot be estimated: the rank condition fails at z = 1"
    ):
        designed(tables, estimator="noise")


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"T": PAPER}, InputError, "detector.S: T and S go together"),
        ({"T": ((1, 0), (0, 1)), "S": PAPER}, InputError, "detector.T: the shape is 2x2"),
        ({"T": (PAPER[0],) * 3, "S": PAPER}, InputError, "detector.T: the matrix is singular"),
        ({"T": IDENTITY, "S": IDENTITY}, Infeasible, "detector.T: T Bd must begin with"),
        ({"T": PAPER, "S": IDENTITY}, Infeasible, r"detector.S: S C T\^-1 must be diag"),
        ({"fault_variance": -1}, InputError, "detector.fault_variance: a value is out of range"),
        ({"fault_variance": 1e-40}, Infeasible, "detector.fault_variance: no stable fault estimator"),
        (
            {"variant": "published", "tau": (1, 2)},
            InputError,
            "detector.tau: the shape is 1x2 but must be 1x15",
        ),
        ({"variant": "published", "rho": 0}, InputError, "detector.rho: a value is out of range"),
        ({"variant": "published", "rho": "best"}, InputError, 'detector.rho: .*"auto"'),
        ({"defence": "compensated", "attack": 1}, Infeasible, "every packet is forged"),
    ],
)
def test_settings(settings, error, message):
    with pytest.raises(error, match=message):
        battery(**settings)


def test_an_unstable_plant_is_compensated_within_its_sensors_range():
    tables = random_tables(0, radius=1.1) | {"channel": {"attack_probability": 0.1}}
    with pytest.raises(Infeasible, match=r"detector\.output_bound"):
        designed(tables, defence="compensated")
    assert claims(designed(tables, defence="compensated", output_bound=10))["error bound"].verdict == "proved"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"trigger": {"kind": "relative", "delta": 0.1}}, "can move unsent"),
        ({"channel": {"attack_probability": 0.1, "attack_signal": ["k"] * 4}}, "channel.attack_bound"),
    ],
)
def test_no_bound_is_stated_for_what_has_none(more, message):
    with pytest.raises((Infeasible, InputError), match=message):
        designed(random_tables(0) | more, defence="compensated")


def test_the_paper_has_no_output_disturbance():
    with pytest.raises(Infeasible, match=r"disturbance\.D: the paper's model"):
        designed(random_tables(0, direct=1), variant="published")
