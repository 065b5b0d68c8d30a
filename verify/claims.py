"""Claims, their verdicts, and the verdict on a whole design."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Verdict = Literal["proved", "refuted", "undecided"]


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    verdict: Verdict
    method: str
    """How it was decided."""
    margin: float | None = None
    """How far the claim is from failing, where that has a meaning."""
    required: bool = True
    """Whether the design depends on it. The others inform."""
    detail: str = ""


@dataclass(frozen=True)
class Verification:
    claims: tuple[Claim, ...]
    assumed: tuple[str, ...] = ()
    """What the claims take on trust."""
    simulated: tuple[str, ...] = ()
    """What no claim covers, and rests on simulation or on a log alone."""

    def __add__(self, other: "Verification") -> "Verification":
        return Verification(
            self.claims + other.claims,
            tuple(dict.fromkeys(self.assumed + other.assumed)),
            tuple(dict.fromkeys(self.simulated + other.simulated)),
        )

    @property
    def failures(self) -> list[Claim]:
        return [claim for claim in self.claims if claim.required and claim.verdict != "proved"]

    @property
    def verdict(self) -> Verdict:
        verdicts = {claim.verdict for claim in self.failures}
        return (
            "refuted" if "refuted" in verdicts else "undecided" if verdicts or not self.claims else "proved"
        )

    def document(self) -> dict[str, Any]:
        """The content of verification.json."""
        return {
            "format": 1,
            "verdict": self.verdict,
            "claims": [asdict(claim) for claim in self.claims],
            "assumed": list(self.assumed),
            "simulated": list(self.simulated),
        }


class Malformed(Exception):
    """design.json lacks something or has it in the wrong form, so that nothing can be judged."""
