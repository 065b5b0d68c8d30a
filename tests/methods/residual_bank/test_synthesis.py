import json
import re

import numpy as np
import pytest
from scipy.linalg import block_diag

import synth
import verify
from synth.contract import Effort
from synth.methods.residual_bank.isolation import amplitudes
from synth.methods.residual_bank.residual import Designer
from synth.numerics.norms import System
from tests.analysis.plants import rod, sparse_plant, textbook

BANK = {"method": "residual-bank"}


def proved(case):
    design = synth.design(case)
    assert verify.check(design.document()).failures == []
    return design.parameters


def euler(case, **settings):
    A = np.eye(4) + case.tables.plant.A / 64
    return case.replace({"plant.time": "discrete", "plant.A": A, "detector": BANK | settings})


def with_sensor_faults(plant, actuators, **tables):
    p, n = np.shape(plant["C"])
    B, D = np.split(block_diag(np.eye(n)[:, actuators], np.eye(p)), [n])
    return synth.build_case(plant, fault={"B": B, "D": D}, **{"detector": BANK} | tables)


@pytest.mark.parametrize(("name", "key"), [("yuan1997", "least_orders_weak"), ("xiong_saif2000_ex1", None)])
def test_filters_have_the_published_least_orders(name, key):
    """Euler's model has the structure of the continuous plant; the held one does not."""
    case, published = textbook(name)
    orders = proved(euler(case, structure=published["weak_specs"])).orders
    assert list(orders) == (published[key] if key else [it["least_order"] for it in published["per_spec"]])


def test_yuans_bank_has_the_published_order_when_its_poles_are_shared():
    case, published = textbook("yuan1997")
    g = proved(euler(case, structure=published["weak_specs"], poles=0.5)).generator
    markov = [g.N @ np.linalg.matrix_power(g.F, k) @ np.hstack([g.L, g.O]) for k in range(7)]
    hankel = np.block([markov[k : k + 4] for k in range(4)])
    assert len(g.F) == published["bank_order_stacked"]
    assert np.linalg.matrix_rank(hankel, rtol=1e-12) == published["bank_order_shared_poles"]


def test_a_row_that_only_sampling_rules_out_is_refused_as_such():
    case, published = textbook("yuan1997")
    with pytest.raises(synth.Infeasible, match=r"row 1: .* once the plant is sampled"):
        synth.design(case.replace({"detector": BANK | {"structure": published["weak_specs"]}}))


def test_an_order_above_the_least_is_reported():
    """The first sensor is static, and sees next to nothing of the fault."""
    plant, fault = {"A": 0.5, "C": [[0], [1]]}, {"D": [[1e-3], [1]]}
    for share, order in ((0.25, 1), (0, 0)):
        detector = BANK | {"least_sensitivity": share}
        design = synth.design(synth.build_case(plant, fault=fault, noise={"R": 1e-4}, detector=detector))
        table = next(it for it in design.method.exhibits(design, Effort(0, 0)) if it.title == "Residuals")
        assert table.rows[0][1:3] == (order, 0)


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
    plant = {key: data["input"][key] for key in "AC"}
    g = proved(synth.build_case(plant, fault={"D": 1}, detector=BANK | {"poles": 0})).generator
    np.testing.assert_allclose(np.linalg.solve(g.T, g.L), data["right_answer"]["L"])


@pytest.mark.parametrize("pole", [0, 0.99])
def test_poles_far_from_the_plants_are_placed_exactly(pole):
    plant = {"time": "continuous", "A": rod(5), "C": np.eye(1, 5)}
    case = synth.build_case(
        plant, dt=1e-3, fault={"D": 1}, noise={"R": 1e-4}, detector=BANK | {"poles": pole}
    )
    assert not np.linalg.matrix_power(proved(case).generator.F - pole * np.eye(5), 5).any()


def test_the_last_pole_is_repeated():
    case = synth.build_case(
        {"A": rod(3) / 4, "C": [[1, 0, 0]]}, fault={"D": 1}, detector=BANK | {"poles": [0.5, -0.2]}
    )
    np.testing.assert_allclose(np.poly(proved(case).generator.F), np.poly([0.5, -0.2, -0.2]), atol=1e-9)


def test_a_static_bank_survives_its_file(tmp_path):
    tables = {"fault": {"D": np.eye(3)}, "noise": {"R": 1e-4}, "disturbance": {"B": 1}}
    design = synth.design(synth.build_case({"A": 1, "C": [[1], [1], [1]]}, detector=BANK, **tables))
    document = json.loads(json.dumps(design.document()))
    assert design.parameters.orders == (0, 0, 0) and verify.check(document).failures == []
    (tmp_path / "design.json").write_text(json.dumps(document))
    assert synth.load(tmp_path).run([[5, 6, 5]]).isolated[0] == 1


def test_a_sampled_chain_keeps_its_sensitivity():
    """Sampling fills A with entries of every size, which must not lead the scaling astray."""
    plant, nodes = {"time": "continuous", "A": rod(20), "C": np.eye(20)[[0, 6, 12, 19]]}, np.eye(20)
    tables = {"fault": {"B": nodes[:, [0, 4, 10]]}, "noise": {"Q": 1e-6, "R": 1e-4}}
    assert proved(synth.build_case(plant, dt=0.1, detector=BANK, **tables)).gaps.min() > 1


def test_a_fault_far_from_the_sensors_can_be_ignored():
    """Its column of the sampled plant is all but zero where the residual's row is large."""
    plant = {"time": "continuous", "A": rod(10), "C": np.eye(10)[[7, 8]]}
    case = with_sensor_faults(plant, [0], dt=0.1, noise={"Q": 1e-6, "R": 1e-4})
    assert proved(case).structure.tolist() == (1 - np.eye(3)).tolist()


def test_random_plants_give_proved_banks_or_name_a_hidden_fault():
    """With disturbances on the sensors too, and whole numbers that make ranks drop."""
    for plant in map(sparse_plant, range(30)):
        n, time = len(plant.A), "continuous" if plant.continuous else "discrete"
        entries = {"disturbance": plant.disturbances, "fault": plant.faults}
        tables = {key: {"B": entry[:n], "D": entry[n:]} for key, entry in entries.items() if entry.size}
        matrices = {"time": time, "A": plant.A / 4, "C": plant.C}
        try:
            proved(synth.build_case(matrices, dt=0.1, noise={"R": 1e-4}, detector=BANK, **tables))
        except synth.Infeasible as refusal:
            assert re.search("no output|can detect", str(refusal))


def test_a_residual_that_rounding_swamps_costs_isolation_only(monkeypatch):
    def design(self, pattern, intact=Designer.design):
        if 0 not in pattern.seen:
            raise synth.Infeasible("swamped")
        return intact(self, pattern)

    monkeypatch.setattr(Designer, "design", design)
    case = with_sensor_faults({"A": 0.5, "C": [[1], [1]]}, [], noise={"R": 1e-4})
    claims = {claim.name: claim.verdict for claim in verify.check(synth.design(case).document()).claims}
    assert (claims["fault f1 isolable"], claims["fault f2 isolable"]) == ("proved", "refuted")
    assert claims["fault f2 detectable"] == "proved"


def test_too_large_a_bank_is_refused_before_any_residual_is_designed(monkeypatch):
    random = np.random.default_rng(0)
    plant = {"A": random.normal(size=(60, 60)) / 10, "C": random.normal(size=(2, 60))}
    monkeypatch.delattr(Designer, "design")
    with pytest.raises(synth.Infeasible, match=r"17 of the bank's residuals need 1003 states"):
        synth.design(with_sensor_faults(plant, range(20), noise={"R": 1e-4}))


def test_the_sensors_units_do_not_change_the_minimum_amplitudes():
    def least(units):
        C = units[:, None] * np.array([[1, 0], [0, 1], [1, 1]])
        tables = {"fault": {"D": np.diag(units)}, "noise": {"R": np.diag(1e-4 * units**2)}}
        case = synth.build_case({"A": [[0.9, 0.1], [0, 0.8]], "B": [0, 1], "C": C}, detector=BANK, **tables)
        return amplitudes(synth.design(case))[0]

    np.testing.assert_allclose(least(np.array([1e-6, 1, 1e6])), least(np.ones(3)), rtol=0.02)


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
