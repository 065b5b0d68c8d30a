"""The only door to `verify` and `reports`, the two packages that stand apart from `synth`.

A plain `import verify` would run a user's own verify.py in the working folder. So both are loaded from
where they were installed, as subpackages of this one; that is why their own imports are relative.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reports.numbers import counted as counted
    from reports.numbers import duration as duration
    from reports.numbers import estimate as estimate
    from reports.numbers import number as number
    from reports.numbers import percent as percent
    from reports.page import design_page as design_page
    from reports.page import exhibits_fragment as exhibits_fragment
    from reports.page import exhibits_page as exhibits_page
    from reports.plots import image as image
    from reports.plots import pyplot_figure as pyplot_figure
    from reports.verification import junit as junit
    from reports.verification import markdown as markdown
    from verify import Claim as Claim
    from verify import Malformed as Malformed
    from verify import Verification as Verification
    from verify import check as check
    from verify.exact import exact as exact
    from verify.systems import stable as stable

# A wheel keeps `reports` in this folder and `verify` beside `synth`. A checkout keeps both beside it.
__path__.append(str(Path(__file__).parents[2]))

# Imported on first use, so that `synth verify` does not wait for Matplotlib.
_NAMES = {
    "reports.numbers": ("counted", "duration", "estimate", "number", "percent"),
    "reports.page": ("design_page", "exhibits_fragment", "exhibits_page"),
    "reports.plots": ("image", "pyplot_figure"),
    "reports.verification": ("junit", "markdown"),
    "verify": ("Claim", "Malformed", "Verification", "check"),
    "verify.exact": ("exact",),
    "verify.systems": ("stable",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
