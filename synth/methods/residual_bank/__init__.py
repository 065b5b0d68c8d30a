"""A bank of decoupled residuals of least order, which says which fault it is."""

from synth.case import Case
from synth.contract import Method
from synth.methods.residual_bank import toleranced
from synth.methods.residual_bank.isolation import certain_amplitudes, detector, promise
from synth.methods.residual_bank.parameters import Parameters
from synth.methods.residual_bank.requirements import tasks_of
from synth.methods.residual_bank.settings import Settings
from synth.methods.residual_bank.synthesis import synthesise


def _require(case: Case) -> None:
    tasks_of(case)


METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta"}),
    require=_require,
    synthesise=synthesise,
    detector=detector,
    certain_amplitudes=certain_amplitudes,
    promise=promise,
    toleranced=toleranced.METHOD,
)
