"""The two ways a command can refuse, each with its exit status, and the way a call warns."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike


class SynthError(Exception):
    """A refusal that names the file, the key or row, the problem and the remedy."""

    exit_status = 1

    def __init__(
        self, problem: str, *, key: str = "", remedy: str = "", file: str | PathLike[str] = ""
    ) -> None:
        super().__init__(problem)
        self.problem, self.key, self.remedy, self.file = problem, key, remedy, str(file)

    def __str__(self) -> str:
        statement = ": ".join(part for part in (self.file, self.key, self.problem) if part)
        return " ".join(_sentence(part) for part in (statement, self.remedy) if part)


class InputError(SynthError):
    """What the user gave cannot be read, or contradicts itself."""

    exit_status = 2


class Infeasible(SynthError):
    """The input is well formed, but no design of the kind asked for exists."""


class SynthWarning(UserWarning):
    """What a command would print as a warning, when the work is called from Python."""


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


@contextmanager
def blaming(file: str | PathLike[str] = "", key: str = "") -> Iterator[None]:
    """Add the file and key to refusals raised by code that does not know them."""
    try:
        yield
    except SynthError as error:
        error.file = error.file or str(file)
        error.key = error.key or key
        raise


def suggestion(word: str, known: Iterable[str]) -> str:
    """A remedy for a name that is not among the known ones."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {', '.join(names)}." if names else "Remove it."
