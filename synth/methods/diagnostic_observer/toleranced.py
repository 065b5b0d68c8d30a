"""The diagnostic observer for a plant that is one of many. Relations raise its alarm."""

from synth.case import Case
from synth.contract import Detector, Method, Synthesis
from synth.designs import Design
from synth.errors import Infeasible
from synth.methods.diagnostic_observer import synthesis as exact
from synth.methods.diagnostic_observer.parameters import Observer
from synth.methods.diagnostic_observer.settings import Settings
from synth.methods.tolerant import certain, runtime, synthesis
from synth.methods.tolerant.record import Relations


class Parameters(Observer):
    relations: Relations


def _require(case: Case) -> None:
    settings = case.tables.detector
    assert isinstance(settings, Settings)
    for key, used in (("threshold", settings.windowed), ("parity", not settings.parity)):
        if used:
            problem = "only parity relations can cover tolerances or a scheduled plant"
            raise Infeasible(problem, key=f"detector.{key}", remedy="Remove the key.")
    synthesis.require(case)
    exact.require(case)


def _synthesise(case: Case) -> Synthesis:
    assert isinstance(case.tables.detector, Settings)
    relations, hints = synthesis.design_relations(case, case.tables.detector.false_alarm_rate)
    nominal = exact.synthesise(case)
    gains = {name: getattr(nominal.parameters, name) for name in Observer.model_fields}
    return Synthesis(Parameters(**gains, relations=relations), {**nominal.certificates, "relations": hints})


def _detector(design: Design, runs: int) -> Detector:
    return runtime.detector(
        design.case, runtime.RelationsRemote(design.case, design.parameters.relations, runs), runs
    )


METHOD = Method(
    settings=Settings,
    parameters=Parameters,
    features=frozenset({"relative", "send-on-delta", "time-varying"}),
    require=_require,
    synthesise=_synthesise,
    detector=_detector,
    certain_amplitudes=certain.certain_amplitudes,
    promise=certain.promise,
)
