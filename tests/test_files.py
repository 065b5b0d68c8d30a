import os
import signal
from pathlib import Path

import pytest

from synth import InputError
from synth.files import inert_cell, write_files
from tests.support import contents


def test_a_write_that_cannot_finish_changes_nothing(tmp_path):
    write_files(tmp_path, {"a": b"old", "z": b"old"})
    (tmp_path / "blocked").mkdir()
    before = contents(tmp_path)
    with pytest.raises(InputError, match="blocked"):
        write_files(tmp_path, {"a": b"new", "blocked": b"new", "z": b"new"})
    assert contents(tmp_path) == before


def test_only_our_own_unchanged_output_is_superseded(tmp_path):
    write_files(tmp_path, {"node/stale.c": b"1", "node/edited.c": b"1", "report.html": b"1"})
    (tmp_path / "node/edited.c").write_bytes(b"mine now")
    (tmp_path / "node/main.c").write_bytes(b"mine")
    write_files(tmp_path, {"node/new.c": b"2"}, supersede=("node/",))
    assert {path.name for path in (tmp_path / "node").iterdir()} == {"edited.c", "main.c", "new.c"}
    assert (tmp_path / "report.html").exists()


def test_ctrl_c_waits_until_every_file_is_in_place(tmp_path, monkeypatch):
    swap = Path.replace

    def interrupted(self, target):
        os.kill(os.getpid(), signal.SIGINT)
        return swap(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, {"a": b"1", "b": b"2"})
    assert contents(tmp_path).keys() == {"a", "b", ".synth-files.json"}


def test_text_cannot_become_a_spreadsheet_formula():
    assert [inert_cell(cell) for cell in ("=1+1", " @x", "-a", "-0.5", -0.5, "a=b")] == [
        "'=1+1",
        "' @x",
        "'-a",
        "-0.5",
        -0.5,
        "a=b",
    ]
