import pytest

import synth


def case_with(**tolerances):
    plant = {"A": "-R", "B": 1, "C": 1, "time": "continuous", "dt": 0.1, "inputs": ["v"], "outputs": ["i"]}
    return synth.build_case(plant, parameters={"R": 2, "offset": 0}, tolerances=tolerances)


def test_shares_follow_the_nominal_value_and_ranges_stay():
    case = case_with(parameters={"R": "10%", "offset": [-1, "R"]}, sensor_gain={"i": "± 1 %"})
    assert case.box.parameters == {"R": (1.8, 2.2), "offset": (-1, 2)}
    assert case.box.sensor_gain.tolist() == [[0.99, 1.01]]
    assert case.box.input_gain.tolist() == [[1, 1]]
    assert case.replace({"parameters.R": 10}).box.parameters["R"] == (9, 11)


@pytest.mark.parametrize(
    ("tolerances", "message"),
    [
        ({"parameters": {"r": "1%"}}, "Did you mean 'R'"),
        ({"parameters": {"R": 0.1}}, "tolerances.parameters.R: 0.1 is not a tolerance"),
        ({"parameters": {"R": [-0.1, 0.1]}}, "leaves out the nominal value, 2"),
        ({"parameters": {"R": [3, 1]}}, "Swap"),
        ({"parameters": {"offset": "1%"}}, "nominal value is zero"),
        ({"input_gain": {"i": "1%"}}, "'i' is not an input"),
        ({"resolution": {"v": 1}}, "'v' is not an output"),
        ({"varying": ["R"]}, "no entry in tolerances.parameters"),
    ],
)
def test_mistakes_are_named(tolerances, message):
    with pytest.raises(synth.InputError, match=message):
        case_with(**tolerances)
