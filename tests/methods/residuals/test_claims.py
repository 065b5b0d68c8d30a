"""The checker catches each constant that is too small, and copes with awkward generators."""

import copy
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import tf2ss

import synth
from synth import build_case
from synth.errors import Infeasible
from synth.methods.residuals import Generator, bound_residuals, certain_amplitudes
from tests.methods.residuals.support import envelope_verdict, hostile_runs, random_case, two_speeds, vehicle
from verify.claims import Malformed
from verify.methods.envelope import check_envelope
from verify.methods.envelope.sums import Response
from verify.reading import Part


@cache
def document(name):
    makers = {
        "vehicle": vehicle,
        "two speeds": two_speeds,
        "rich": lambda: vehicle(
            plant__x0_bound=0.1,
            trigger__kind="send-on-delta",
            trigger__delta=2.0,
            noise__R=1e-4,
            detector__start="known",
        ),
        "ringing": lambda: synth.design(
            build_case(
                {"A": [[0.9, 0.4], [-0.4, 0.9]], "C": [[1, 0]]},
                disturbance={"B": [[0.01, 0], [0, 0]], "D": [[0, 1]]},
                fault={"D": [[1]]},
                trigger={"kind": "send-on-delta", "delta": 0.1},
                detector={"method": "diagnostic-observer"},
            )
        ),
    }
    return json.loads(json.dumps(makers[name]().document()))


def failures(name, path, factor):
    changed = copy.deepcopy(document(name))
    *tables, key = (int(part) if part.isdigit() else part for part in path.split("."))
    holder = changed if tables[:1] in (["case"], ["model"]) else changed["parameters"]
    for table in tables:
        holder = holder[table]
    holder[key] = (np.array(holder[key]) * factor).tolist()
    parameters = Part(changed["parameters"])
    return [claim.name for claim in check_envelope(changed, parameters, parameters["envelope"]).failures]


@pytest.mark.parametrize(
    ("name", "path", "factor", "claim"),
    [
        *(("vehicle", f"envelope.level.{i}", 0.99, "envelope level") for i in range(2)),
        *(("vehicle", f"envelope.taps.{i}.{j}", 0.99, "envelope taps") for i in range(2) for j in range(2)),
        *(("vehicle", f"envelope.geometric.{i}", 0.99, "envelope taps") for i in range(2)),
        *(("vehicle", f"envelope.rounding.{i}", 0.99, "envelope rounding") for i in range(2)),
        *(("vehicle", f"envelope.reach.{i}", 0.99, "envelope after a loss") for i in range(2)),
        *(("vehicle", f"envelope.relations.{i}.level", 0.99, "parity relations") for i in range(8)),
        ("vehicle", "envelope.start.reach", 0.99, "envelope after a loss"),
        ("vehicle", "envelope.relations.0.rounding", 0.99, "parity relations"),
        ("vehicle", "envelope.relations.0.on_y.0.1", 1.0001, "parity relations"),
        ("vehicle", "envelope.relations.7.on_u.3", 0.999, "parity relations"),
        ("vehicle", "envelope.weights", 0.99, "envelope rounding"),
        ("vehicle", "envelope.ratio", 0.99, "envelope taps"),
        ("vehicle", "envelope.relative", 0.99, "transmission error"),
        ("vehicle", "envelope.decay", 0.9, "envelope rates"),
        ("vehicle", "envelope.memory", 0.98, "envelope rounding"),
        ("vehicle", "case.trigger.delta", 1.02, "transmission error"),
        ("vehicle", "model.bound", 1.01, "envelope level"),
        ("vehicle", "F.0.0", 1.0001, "envelope rounding"),
        ("vehicle", "O.0", 1.0001, "envelope rounding"),
        ("vehicle", "W", 1.01, "envelope level"),
        ("rich", "envelope.initial.0", 0.99, "envelope start"),
        ("rich", "envelope.absolute", 0.99, "transmission error"),
        ("rich", "envelope.quantile", 0.999, "envelope false-alarm rate"),
        ("rich", "model.R", 1.1, "envelope level"),
        ("two speeds", "envelope.initial", 0.9, "envelope start"),
        ("two speeds", "envelope.early.height", 0.99, "envelope start"),
        ("two speeds", "envelope.early.decay", 0.5, "envelope start"),
        ("two speeds", "envelope.early.decay", -1, "envelope rates"),
        ("ringing", "envelope.tail", 0.5, "envelope taps"),
    ],
)
def test_a_changed_number_is_caught(name, path, factor, claim):
    assert not failures(name, path, 1)
    assert claim in failures(name, path, factor)


@pytest.mark.parametrize("path", ["envelope.relations.3.lags", "envelope.settle"])
def test_a_damaged_envelope_is_malformed(path):
    with pytest.raises(Malformed):
        failures("vehicle", path, np.nan if "settle" in path else 0.75)


def test_an_unstable_plant_needs_its_gain_and_its_settling_time():
    design = synth.design(random_case(101, "residual-bank", 1.02, start="known"))
    envelope = design.parameters.envelope
    assert any("forgotten after" in line for line in envelope_verdict(design).assumed)
    for change in ({"K": 0 * envelope.K}, {"settle": 0}):
        assert envelope_verdict(design, envelope.model_copy(update=change)).failures


@pytest.mark.parametrize("pole", [0.5, -0.99, 1 - 1e-7])
def test_the_sum_over_a_single_pole_is_bounded_and_nearly_attained(pole):
    """The slowest leaves all but 1% of the sum to the tail."""
    total = Response(np.array([[pole]]), np.eye(1), abs(pole) ** 0.5).total(np.eye(1)).item()
    assert 1 <= total * (1 - abs(pole)) < 1.16


def with_generator(plant, generator, **tables):
    case = build_case(
        plant, fault={"D": np.eye(len(plant["C"]), 1)}, detector={"method": "diagnostic-observer"}, **tables
    )
    envelope = bound_residuals(case, generator, 1e-6)
    design = {"case": case.resolved(), "model": case.model.model_dump(mode="json")}
    parts = (Part(json.loads(record.model_dump_json())) for record in (generator, envelope))
    return envelope, check_envelope(design, *parts)


def test_a_generator_of_order_zero():
    empty = {name: [] for name in "TFOL"}
    generator = Generator(**empty, V=[[2, -1]], N=[[]], Q=[[]])
    plant = {"A": [[1.5]], "C": [[1], [2]]}
    envelope, verification = with_generator(
        plant, generator, disturbance={"D": np.eye(2), "bound": [0.1, 0.3]}
    )
    assert verification.verdict == "proved"
    assert envelope.level == pytest.approx([0.5], rel=0.002)


def test_a_companion_form_with_clustered_poles():
    """An open-loop observer of a positive system: the level is the gain at zero frequency."""
    denominator = np.poly(np.linspace(0.5, 0.9, 8))
    A, B, C, _ = tf2ss([denominator.sum()], denominator)
    generator = Generator(T=np.eye(8), F=A, O=np.zeros((8, 0)), L=0 * B, V=[[1]], N=C, Q=[[]])
    envelope, verification = with_generator({"A": A, "C": C}, generator, disturbance={"B": B})
    assert verification.verdict == "proved"
    assert 1 <= envelope.level[0] < 1.01


def test_a_trigger_level_next_to_one():
    assert envelope_verdict(vehicle(trigger__delta=0.999)).verdict == "proved"
    case = vehicle().case.replace({"trigger.delta": 1 - 2.0**-53})
    with pytest.raises(Infeasible, match=r"trigger\.delta"):
        bound_residuals(case, vehicle().parameters.observer, 1e-6)


def test_the_units_of_the_sensors_change_neither_thresholds_nor_certain_amplitudes():
    design = synth.design(
        vehicle().case.replace({"trigger": {"kind": "periodic"}, "disturbance.bound": 1e-6})
    )
    g, model, found = design.parameters.observer.folded(), design.model, []
    y, u = hostile_runs(design, np.random.default_rng(0), 40)
    for units in (np.ones((2, 1)), np.array([[1e6], [1e-6]])):
        scaled = {"plant.C": model.C, "plant.D": model.D, "disturbance.D": model.Dd, "fault.D": model.Df}
        case = design.case.replace({key: units * matrix for key, matrix in scaled.items()})
        generator = g.model_copy(update={"L": g.L / units.T, "V": g.V / units.T})
        envelope = bound_residuals(case, generator, 1e-6)
        parameters = design.parameters.model_copy(update=dict(generator, W=np.eye(2), envelope=envelope))
        trace = replace(design, case=case, parameters=parameters).run(y[0] * units.T, u)
        found.append(np.append(trace.extras["envelope"], certain_amplitudes(case, generator, envelope)))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_the_rows_of_separate_generators_keep_their_own_bounds():
    """Each row's sums are taken over its own block of F."""
    F, C = np.diag([0.5, -0.9, 0.99]), np.array([[1.0, 0, 0], [0, 1, 1], [0, 0, 0]])
    total = Response(F, C, 0.995).total(np.eye(3))
    exact = C / (1 - abs(F.diagonal()))
    assert (total >= exact).all()
    np.testing.assert_allclose(total, exact, rtol=1e-6, atol=1e-9)
