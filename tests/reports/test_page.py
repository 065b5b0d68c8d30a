import html
import json
import re

import pytest

from reports.numbers import percent
from reports.page import design_page, exhibits_page
from tests.support import CASES, cli


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vehicle")
    cli("design", CASES / "vehicle.toml", "-o", folder, "--runs", 5)
    design, verification, validation = (
        json.loads((folder / f"{name}.json").read_text()) for name in ("design", "verification", "validation")
    )
    return design, verification, validation | {"exhibits": []}


def test_the_bounds_that_the_claims_assume_are_shown(documents):
    text = " ".join(re.sub("<[^>]*>", " ", design_page(*documents)).split())
    assert "disturbance.bound 0.2 0.1 0.15" in text
    assert "plant.A 0.6333 -0.0672 2.057 0.6082" in text
    assert "plant.u0" not in text
    assert all(scenario["fault"][0] in html.unescape(text) for scenario in documents[0]["case"]["scenario"])


def test_a_short_log_is_named_in_the_verdict(documents):
    found = {"held_out_rate": 0.0, "interval": [0.0, 0.04], "false_alarm_rate": 0.01, "too_short": True}
    verdict = design_page(documents[0] | {"calibration": found}, *documents[1:]).partition("</dl>")[0]
    assert "(0% to 4%) for 1% asked" in verdict
    assert "too short" in verdict


def test_seven_scenarios_make_two_tables_of_like_size(documents):
    design, verification, validation = documents
    page = design_page(design, verification, validation | {"scenarios": validation["scenarios"][:1] * 7})
    assert [row.count("<th>") for row in re.findall("<tr><th></th>(.*)", page)] == [4, 3]


@pytest.mark.parametrize(
    ("share", "text"),
    [(0.0, "0%"), (1.0, "100%"), (0.08433, "8.43%"), (1e-7, "0.00001%"), (0.99999, "99.999%")],
)
def test_percent(share, text):
    assert percent(share) == text


def test_the_headers_of_a_wide_table_can_wrap_and_stay_text():
    table = {
        "kind": "table",
        "title": "",
        "basis": "computed",
        "columns": ["a_<b>"] * 9,
        "rows": [],
        "note": "",
    }
    assert "<th>a_<wbr>&lt;b&gt;</th>" in exhibits_page("", "", [table])
