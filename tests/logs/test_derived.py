import numpy as np
import pytest

from synth import InputError
from synth.case.derived import Derivation
from tests.logs.support import small_case

SIGNALS = {
    "slow": {"expression": "square", "low_pass": 2},
    "square": {"expression": "speed^2"},
    "speed": {"nominal": 3},
}


def test_a_low_pass_has_its_time_constant_wherever_the_blocks_are_cut():
    case, speed = small_case(signals=SIGNALS), np.repeat([1.0, 2.0], 100)
    derivation = Derivation(case)
    slow = np.concatenate([derivation.advance({"speed": part})["slow"] for part in np.split(speed, [3, 110])])
    np.testing.assert_allclose(slow[:100], 1)
    np.testing.assert_allclose(slow[100:], 4 - 3 * np.exp(-0.1 * np.arange(1, 101) / 2))
    assert case.variables(0, 1)["slow"] == 9


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"signals": SIGNALS | {"square": {"expression": "slow"}}}, "defined by each other"),
        ({"signals": SIGNALS | {"square": {"expression": "sped"}}}, "Did you mean 'speed'"),
        ({"signals": SIGNALS | {"y1": {"expression": "speed"}}}, "measured, not derived"),
        ({"signals": {"speed": {}}}, "either nominal or expression"),
        ({"log": {"columns": {"y3": "x"}}}, "log.columns: there is no input, output or signal 'y3'"),
        ({"calibrate": {"fit": ["mass"]}}, "no parameter 'mass'"),
    ],
)
def test_mistakes_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        small_case(**tables)


def test_a_division_by_zero_names_the_signals_values():
    case = small_case(signals={"speed": {"nominal": 1}, "pace": {"expression": "1 / speed"}})
    with pytest.raises(InputError, match="not finite at speed = 0"):
        Derivation(case).advance({"speed": np.array([1.0, 0.0])})
