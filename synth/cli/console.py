"""What all commands share: refusals, tables and progress. Users' text is never read as markup."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec

import typer

from synth.errors import SynthError

Arguments = ParamSpec("Arguments")
QUIET_SECONDS = 10.0
_MOST_ROWS, _FIRST_ROWS = 12, 8


def plain(text: object) -> str:
    """The text without the control characters that could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))


def say(text: str = "", *, style: str | None = None, error: bool = False) -> None:
    typer.secho(plain(text), fg=style, bold=style is not None, err=error)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"warning: {note}", error=True)


def refusing(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Turn a refusal into one message and its exit status."""

    @wraps(command)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        try:
            command(*arguments, **options)
        except SynthError as error:
            say(f"error: {error}", error=True)
            raise typer.Exit(error.exit_status) from None
        except KeyboardInterrupt:
            say("Interrupted. No file is left half written.", error=True)
            raise typer.Exit(130) from None

    return guarded


def show_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        table.add_column(Text(plain(column)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def show_start_of_table(columns: Sequence[str], rows: Sequence[Sequence[object]], whole_in: str) -> None:
    """Keeps a summary to one screen. `whole_in` says where the other rows are."""
    show_table(columns, rows[:_FIRST_ROWS] if len(rows) > _MOST_ROWS else rows)
    if len(rows) > _MOST_ROWS:
        say(f"... and {len(rows) - _FIRST_ROWS} more in {whole_in}.")


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A function to call with the current stage and the share of it that is done.

    A terminal gets a bar; a log gets a line for each stage, and now and then the share.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)

        written = time.monotonic()

        def report(stage: str, done: float) -> None:
            nonlocal written
            fresh = plain(stage) != bar.tasks[0].description
            if not console.is_terminal and (fresh or time.monotonic() - written > QUIET_SECONDS):
                say(f"{stage} ..." if fresh else f"{stage} ... {done:.0%}", error=True)
                written = time.monotonic()
            bar.update(task, description=plain(stage), completed=done)

        yield report
