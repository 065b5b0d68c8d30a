"""How a result shows itself: as tables in a notebook, as a DataFrame, and as a figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from synth import apart
from synth.errors import InputError
from synth.exhibits import Listing, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Tabular:
    """A result whose first table is its DataFrame."""

    def _tables(self) -> Sequence[Listing]:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The main table as a pandas DataFrame."""
        table = self._tables()[0]
        return data_frame(list(table.rows), columns=list(table.columns))

    def _repr_html_(self) -> str:
        return html(repr(self), self._tables())


def html(heading: str, tables: Sequence[Listing]) -> str:
    return apart.exhibits_fragment(heading, [table.model_dump(mode="json") for table in tables])


def data_frame(data: Any, **options: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("a DataFrame needs pandas", remedy="Run `pip install pandas`.") from None
    return pandas.DataFrame(data, **options)


def figure(plots: Sequence[Plot]) -> "Figure":
    if not plots:
        raise InputError("there is nothing to plot", remedy="Simulate a proved design with at least one run.")
    return apart.pyplot_figure([dict(plot) | {"curves": list(map(dict, plot.curves))} for plot in plots])
