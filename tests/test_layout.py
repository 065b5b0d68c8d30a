"""The one-way flow between the packages."""

import ast

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("verify", ("synth", "reports", "cvxpy", "control", "scipy.optimize", "scs", "clarabel")),
        ("reports", ("synth", "verify")),
        ("synth/numerics", ("synth.methods", "synth.case", "verify")),
        ("synth/methods", ("verify", "reports")),
    ],
)
def test_imports(package, forbidden):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {f"{prefix}{alias.name}." for alias in node.names}
    assert imported
    assert not {name for name in imported if name.startswith(tuple(f"{each}." for each in forbidden))}
