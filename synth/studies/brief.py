"""The first screen: what the design promises, on what conditions, and what it will and will not find."""

from collections.abc import Iterator, Sequence

import numpy as np

from synth.apart import Verification, counted, duration, number, percent
from synth.dead_time import waiting_samples
from synth.designs import Design
from synth.exhibits import Basis, Brief, Curve, Listing, Plot, Statement
from synth.numerics.digits import rounded_up
from synth.simulation.montecarlo import ScenarioFigures
from synth.simulation.runs import play
from synth.simulation.scenarios import is_self_sized, scenarios_of
from synth.simulation.trials import backdrops
from synth.simulation.validation import Validation
from synth.studies.common import battery_days
from synth.studies.cross_check import added_biases, biases_suffice
from synth.studies.fragility import ERRORS, Weakness, lines_to_add
from synth.studies.linearisation import is_linearised, quiet_range
from synth.studies.sensitivity import Sensitivities
from synth.studies.stand_in import FILTER_ALONE, has_stand_in, stand_in

_HOUR, _DAY = 3600, 86_400
_ONE_SIDED = 0.5
_SHOWN_OUTPUTS, _SHOWN_STEPS = 4, 2000


def brief(
    design: Design,
    verification: Verification,
    validation: Validation,
    sensitivities: Sensitivities,
    weaknesses: Sequence[Weakness],
) -> Brief:
    judged = [result for result in validation.scenarios if result.judged] or validation.scenarios
    promise, reach = _promise(design, verification), []
    if is_linearised(design) and not design.calibration:
        limit = f"That is about the plant's linearisation at {design.case.operating_point}, and no further."
        promise = promise.model_copy(update={"text": f"{promise.text} {limit}"})
        reach = [quiet_range(design, validation.seed)] if judged else []
    # A design that only misses a stated size still shows what it can promise.
    sound = all(claim.name.endswith("found in time") for claim in verification.failures)
    return Brief(
        promise=promise,
        conditions="; ".join(_conditions(design)) + ".",
        faults=fault_table(design, sensitivities, sound=sound),
        operation=(
            *_blind_spots(design, verification, sensitivities),
            *_held_out_alarms(design),
            *_operation(design, judged),
            *reach,
            *_advice(design),
            *_fragility(design, weaknesses),
        ),
        lines_to_add=lines_to_add(list(weaknesses)) if _needs_tolerances(design, weaknesses) else "",
        measurements=tuple(_measurements(design, validation)),
    )


def _promise(design: Design, verification: Verification) -> Statement:
    settings, guaranteed = design.settings, design.method.certain_amplitudes is not None
    rate = getattr(settings, "false_alarm_rate", None)

    def promised(basis: Basis | None, text: str) -> Statement:
        return Statement(label="Promise", basis=basis, text=text)

    def rated(rate: float) -> str:
        return f"{percent(rate)} of samples, which is {number(rate * _HOUR / design.model.dt, 3)} an hour"

    if verification.verdict != "proved":
        return promised(None, "None: the design's claims are not proved.")
    if design.calibration:
        rate = design.calibration["false_alarm_rate"]
        if design.calibration.get("too_short"):
            return promised(None, f"None: the log is too short. The threshold aims at {rated(rate)}.")
        text = f"A plant that behaves as in the log alarms on about {rated(rate)}."
        drifts = " The log drifts, so later days may give far more." * bool(design.calibration.get("drift"))
        return promised("empirical", text + drifts)
    if settings.variant == "published":
        return promised(None, "None: this is the paper's own algorithm, for comparison.")
    if guaranteed and getattr(settings, "threshold", "envelope") != "envelope":
        return promised(None, "None at single samples: this threshold bounds the residual's energy.")
    if guaranteed and not design.model.noisy:
        return promised("proved", "A healthy plant never raises an alarm.")
    if guaranteed and rate:
        return promised("proved", f"A healthy plant alarms only by noise, on at most {rated(rate)}.")
    if rate and getattr(settings, "threshold", None) is None:
        return promised(_basis_of_rate(design), f"False alarms on about {rated(rate)}.")
    return promised(None, "No false-alarm rate is promised; the simulated one stands below.")


def _basis_of_rate(design: Design) -> Basis:
    """Computed where the threshold is a quantile of the chi-square law, which is exact for the model."""
    usual = "chi-square" if design.settings.method == "attack-robust" else "simulated"
    by_law = getattr(getattr(design.parameters, "threshold", None), "basis", usual) == "chi-square"
    return "computed" if by_law and not (design.case.box or design.case.equations) else "simulated"


def _conditions(design: Design) -> Iterator[str]:
    """The assumptions that a user can change in the case. The checker lists them all."""
    case, model = design.case, design.model
    if design.calibration:
        yield "The log is typical of healthy operation"
        return
    yield "The plant stays within its [tolerances]" if case.box else "The plant equals its model exactly"
    if model.bound.size:
        held = (
            case.tables.plant.time == "continuous" and bool(model.Bd.any()) and not case.moves_between_samples
        )
        yield "disturbances stay within their bounds" + " and are constant between samples" * held
    if design.method.certain_amplitudes and case.varying:
        between = " and is constant within a sample" * (case.tables.plant.time == "continuous")
        yield f"the scheduling signal keeps to its rate{between}"
    if case.watches_applied_input:
        yield "the detector is given the applied input, not the reference"
    elif case.tables.controller:
        yield "the detector is given the reference, and the drive never saturates"
    if model.noisy:
        yield "the noise is white, Gaussian and as stated"
    yield "it may start in any state" if design.settings.starts_anywhere else "it starts at x0"
    if wait := waiting_samples(case):
        yield f"nothing is tested in the first {duration(wait * model.dt)}, while the dead time passes"


def fault_table(design: Design, sensitivities: Sensitivities, *, sound: bool = True) -> Listing:
    """Nothing is certain unless the design is `sound`."""
    if biases_suffice(design) and (biases := added_biases(design)):
        return biases
    model, table = design.model, design.case.tables.fault
    units = design.case.tables.plant.units or {}
    promise = design.method.promise(design) if design.method.promise and sound else None
    rows = []
    for index, name in enumerate(model.faults):

        def sized(size: float, unit: str = units.get(name, "")) -> str:
            return f"{number(float(size), 3)} {unit}".rstrip()

        stated = usual = delay = "-"
        certain = "none"
        if promise and np.isfinite(promise.sizes[index]):
            seconds = rounded_up(promise.seconds)[index]
            time = f"in {duration(seconds)}" if seconds else "at once"
            certain = f"{sized(rounded_up(promise.sizes)[index])} {time}"
        if table and table.size is not None:
            stated = sized(table.size[index]) + (f" in {duration(table.within)}" if table.within else "")
        if found := sensitivities.get(index):
            worst = max(found, key=lambda each: each.smallest or np.inf)
            usual = sized(worst.smallest) if worst.smallest else "never found"
            delay = "-" if worst.delay is None else duration(worst.delay * model.dt)
        rows.append((name, stated, certain, usual, delay))
    notes = ["Sizes are of constant faults."]
    if promise and np.isfinite(promise.sizes).any():
        notes.append(f"A certain size is found whatever the disturbances do, {promise.holds}.")
    if sensitivities:
        trials = [each.trial for found in sensitivities.values() for each in found]
        wait = duration(max(trial.wait - 1 for trial in trials) * model.dt)
        runs = min(trial.runs for trial in trials)
        notes.append(
            f"The usual size is the least that 95% of {counted(runs, 'simulated run')} find within {wait}, "
            "and the delay is their mean. Expect smaller faults to be missed."
        )
        notes += [FILTER_ALONE] * has_stand_in(design)
    if is_self_sized(design.case):
        notes.append("The case does not say what must be found: add size and within to [fault].")
    return Listing(
        title="What it finds",
        basis="simulated" if sensitivities else "computed",
        columns=("Fault", "Must be found", "Certain to be found", "Usually found", "Delay"),
        rows=tuple(rows),
        note=" ".join(notes),
    )


def _blind_spots(
    design: Design, verification: Verification, sensitivities: Sensitivities
) -> Iterator[Statement]:
    """Where a fault of a size in the table is missed all the same."""
    unproved = {claim.name for claim in verification.claims if claim.verdict != "proved"}

    def lacking(claim: str) -> list[str]:
        return [name for name in design.model.faults if f"fault {name} {claim}" in unproved]

    texts = []
    if passing := lacking("detectable at zero frequency"):
        texts.append(
            f"A slow drift of {', '.join(passing)}: a constant value leaves no lasting trace, "
            "so only a sudden change alarms, and that alarm clears again."
        )
    if early := lacking("found from the start"):
        texts.append(f"{', '.join(early)}, if already present when the detector starts.")
    if texts:
        yield Statement(label="May miss", basis="computed", text=" ".join(texts))
    for fault, found in sensitivities.items():
        worst = max(found, key=lambda each: each.smallest or np.inf)
        if (rate := worst.rate_if_negative(fault)) is not None and rate < _ONE_SIDED:
            text = (
                f"A negative {design.model.faults[fault]}: {percent(rate)} of runs find it at the usual size."
            )
            yield Statement(label="May miss", basis="simulated", text=text)


def _held_out_alarms(design: Design) -> Iterator[Statement]:
    found = design.calibration or {}
    if has_stand_in(design) and (hourly := found.get("hourly_alarms")) is not None:
        text = f"{number(hourly, 3)} an hour, which cover {percent(found['held_out_rate'])} of the log."
        yield Statement(label="False alarms", basis="empirical", text=text if hourly else "None in the log.")


def _operation(design: Design, results: Sequence[ScenarioFigures]) -> Iterator[Statement]:
    if not results:
        return
    dt = design.model.dt
    worst = max(results, key=lambda each: each.false_onsets / (each.runs * each.steps))
    text = f"None in {duration(sum(each.runs * each.steps for each in results) * dt)} of healthy running."
    if worst.false_onsets:
        hourly = worst.false_onsets / (worst.runs * worst.steps * dt) * _HOUR
        share = percent(worst.figures["false_alarm_rate"].value)
        text = f"{number(hourly, 3)} an hour, which cover {share} of the samples."
    if not has_stand_in(design):
        yield Statement(label="False alarms", basis="simulated", text=text)
    rate = max(each.figures["send_rate"].value for each in results)
    often = (
        f"{number(rate / dt, 3)} a second" if rate / dt > 10 else f"{number(rate * _HOUR / dt, 3)} an hour"
    )
    text = f"{often} while healthy, for {percent(rate)} of the samples."
    yield Statement(label="Packets", basis="simulated", text=text)
    days = battery_days(design, rate)
    text = (
        "Not known without [energy]."
        if days is None
        else f"{duration(days * _DAY)}, at the costs in [energy]."
    )
    yield Statement(label="Battery life", basis="assumed" if days is None else "simulated", text=text)


def _advice(design: Design) -> Iterator[Statement]:
    for text in design.method.advice(design) if design.method.advice else ():
        yield Statement(label="Advice", basis="computed", text=text)


def _needs_tolerances(design: Design, weaknesses: Sequence[Weakness]) -> bool:
    delicate = bool(weaknesses) and (bool(weaknesses[0].error) or _stays_at_rest(design))
    return delicate and _takes_tolerances(design)


def _takes_tolerances(design: Design) -> bool:
    return design.case.is_its_matrices or design.method.certain_amplitudes is None


def _stays_at_rest(design: Design) -> bool:
    """A plant that is not driven hides the errors of its model."""
    return bool(design.model.inputs) and not any(each.input for each in backdrops(design))


def _fragility(design: Design, weaknesses: Sequence[Weakness]) -> Iterator[Statement]:
    if not weaknesses:
        return
    worst = weaknesses[0]
    text = f"No error of one gain or parameter up to {percent(ERRORS[-1])} raised false alarms here."
    if worst.error:
        size = percent(worst.error) + " or less" * (worst.error == ERRORS[0])
        text = f"An error of {size} in {worst.label} raises false alarms."
    if _stays_at_rest(design):
        text += " But no [[scenario]] gives an input, and a moving plant may bear far less."
    if _needs_tolerances(design, weaknesses):
        text += " Add this to the case, with your own figures:"
    elif worst.error and not _takes_tolerances(design):
        text += ' Cover it with a disturbance, or use method = "kalman", which takes [tolerances] here.'
    yield Statement(label="Model error", basis="simulated", text=text)


def _measurements(design: Design, validation: Validation) -> Iterator[Plot]:
    """One run of the first scenario with a fault, as the sensors would show it."""
    pairs = list(zip(scenarios_of(design), validation.scenarios, strict=False))
    if not pairs:
        return
    whole, result = min(pairs, key=lambda pair: (pair[1].onset is None, not pair[1].judged))
    steps = min(whole.steps, (result.onset or 0) % 10**5 + _SHOWN_STEPS)
    run = play(stand_in(design), whole.model_copy(update={"steps": steps}), 1, validation.seed)
    shown, units = np.s_[-2 * _SHOWN_STEPS :], design.case.tables.plant.units or {}
    time, active, alarm = (
        design.model.dt * np.arange(steps)[shown],
        run.script.faulty[shown],
        run.trace.alarm[0, shown],
    )
    for name, y in list(zip(design.model.outputs, run.y[0, shown].T, strict=True))[:_SHOWN_OUTPUTS]:
        curves = [Curve(label="fault present", x=time, y=active, style="band")] if active.any() else []
        curves += [
            Curve(label="reading", x=time, y=y),
            Curve(label="alarm", x=time[alarm], y=y[alarm], style="points"),
        ]
        yield Plot(
            title=f"{name} in one run of {whole.name}",
            basis="simulated",
            x_label="time, s",
            y_label=units.get(name, name),
            curves=tuple(curves),
            note=FILTER_ALONE * has_stand_in(design),
        )
