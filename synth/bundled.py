"""The worked examples that ship with the tool."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def bundled_cases() -> dict[str, Path]:
    """Each example by name: from the wheel's copy, or from cases/ in a checkout."""
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
