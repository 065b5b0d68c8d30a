import json

import numpy as np
import pytest

import synth
import verify
from synth.analysis.patterns import Plant
from synth.analysis.relations import Relations
from synth.methods.residual_bank.observer import placed_gain
from synth.numerics.norms import System
from tests.analysis.plants import rod, textbook

BANK = {"method": "residual-bank"}


def proved(case):
    design = synth.design(case)
    assert verify.check(design.document()).failures == []
    return design.parameters


@pytest.mark.parametrize(("name", "key"), [("yuan1997", "least_orders_weak"), ("xiong_saif2000_ex1", None)])
def test_filters_have_the_published_least_orders(name, key):
    """Euler's model has the structure of the continuous plant; the held one does not."""
    case, published = textbook(name)
    detector = BANK | {"structure": published["weak_specs"], "least_sensitivity": 0}
    A = np.eye(4) + case.tables.plant.A / 64
    orders = proved(case.replace({"plant.time": "discrete", "plant.A": A, "detector": detector})).orders
    assert list(orders) == (published[key] if key else [it["least_order"] for it in published["per_spec"]])


def test_example_5_2_is_refused_by_name_unless_the_disturbance_is_attenuated():
    with pytest.raises(synth.Infeasible, match=r"detect f1\."):
        synth.design(textbook("varga_ex5_2", detector=BANK)[0])
    assert proved(textbook("varga_ex5_2", detector=BANK | {"decouple": []})[0]).decoupled == ()


def test_example_5_4_is_the_published_filter_of_order_1():
    case, _ = textbook("varga_ex5_4", dt=1e-3, detector=BANK | {"poles": "exp(-3 * 0.001)"})
    g, s = proved(case).generator, 1j * np.array([0, 1, 5])
    assert g.F.shape == (1, 1)
    Q = System(g.F, np.hstack([g.L, g.O]), -g.N, np.hstack([g.V, -g.Q])).response(s.imag * 1e-3)[:, 0]
    published = np.array([0 * s, s - 3, -(s + 2)]).T / (s + 3)[:, None]
    np.testing.assert_allclose(Q / -Q[0, 1], published, atol=5e-3)


def test_the_guides_gaps():
    case, published = textbook("fditools_guide_ex8_ex11", dt=0.01, detector=BANK)
    parameters = proved(case)
    assert parameters.structure.tolist() == published["isolation"]["specs"]
    np.testing.assert_allclose(parameters.gaps, [1.5, np.inf, 1], rtol=1e-3)


def test_chen_and_pattons_residual_ignores_an_unknown_input_of_any_size():
    design = synth.design(textbook("chen_patton_uio", fault={"D": [[1], [0]]}, detector=BANK)[0])
    model, x, y = design.model, np.zeros(3), []
    for d in 1e3 * np.random.default_rng(0).normal(size=100):
        y.append(model.C @ x)
        x = model.A @ x + model.Bd[:, 0] * d
    assert not design.run(y).alarm.any()
    assert design.run(y + np.outer(np.arange(100) >= 50, [1, 0])).alarm[-1]


def test_deadbeat_placement(reference):
    data = json.loads((reference / "pitfalls" / "deadbeat_placement.json").read_text())
    A, C, poles = (np.array(data["input"][key], dtype=float) for key in ("A", "C", "poles"))
    relations = Relations.of(Plant(A, C, np.zeros((3, 0)), np.zeros((3, 0)), continuous=False))
    space, gain = relations.state_space, placed_gain(relations, poles)
    T = relations.units.rate * space.to_state[:, :2]
    np.testing.assert_allclose(np.linalg.solve(T, gain @ space.to_output[:, 2:]), data["right_answer"]["L"])


def test_the_last_pole_is_repeated():
    case = synth.build_case(
        {"A": rod(3) / 4, "C": [[1, 0, 0]]}, fault={"D": 1}, detector=BANK | {"poles": [0.5, -0.2]}
    )
    np.testing.assert_allclose(np.poly(proved(case).generator.F), np.poly([0.5, -0.2, -0.2]), atol=1e-9)


def test_a_static_bank_survives_its_file():
    tables = {"fault": {"D": np.eye(3)}, "noise": {"R": 1e-4}, "disturbance": {"B": 1}}
    design = synth.design(synth.build_case({"A": 1, "C": [[1], [1], [1]]}, detector=BANK, **tables))
    document = json.loads(json.dumps(design.document()))
    assert design.parameters.orders == (0, 0, 0) and verify.check(document).failures == []
    assert synth.designs.from_document(document, "design.json").run([[5, 6, 5]]).isolated[0] == 1


def test_a_sampled_chain_keeps_its_sensitivity():
    """Sampling fills A with entries of every size, which must not lead the scaling astray."""
    plant, nodes = {"time": "continuous", "A": rod(20), "C": np.eye(20)[[0, 6, 12, 19]]}, np.eye(20)
    tables = {"fault": {"B": nodes[:, [0, 4, 10]]}, "noise": {"Q": 1e-6, "R": 1e-4}}
    assert proved(synth.build_case(plant, dt=0.1, detector=BANK, **tables)).gaps.min() > 1


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"poles": -3}, synth.InputError, "z-plane"),
        ({"decouple": [2]}, synth.InputError, "no disturbance 2"),
        ({"structure": [[1, 2]]}, synth.InputError, "neither 0 nor 1"),
        ({"structure": [[1, 0]]}, synth.InputError, "no row responds to f2"),
        ({"structure": [[1, 0], [0, 1]]}, synth.Infeasible, "row 1: .* ignores f2 can respond to f1"),
    ],
)
def test_refusals(settings, error, words):
    with pytest.raises(error, match=words):
        synth.design(textbook("varga_ex5_4", detector=BANK | settings)[0])
