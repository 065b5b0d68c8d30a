"""Building an export for a processor, running its test vectors there, and measuring what it takes."""

from collections.abc import Callable, Mapping
from functools import partial

from synth.errors import InputError, blaming, suggestion
from synth.export.program import Side
from synth.export.targets import avr, cortex, host, stm8
from synth.export.targets.bench import Bench, Budget, NoToolchain, bench

__all__ = ["Budget", "NoToolchain", "measure", "sides_for"]

_TARGETS: dict[str, Callable[[Bench], Budget]] = {
    "stm8": stm8.measure,
    "avr": avr.measure,
    "cortex-m0": partial(cortex.measure, core="M0"),
    "cortex-m4": partial(cortex.measure, core="M4"),
    "host": host.measure,
}


def sides_for(target: str) -> tuple[Side, ...]:
    """An 8-bit processor is only ever the node."""
    if target not in _TARGETS:
        raise InputError(
            f"there is no target {target!r}", key="--target", remedy=suggestion(target, _TARGETS)
        )
    return ("node",) if target in ("stm8", "avr") else ("node", "remote")


def measure(files: Mapping[str, bytes], side: Side, target: str) -> Budget:
    """Raises Infeasible if the side does not fit the target or disagrees with Python there."""
    own = {path.removeprefix(f"{side}/"): files[path] for path in files if path.startswith(f"{side}/")}
    with blaming(key=f"{side} on {target}"), bench(own) as prepared:
        return _TARGETS[target](prepared)
