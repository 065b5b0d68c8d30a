"""Telling a log from a stream of packets, and starting the replay that suits it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from synth.case.derived import logged_quantities
from synth.case.signals import Log
from synth.designs import Design
from synth.errors import InputError, blaming
from synth.logs.reading.binary import OPENERS
from synth.logs.reading.reader import LABEL, LogReader, LogSource, open_bytes, open_log, peek, source_name
from synth.logs.replay.lookout import Lookout
from synth.logs.replay.playing import NODE_ALARM, Answers, replay
from synth.logs.replay.remote import replay_packets
from synth.logs.samples import Steps, read_steps, resting_values
from synth.network.packets import begins_packet, design_id


@dataclass(frozen=True)
class Source:
    name: str
    answers: Iterator[Answers]
    reader: LogReader | None
    notes: list[str]
    """What was odd about the log; complete once the answers have ended."""
    lookout: Lookout


@contextmanager
def open_replay(
    design: Design, path: LogSource, how: Log, *, packets: bool = False, known: Path | None = None
) -> Iterator[Source]:
    """`packets` says that the log holds only what was sent; `known` has the inputs for binary packets."""
    if isinstance(path, Path) and _is_binary_packets(design, path, packets):
        with _open_packets(design, path, how, known) as source:
            yield source
        return
    if known:
        raise InputError("it is for binary packets alone", key="--known", remedy="Put the inputs in LOG.")
    names = logged_quantities(design.case) + [LABEL] * (LABEL in how.columns)
    with open_log(path, names, how, optional=[LABEL, *[NODE_ALARM] * packets]) as reader:
        lookout = Lookout(design)
        answers = replay(design, reader, lookout, as_packets=packets)
        yield Source(source_name(path), answers, reader, reader.notes, lookout)


def _is_binary_packets(design: Design, path: Path, packets: bool) -> bool:
    if path.suffix.lower() in OPENERS:
        return False
    head = peek(path, 512)
    identifier = design_id(design)
    marked = any(begins_packet(head[start:], identifier) for start in range(len(head) if packets else 1))
    return marked or path.suffix.lower() == ".bin" or (packets and not head)


@contextmanager
def _open_packets(design: Design, path: Path, how: Log, known: Path | None) -> Iterator[Source]:
    trigger, needed = design.case.tables.trigger, list(resting_values(design.case))
    if trigger.kind == "alarm" or (trigger.send_inputs and not design.case.tables.signals):
        needed = []
    if needed and not known:
        remedy = "Pass --known with a log of them, one row for each step from the node's start."
        raise InputError(f"packets do not carry {', '.join(needed)}", file=source_name(path), remedy=remedy)
    with ExitStack() as resources:
        reader = resources.enter_context(open_log(known, needed, how)) if known and needed else None
        notes = reader.notes if reader else []

        def answers() -> Iterator[Answers]:
            with blaming(source_name(path)), open_bytes(path) as stream:
                yield from replay_packets(design, stream, steps() if reader else None, notes)

        def steps() -> Iterator[Steps]:
            assert reader and known
            with blaming(source_name(known)):
                yield from read_steps(design.case, reader)

        yield Source(source_name(path), answers(), reader, notes, Lookout(design))
