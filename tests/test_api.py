import control
import pytest

import synth


@pytest.mark.parametrize("given", [{"plant": {"A": 0.5}}, control.ss(-1, 1, 1, 0), None])
def test_design_points_to_build_case(given):
    with pytest.raises(synth.InputError, match="build_case"):
        synth.design(given)
