"""The checker's own reading of equations, transfer functions and dead times."""

import pytest

import synth
from tests.case.test_equations import TABLES, TANK, TEXTS
from verify.origin import check_origin

COLUMN = {
    "time": "continuous",
    "dt": 0.1,
    "input_delay": [0, 0.25],
    "transfer": [["12.8*exp(-s)/(16.7*s + 1)", "s/(s^2 + s)"], ["6.6*exp(-700.03*s)/(10.9*s + 1)", 0]],
}


def verdict(case, edit=lambda design: None):
    design = {"case": case.resolved(), "model": case.model.model_dump(mode="json")}
    edit(design)
    return check_origin(design).verdict


@pytest.mark.parametrize("x0", [[0.3, 0.7], [0.5, 0.5]])
def test_every_function_is_read_alike_also_at_its_kinks(x0):
    measurements = {f"y{i}": text for i, text in enumerate([*TEXTS, "sign(a - b) + (a - b)^3"])}
    plant = {"equations": {"a": x0[0], "b": x0[1]}, "measurements": measurements, "x0": x0}
    assert verdict(synth.build_case(plant)) == "proved"


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("equations", "level", "(pump - (drain + 1.00001 * leak) * sqrt(level) + inflow) / area"),
        ("equations", "level", "(pump - (drain + leak) * sqrt(level) + inflow) / area + 1e-6"),
        ("measurements", "reading", "level + offset + 1e-6"),
    ],
)
def test_an_edited_equation_is_caught(table, key, value):
    case = synth.build_case(TANK, **TABLES)
    assert verdict(case) == "proved"
    assert verdict(case, lambda design: design["case"]["plant"][table].update({key: value})) == "refuted"


@pytest.mark.parametrize(
    "edit",
    [
        lambda design: design["case"]["plant"]["transfer"][0].__setitem__(
            0, "12.8*exp(-1.001*s)/(16.7*s + 1)"
        ),
        lambda design: design["case"]["plant"]["transfer"][1].__setitem__(1, "1e-6"),
        lambda design: design["case"]["plant"].update(input_delay=[0, 0.26]),
        lambda design: design["model"].update(delay=[10, 3, 7000]),
    ],
)
def test_an_edited_transfer_function_or_dead_time_is_caught(edit):
    case = synth.build_case(COLUMN)
    assert verdict(case) == "proved"
    assert verdict(case, edit) == "refuted"


def test_a_discrete_plant_with_a_delayed_fault_is_proved():
    plant = {"dt": 0.5, "transfer": "z^-200 * (z + 0.5) / (z - 0.9)"}
    assert verdict(synth.build_case(plant, fault={"transfer": "z^-2 / (z - 0.9)"})) == "proved"
