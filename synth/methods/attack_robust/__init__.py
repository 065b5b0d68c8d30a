"""Fault detection that ignores disturbances, and fault estimation that withstands forged packets.

After Sensors 2018, 18, 321, whose equation numbers the modules cite.
"""

from synth.case import Case
from synth.contract import Method, Synthesis
from synth.methods.attack_robust import published, synthesis
from synth.methods.attack_robust.detector import detector
from synth.methods.attack_robust.parameters import Parameters
from synth.methods.attack_robust.settings import Settings, settings_of
from synth.methods.stated_sizes import with_stated_sizes


def _require(case: Case) -> None:
    synthesis.require(case)
    if settings_of(case).variant == "published":
        published.require(case)


def _synthesise(case: Case) -> Synthesis:
    return (published if settings_of(case).variant == "published" else synthesis).synthesise(case)


METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "published"}),
    require=_require,
    synthesise=with_stated_sizes(_synthesise),
    detector=detector,
)
