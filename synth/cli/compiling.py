"""Says why a command is slow when it has to compile its kernels first."""

from numba.core import event

from synth.cli.console import say


class CompilationNotice(event.Listener):
    """numba tells it only of kernels that were not found on disk."""

    def __init__(self) -> None:
        self._given = False

    def on_start(self, _: event.Event) -> None:
        if not self._given:
            say("Compiling for this kind of design, which is done once and may take minutes ...", error=True)
        self._given = True

    def on_end(self, _: event.Event) -> None:
        """The command's own progress takes over."""


def announce_compilation() -> None:
    event.register("numba:compile", CompilationNotice())
