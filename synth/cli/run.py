import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from synth.cli.console import say, show_table, warn
from synth.cli.log_options import (
    Decimal,
    Encoding,
    LogArgument,
    Map,
    Offset,
    Scale,
    SheetName,
    Time,
    TimeUnit,
    TimeWrap,
    Timezone,
    log_table,
    show_reading,
)
from synth.cli.options import FolderArgument
from synth.errors import InputError
from synth.files import replacing

if TYPE_CHECKING:
    from synth.designs import Design
    from synth.logs.replay.digest import Digest
    from synth.logs.replay.sources import Source

_SHOWN_EPISODES = 20
_IMAGES = (".png", ".svg", ".pdf")
_NOT_CSV = (*_IMAGES, ".parquet", ".pq", ".mat", ".npz", ".npy", ".xlsx", ".xls", ".json", ".html", ".gz")


def _file(description: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=description)


def run(
    folder: FolderArgument,
    log: LogArgument,
    output: Annotated[
        Path | None, _file("Write the results here, as CSV. [default: standard output]", "--output", "-o")
    ] = None,
    episodes: Annotated[
        Path | None, _file("Write every alarm episode to this CSV file.", "--episodes")
    ] = None,
    plot: Annotated[Path | None, _file("Plot the test statistic as .png, .svg or .pdf.", "--plot")] = None,
    html: Annotated[Path | None, _file("Write a page with the plot and the episodes.", "--html")] = None,
    label: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="Score the alarms against this column, which is 0 while healthy."
        ),
    ] = None,
    packets: Annotated[
        bool,
        typer.Option("--packets", help="LOG holds the packets that a node sent: act as its remote side."),
    ] = False,
    known: Annotated[
        Path | None, _file("With binary packets: a log of the plant's inputs and signals.", "--known")
    ] = None,
    column: Map = None,
    scale: Scale = None,
    offset: Offset = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    timezone: Timezone = None,
    time_wrap: TimeWrap = None,
    sheet: SheetName = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Run a design on a recorded log, or live on standard input."""
    from synth.case.derived import logged_quantities
    from synth.case.signals import Column
    from synth.catalogue import load_design
    from synth.design_file import design_path
    from synth.logs.reading.reader import LABEL, STANDARD_INPUT
    from synth.logs.replay.sources import open_replay

    design = load_design(folder)
    _check_targets([output, episodes, plot, html], [log, known, design_path(folder)])
    _check_endings(plot, [output, episodes])
    settings = {"time": time, "time_unit": time_unit, "decimal": decimal, "encoding": encoding}
    settings |= {"timezone": timezone, "time_wrap": time_wrap, "sheet": sheet}
    how = log_table(design.case.tables.log, logged_quantities(design.case), column, scale, offset, **settings)
    if label:
        how = how.model_copy(update={"columns": how.columns | {LABEL: Column(column=label)}})
    live = log == STANDARD_INPUT
    piped = output == STANDARD_INPUT or (output is None and (live or not sys.stdout.isatty()))
    with (
        open_replay(design, log, how, packets=packets, known=known) as source,
        _target(STANDARD_INPUT if piped else output, live) as results,
        _target(episodes, live) as listed,
    ):
        digest = _play(design, source, results, listed, live)
    with redirect_stdout(sys.stderr if piped or episodes == STANDARD_INPUT else sys.stdout):
        if source.reader:
            show_reading(source.reader)
        notes = [*source.notes, *source.lookout.warnings()]
        warn(notes)
        _show(digest)
        _draw(digest, f"{design.case.name} on {source.name}", notes, plot, html)
        written = [str(path) for path in (output, episodes, plot, html) if path and path != STANDARD_INPUT]
        if written or not piped:
            say(f"Wrote {', '.join(written)}" if written else "Add -o FILE to keep the result of every row.")


def _check_endings(plot: Path | None, tables: Sequence[Path | None]) -> None:
    if plot and plot.suffix.lower() not in _IMAGES:
        raise InputError(
            "this ending is not that of an image", file=plot, remedy="End the name in .png, .svg or .pdf."
        )
    for path in tables:
        if path and path.suffix.lower() in _NOT_CSV:
            raise InputError("results are written as CSV", file=path, remedy="End the name in .csv.")


def _check_targets(targets: Sequence[Path | None], sources: Sequence[Path | None]) -> None:
    """Refuse to write over what is being read, under whatever name, or twice to one place."""
    read = [path.stat() for path in sources if path and path.exists()]
    if Path("-") in sources and sys.stdin is sys.__stdin__:
        read.append(os.fstat(0))
    seen = set()
    for path in filter(None, targets):
        if path.is_file() and any(os.path.samestat(path.stat(), other) for other in read):
            raise InputError(
                "this is an input, and would be overwritten", file=path, remedy="Choose another name."
            )
        if path.resolve() in seen:
            raise InputError("this file is named twice", file=path, remedy="Give each output its own.")
        seen.add(path.resolve())


@contextmanager
def _target(path: Path | None, live: bool) -> Iterator[BinaryIO | None]:
    """A file appears only when it is whole, unless someone may be watching it grow."""
    if path is None or path == Path("-"):
        yield None if path is None else sys.stdout.buffer
    elif live or (path.exists() and not path.is_file() and not path.is_dir()):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as stream:
                yield stream
        except OSError as error:
            raise InputError(
                f"cannot write here ({error.strerror})", file=path, remedy="Choose another place."
            ) from None
    else:
        with replacing(path) as scratch, scratch.open("wb") as stream:
            yield stream


def _play(
    design: "Design",
    source: "Source",
    results: BinaryIO | None,
    listed: BinaryIO | None,
    live: bool,
) -> "Digest":
    from synth.logs.replay.digest import Digest
    from synth.logs.replay.results import EpisodeWriter, ResultWriter

    digest = Digest(design.model)
    rows, episodes = results and ResultWriter(results, design.model), listed and EpisodeWriter(listed)
    try:
        for block in source.answers:
            ended = digest.advance(block)
            if rows:
                rows.write(block)
            if episodes:
                episodes.write(ended)
            if live:
                warn(source.lookout.news())
    except KeyboardInterrupt:
        # The usual end of a live run.
        if not live or not digest.rows:
            raise
    ended = digest.close()
    if episodes:
        episodes.write(ended)
    return digest


def _show(digest: "Digest") -> None:
    for sentence in digest.sentences():
        say(sentence)
    listing = digest.listing(_SHOWN_EPISODES)
    if listing.rows:
        show_table(listing.columns, listing.rows)
    if listing.note:
        say(listing.note)


def _draw(digest: "Digest", title: str, notes: Sequence[str], plot: Path | None, html: Path | None) -> None:
    if plot:
        from synth.apart import image

        with replacing(plot) as scratch:
            scratch.write_bytes(image([digest.plot().model_dump(mode="json")], plot.suffix[1:].lower()))
    if html:
        from synth.apart import exhibits_page

        exhibits = [exhibit.model_dump(mode="json") for exhibit in digest.exhibits()]
        with replacing(html) as scratch:
            scratch.write_bytes(
                exhibits_page(title, " ".join([*digest.sentences(), *notes]), exhibits).encode()
            )
