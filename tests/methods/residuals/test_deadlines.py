"""A fault of the stated size is proved to raise the alarm in time, and it does."""

import copy
import json
from functools import cache

import numpy as np
import pytest

import synth
import verify
from synth import build_case
from tests.methods.residuals.support import generator_of, impulse, outputs, random_case, watch
from tests.support import cli


def sensor(persistence=1, **fault):
    """The sensor's error is at most 0.1, so that a bias is certain from 0.2."""
    return build_case(
        {"A": [[0.5]], "C": [[1]], "dt": 0.1},
        disturbance={"D": [[1]], "bound": 0.1},
        fault={"D": [[1]], **fault},
        detector={"method": "diagnostic-observer", "persistence": persistence},
    )


def in_time(document):
    return [claim for claim in verify.check(document).claims if claim.name.endswith("found in time")]


@cache
def stated(seed, method):
    """A random design with the very sizes that it promises within 12 samples."""
    case = random_case(seed, method, persistence=1 + seed % 2 * 2)
    case = case.replace({"fault.size": 1, "fault.within": 12})
    design = synth.design(case)
    sizes = design.method.promise(design).sizes
    document = design.document()
    document["case"]["fault"]["size"] = np.where(np.isfinite(sizes), sizes, 1e30).tolist()
    return design, sizes, document


DESIGNS = [(seed, "diagnostic-observer") for seed in (0, 1, 2, 4, 5, 7, 8, 10)] + [
    (seed, "residual-bank") for seed in (100, 101, 104)
]


@pytest.mark.parametrize("which", DESIGNS)
def test_what_is_promised_is_proved_and_little_less_would_be(which):
    _, sizes, document = stated(*which)
    assert [claim.verdict == "proved" for claim in in_time(document)] == np.isfinite(sizes).tolist()
    smaller = copy.deepcopy(document)
    smaller["case"]["fault"]["size"] = [0.99 * size for size in document["case"]["fault"]["size"]]
    assert {claim.verdict for claim in in_time(smaller)} == {"refuted"}


@pytest.mark.parametrize("which", DESIGNS)
def test_no_disturbance_hides_a_proved_fault_beyond_its_deadline(which):
    """The disturbances work against each row at each lag, or jump at random. The earliest onset is tried."""
    design, sizes, _ = stated(*which)
    model, random, first = design.model, np.random.default_rng(0), design.parameters.envelope.start.samples
    peaks = np.array(design.certificates["range"]["inputs"])
    for onset in (first, first + 40):
        steps = onset + 13
        signs = np.sign(impulse(design, model.Bd, model.Dd, steps)).swapaxes(0, 1)
        aimed = [s * np.roll(row[::-1], -lag, axis=0) for row in signs for s in (1, -1) for lag in range(13)]
        d = np.concatenate([aimed, random.choice([-1, 1], (50, steps, len(model.bound)))]) * model.bound
        u = model.u0 + peaks * random.choice([-1, 1], (steps, len(peaks)))
        for size in np.diag(sizes)[np.isfinite(sizes)]:
            for factor in (1, -1, 30):
                y = outputs(model, u, d, f=np.outer(np.arange(steps) >= onset, factor * size))
                assert watch(design, y, u).alarm[:, onset:].any(axis=1).all()
    assert len(generator_of(design).V) == len(signs)


def test_most_of_those_faults_have_a_promise():
    """Or the tests above would show little."""
    assert np.isfinite(np.concatenate([stated(*which)[1] for which in DESIGNS])).mean() > 0.5


def test_a_miss_says_what_can_be_promised():
    (small,) = in_time(synth.design(sensor(size=0.15, within=2)).document())
    assert small.verdict == "refuted" and "0.201 within 2 s" in small.detail
    (hasty,) = in_time(synth.design(sensor(5, size=1, within=0.3)).document())
    assert hasty.verdict == "refuted" and "1 within 0.4 s" in hasty.detail
    assert verify.check(synth.design(sensor(5, size=1, within=0.4)).document()).verdict == "proved"


def blind_levels(document):
    envelope = document["parameters"]["envelope"]
    envelope["level"] = [1000 * level for level in envelope["level"]]
    envelope["relations"] = [{**r, "level": 1000 * r["level"]} for r in envelope["relations"]]


def blind_start(document):
    document["parameters"]["envelope"].update(initial=[1e9], relations=[])


def blind_rounding(document):
    envelope = document["parameters"]["envelope"]
    envelope["weights"] = [1e9 * weight for weight in envelope["weights"]]


def long_start(document):
    start = document["parameters"]["envelope"]["start"]
    start.update(samples=50, gain=[[0.0] * (50 - start["samples"]) + start["gain"][0]])


@pytest.mark.parametrize(
    "blind",
    [
        blind_levels,
        blind_start,
        blind_rounding,
        long_start,
        lambda document: document["case"]["detector"].update(persistence=100),
        lambda document: document["case"]["detector"].update(threshold="lmi"),
        lambda document: document["case"]["channel"].update(latency=20),
        lambda document: document["certificates"].pop("range"),
    ],
)
def test_a_blinded_design_is_not_proved(blind):
    document = synth.design(sensor(size=0.3, within=1)).document()
    assert verify.check(document).verdict == "proved"
    blind(document)
    assert in_time(document)[0].verdict != "proved"


def test_an_offset_that_passes_for_an_integrator_s_state_is_only_found_at_its_onset():
    case = build_case(
        {"A": [[1]], "B": [[1]], "C": [[1]]},
        disturbance={"B": [[1, 0]], "D": [[0, 1]], "bound": 0.01},
        fault={"D": [[1]], "size": 0.2, "within": 5},
        detector={"method": "diagnostic-observer"},
    )
    verification = verify.check(synth.design(case).document())
    verdicts = {claim.name: claim.verdict for claim in verification.claims}
    assert verification.verdict == "proved" and verdicts["fault f1 found from the start"] == "undecided"


def test_a_figure_under_a_relative_trigger_says_for_which_inputs_it_holds():
    case = build_case(
        {"A": [[0.9]], "B": [[0.1]], "C": [[1]], "inputs": ["volts"]},
        disturbance={"D": [[1]], "bound": 0.01},
        fault={"B": [[0.1]]},
        trigger={"kind": "relative", "delta": 0.001},
        detector={"method": "diagnostic-observer"},
    )
    designs = [synth.design(each) for each in (case, case.replace({"scenario": [{"input": ["12"]}]}))]
    resting, driven = (design.method.promise(design) for design in designs)
    assert "rest at their operating point" in resting.holds and "volts ±12" in driven.holds
    assert driven.sizes[0] > 20 * resting.sizes[0]
    k, u = np.arange(400)[:, None], np.full((400, 1), 12.0)
    y = outputs(case.model, u, np.zeros((1, 400, 1)), f=driven.sizes * (k >= 300))
    assert watch(designs[1], y, u).alarm[0, 300 : 301 + int(driven.seconds[0])].any()


@pytest.mark.parametrize("method", ["diagnostic-observer", "residual-bank"])
def test_synth_verify_exits_1_for_a_blinded_design(method, tmp_path):
    document = synth.design(sensor(size=0.5, within=1).replace({"detector.method": method})).document()
    for status in (0, 1):
        (tmp_path / "design.json").write_text(json.dumps(document))
        result = cli("verify", tmp_path)
        assert (result.exit_code, "REFUTED: fault f1 found in time" in result.output) == (
            status,
            bool(status),
        )
        blind_levels(document)
