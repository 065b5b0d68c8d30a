"""`verify` and `reports` stay apart from `synth`, and from a user's files of those names."""

import ast
import os
import subprocess
import sys

import pytest

from tests.support import CASES, ROOT


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def test_a_users_modules_are_not_run(tmp_path):
    for name in ("verify", "reports"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user\\'s own')")
    python(tmp_path, "-m", "synth", "design", CASES / "vehicle.toml", "--runs", "0")
    assert (tmp_path / "build/vehicle/report.html").is_file()


def test_a_users_plain_folders_and_the_checker_both_import(tmp_path):
    for name in ("verify", "reports"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "weekly.py").write_text("print('weekly')")
    code = "import reports.weekly, verify.weekly; print(verify.check.__name__)"
    assert python(tmp_path, "-c", code).split() == ["weekly", "weekly", "check"]


@pytest.mark.parametrize("package", ["verify", "reports"])
def test_their_own_imports_are_relative_and_none_is_an_optimiser(package):
    """What the import contracts cannot see: they resolve relative names, and take SciPy as a whole."""
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {f"{alias.name}." for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported |= {f"{node.module}.{alias.name}." for alias in node.names}
    assert imported
    assert not {name for name in imported if name.startswith((f"{package}.", "scipy.optimize."))}
