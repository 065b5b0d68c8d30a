"""What tests in several folders need."""

import os
import shutil
from functools import cache
from pathlib import Path

import pytest
from typer.testing import CliRunner

import synth
import verify

ROOT = Path(__file__).parent.parent
CASES = ROOT / "cases"


def unavailable(reason):
    """Skip on a developer's machine; fail in CI, which must have everything."""
    if os.environ.get("SYNTH_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def need_tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def reference_folder():
    folder = os.environ.get("SYNTH_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("SYNTH_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@cache
def bundled_design(name):
    """The design of cases/<name>.toml, made once per test process."""
    return synth.design(CASES / f"{name}.toml")


def exact_case(name):
    """A bundled case without its tolerances."""
    return synth.read_case(CASES / f"{name}.toml").replace({"tolerances": None})


@cache
def exact_design(name):
    return synth.design(exact_case(name))


def proved(design):
    return verify.check(design.document()).verdict == "proved"


def refuted(document):
    """The names of the claims that the checker refutes."""
    return {claim.name for claim in verify.check(document).claims if claim.verdict == "refuted"}


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def cli(*arguments, input=None):
    """Run a command in this process. An exception that would be a traceback fails the test."""
    from synth.cli import app

    return CliRunner().invoke(app, [str(word) for word in arguments], input=input, catch_exceptions=False)


def edited_case(folder, name, old, new):
    """A copy of a bundled case with some text replaced."""
    text = (CASES / f"{name}.toml").read_text("utf-8")
    assert old in text
    (folder / "edited.toml").write_text(text.replace(old, new), "utf-8")
    return folder / "edited.toml"
