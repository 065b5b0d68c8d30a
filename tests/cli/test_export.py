import json

import pytest

from synth.files import json_bytes
from tests.support import bundled_design, cli, contents, need_tool


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "design.json").write_bytes(json_bytes(bundled_design("vehicle").document()))
    assert cli("export", tmp_path).exit_code == 0
    return tmp_path


def test_another_number_format_replaces_ours_and_spares_the_user_s_files(folder):
    need_tool("cc")
    (folder / "node/main.c").write_text("mine")
    result = cli(
        "export",
        folder,
        "--number",
        "fixed",
        "--target",
        "host",
        "--range",
        "steering=0.4",
        "--prefix",
        "car",
    )
    assert result.exit_code == 0
    assert "steering +-0.5" in result.output and result.output.count("agree with Python") == 2
    layout = (folder / "node/layout.h").read_text()
    assert "#define SYNTH_FIXED 1" in layout and "car_tx_node_step" in layout
    assert (folder / "node/main.c").read_text() == "mine"


def test_a_missing_toolchain_is_said_and_the_files_are_still_written(folder, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = cli("export", folder, "--target", "stm8", "--number", "fixed")
    assert result.exit_code == 0 and "sdcc is not installed" in result.output
    assert "#define SYNTH_FIXED 1" in (folder / "node/layout.h").read_text()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("--number", "fixed", "--range", "steering=1000"), 1, "--range"),
        (("--range", "steerin=1"), 2, "Did you mean 'steering'?"),
        (("--range", "steering=-1"), 2, "positive number"),
        (("--range", "steering"), 2, "positive number"),
        (("--prefix", "a;b"), 2, "cannot start a C name"),
        (("--target", "z80"), 2, "cortex-m4"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(folder, arguments, status, words):
    before = contents(folder)
    result = cli("export", folder, *arguments)
    assert result.exit_code == status and words in result.output
    assert contents(folder) == before


def test_a_design_that_fails_verification_is_not_exported(folder):
    document = json.loads((folder / "design.json").read_text())
    document["parameters"]["F"][0][0] += 0.5
    (folder / "design.json").write_bytes(json_bytes(document))
    before = contents(folder)
    result = cli("export", folder, "--number", "fixed")
    assert result.exit_code == 1 and "not proved" in result.output
    assert contents(folder) == before
