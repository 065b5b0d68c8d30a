"""The product as users install it: outside the checkout, read-only, and with no C compiler."""

import os
import shutil
import site
import subprocess
import sys
import venv

import pytest

from tests.support import CASES, ROOT, need_tool

OUTPUTS = [
    "design.json",
    "verification.json",
    "validation.json",
    "report.html",
    "node/Makefile",
    "remote/Makefile",
    "remote/parameters.mat",
]


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """A fresh repository of the files that a commit of this tree would hold."""
    git, folder = need_tool("git"), tmp_path / "repository"
    skipped = shutil.ignore_patterns("__pycache__", ".*", "build", "dist", "tests")
    shutil.copytree(ROOT, folder, ignore=skipped)
    run(git, "init", "-q", cwd=folder)
    run(git, "add", ".", cwd=folder)
    run(
        git,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "commit",
        "-qm",
        "Snapshot",
        cwd=folder,
    )
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works(source, repository, tmp_path):
    home, work = tmp_path / "environment", tmp_path / "work"
    venv.create(home)
    python = home / "bin/python"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", tmp_path, repository)
    what = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{repository.as_uri()}"
    # The dependencies are borrowed from this environment; its own copy of the product stays out of sight.
    packages = next(home.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    run(
        python,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        "--no-compile",
        what,
        cwd=tmp_path,
    )
    # Permissions do not bind root, but nobody can make a folder where a file stands.
    for folder in {path.parent for path in packages.rglob("*.py")}:
        (folder / "__pycache__").touch()
    installed = set(packages.rglob("*"))

    work.mkdir()
    bare = {
        "cwd": work,
        "env": {
            "PATH": str(home / "bin"),
            "HOME": str(tmp_path / "home"),
            "LANG": os.environ.get("LANG", "C"),
        },
    }
    assert str(packages) in run(python, "-c", "import synth; print(synth.__file__)", **bare)
    run("synth", "new", "vehicle", **bare)
    assert (work / "vehicle.toml").read_bytes() == (CASES / "vehicle.toml").read_bytes()
    if source == "wheel":
        run("synth", "design", "cases/vehicle.toml", "--runs", 0, **bare)
        assert [name for name in OUTPUTS if not (work / "build/vehicle" / name).is_file()] == []
    else:  # pip builds the same wheel from git, so a command that compiles no kernel will do.
        assert "diagnostic-observer" in run("synth", "check", "vehicle.toml", **bare)
    assert (packages / "synth/py.typed").is_file()
    assert set(packages.rglob("*")) == installed
