"""The manual's examples run, its links lead somewhere, and its reference matches the code."""

import json
import re
import runpy
import shlex
import shutil
import tomllib

import jsonschema
import pytest

from synth.case.expressions import FUNCTIONS
from tests.support import CASES, ROOT, cli
from tests.tutorials import TUTORIALS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language, containing=""):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        if page not in TUTORIALS
        for number, text in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S), 1
        )
        if containing in text
    ]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(CASES, tmp_path / "cases")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("text", blocks("toml", "[plant]"))
def test_a_case_designs(text, checkout):
    (checkout / "example.toml").write_text(text, "utf-8")
    result = cli("design", "example.toml", "--runs", 50)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("text", blocks("python"))
def test_python_runs(text, checkout):
    (checkout / "example.py").write_text(text, "utf-8")
    assert runpy.run_path("example.py")


@pytest.mark.parametrize("text", blocks("sh", "synth sweep cases/"))
def test_a_sweep_runs(text, checkout):
    for line in re.findall(r"^synth (sweep .*)", text.replace("\\\n", " "), re.M):
        result = cli(*shlex.split(line, comments=True), "--runs", 20)
        assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_files_exist(page):
    text = page.read_text("utf-8")
    prose = re.sub(r"```.*?```|`.*?`", "", text, flags=re.S)
    targets = [page.parent / link for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)]
    targets += [
        ROOT / name for name in re.findall(r"\b(?:tests|cases|synth|verify)/[\w/]+\.(?:py|toml|c|h)\b", text)
    ]
    assert [target for target in targets if not target.exists()] == []


def test_the_reference_and_the_schema_are_current():
    for name, write in runpy.run_path(str(ROOT / "docs/generate.py"))["GENERATED"].items():
        assert (ROOT / "docs" / name).read_text("utf-8") == write(), "run: python docs/generate.py"
    listed = re.search(r"`(sin cos .*)`", (ROOT / "docs/guide/cases.md").read_text("utf-8"))
    assert set(listed[1].split()) == set(FUNCTIONS)


def test_the_schema_accepts_the_examples_and_finds_mistakes():
    validator = jsonschema.Draft202012Validator(
        json.loads((ROOT / "docs/case.schema.json").read_text("utf-8"))
    )
    for path in CASES.glob("*.toml"):
        case = tomllib.loads(path.read_text("utf-8"))
        validator.validate(case)
        assert not validator.is_valid(case | {"detector": case["detector"] | {"windw": 1}})


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.M)[0]
    assert command in (ROOT / ".ci/run").read_text("utf-8")
