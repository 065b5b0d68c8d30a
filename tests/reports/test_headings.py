"""No heading of a report is a bare symbol of a paper, or holds one of its equation numbers."""

import ast
import html
import json
import re

import pytest

from reports.page import design_page
from reports.symbols import words_for
from synth.case.schema import CaseFile
from synth.catalogue import METHODS
from tests.support import ROOT
from tests.test_formats import SAMPLES

GREEK = "alpha|beta|gamma|delta|theta|mu|nu|pi|rho|sigma|tau|omega|lmi"
NO_EVIDENCE = {"verdict": "proved", "claims": [], "assumed": [], "simulated": []}
NO_FIGURES = {"verdict": "not simulated", "scenarios": [], "requirements": [], "exhibits": []}


def is_plain(heading):
    """It begins with a word, and cites no equation."""
    first = re.split(r"[\s,:_.]", heading.strip())[0]
    symbol = re.fullmatch(rf"(?i:{GREEK})\d*|[A-Za-z]\d*|[A-Z][a-z]|dt|xh|qf", first)
    return not (symbol and first not in ("At", "In", "No", "Of", "To")) and not re.search(
        r"\(\d+[a-z]?\)", heading
    )


@pytest.mark.parametrize("heading", ["theta", "tau, first step", "gamma1", "K1", "Pi_f", "Bound of (35)"])
def test_the_check_knows_a_symbol(heading):
    assert not is_plain(heading)


def written_headings(tree):
    """The titles, columns and axes that a module spells out, whichever designs get them."""
    for node in ast.walk(tree):
        if isinstance(node, ast.keyword):
            name = node.arg
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
        else:
            continue
        if name in ("title", "columns", "x_label", "y_label", "label") and node.value:
            parts = [part for part in ast.walk(node.value) if isinstance(part, ast.Tuple | ast.Dict)]
            inner = [
                each
                for part in parts[:1]
                for each in getattr(part, "keys", None) or getattr(part, "elts", ())
            ]
            for text in (node.value, *inner):
                if isinstance(text, ast.Constant | ast.JoinedStr):
                    yield ast.unparse(text).lstrip("f").strip("'\"")


def test_the_tables_and_plots_of_every_method_are_headed_in_words():
    sources = [path.read_text("utf-8") for path in (ROOT / "synth").rglob("*.py")]
    headings = [
        heading
        for source in sources
        if "Listing(" in source or "Plot(" in source
        for heading in written_headings(ast.parse(source))
    ]
    assert len(headings) > 150 and "Trigger level" in headings
    assert [heading for heading in headings if not is_plain(heading)] == []


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_the_matrices_of_a_design_are_headed_in_words(sample):
    page = design_page(json.loads((sample / "design.json").read_text()), NO_EVIDENCE, NO_FIGURES)
    headings = [html.unescape(text) for text in re.findall("<h3>([^<]*)", page)]
    ours = [text for text in headings if not text.startswith(("parameters.", "signals.", "tolerances."))]
    assert "State matrix " in ours
    assert [text for text in ours if not is_plain(text.rpartition(".")[2])] == []


def test_every_key_of_the_plant_and_of_a_method_that_is_a_symbol_has_words():
    tables = {f"{name}.": field.annotation for name, field in CaseFile.model_fields.items()}
    records = [
        (prefix, kind, "") for prefix, hint in tables.items() for kind in getattr(hint, "__args__", [hint])
    ]
    for name, method in METHODS.items():
        records += [("detector.", method.settings, name), ("", method.parameters, name)]
    keys = [
        (prefix, key, name) for prefix, kind, name in records for key in getattr(kind, "model_fields", ())
    ]
    assert ("controller.", "Kp", "") in keys
    assert [
        key for prefix, key, name in keys if not is_plain(key) and not words_for(prefix + key, name)
    ] == []


def test_a_name_of_the_users_is_not_taken_for_a_symbol():
    assert words_for("noise.R", "kalman") and not words_for("parameters.R", "kalman")
    assert not words_for("tolerances.parameters.L", "kalman") and not words_for("plant.units.T", "kalman")
