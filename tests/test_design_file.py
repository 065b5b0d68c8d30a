import json

import pytest

import synth
from tests.support import bundled_design, cli


@pytest.mark.parametrize("part", ["case", "model", "parameters", "certificates", "formulas", "calibration"])
@pytest.mark.parametrize("damage", [[], "text", None])
def test_a_part_that_is_no_table_is_refused_by_name(part, damage, tmp_path):
    (tmp_path / "design.json").write_text(json.dumps(bundled_design("vehicle").document() | {part: damage}))
    with pytest.raises(synth.InputError, match=f"design.json: {part}: "):
        synth.load(tmp_path)
    assert cli("verify", tmp_path).exit_code == 2
