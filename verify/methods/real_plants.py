"""What the statistical methods say of [tolerances], and of disturbances between samples."""

from ..claims import Verification
from ..decisions import holds
from ..reading import Part
from .envelope.moving import moves_between_samples

_CORNERS = (
    "The false-alarm rate within the tolerances. It was set by simulating their worst corner, and holds for "
    "signals like those of the judged scenarios. What is proved is about the nominal plant."
)


def hold_assumption(case: Part) -> tuple[str, ...]:
    """Unless the case's disturbance may move between samples, which every recommended variant allows for."""
    if case["plant"].text("time") != "continuous" or "disturbance" not in case:
        return ()
    covered = moves_between_samples(case) and case["detector"].text("variant") == "recommended"
    drives = case["disturbance"].matrix("B").any()
    return ("Each disturbance is constant between samples.",) if drives and not covered else ()


def tolerances_simulated(design: Part) -> Verification:
    case = design["case"]
    if "tolerances" not in case:
        return Verification(())
    settings, scenarios = case["detector"], case.parts("scenario") if "scenario" in case else []
    if "threshold" in settings or settings.text("variant") == "published":
        return Verification(
            (), simulated=("The false-alarm rate within the tolerances, which did not set the threshold.",)
        )
    driven = any("input" in each for each in scenarios if each.content.get("judged") is not False)
    decision = holds(driven or not design["model"].names("inputs")).unless(
        "No judged scenario sets the inputs, so it covers a plant at rest. Add one with large inputs."
    )
    claim = decision.claim(
        "inputs stated", "The threshold allows for the tolerances in motion.", required=False
    )
    return Verification((claim,), simulated=(_CORNERS,))
