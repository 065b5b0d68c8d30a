"""The Kalman detector's claims.

For a plant that varies they are about its matrices at k = 0, but for mean-square stability.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...claims import Claim, Verification
from ...exact import Floats, Matrix, diagonal, identity
from ...reading import Model, Part, read_model
from ...systems import fault_claims
from ..filter_model import deviations, distinguishable, noise_assumptions, noise_stated
from ..real_plants import tolerances_simulated
from ..start import check_start
from ..stated_sizes import check_stated_sizes
from ..thresholds import check_threshold
from .detection import detection_law
from .moments import check_uncertainty
from .steady import SteadyFilter, read_filter, steady_claims
from .varying import varying_keys


def check(design: Mapping[str, Any]) -> Verification:
    model, root = read_model(design), Part(design)
    settings, varies = root["case"]["detector"], bool(varying_keys(design))
    extended = "equations" in root["case"]["plant"]
    published = settings.text("variant", "recommended", "published") == "published"
    watch = () if published else settings.names("watch")
    outputs = root["model"].names("outputs")
    watched = [i for i, name in enumerate(outputs) if name in watch]
    steady = read_filter(root["parameters"], model, [i for i in range(len(outputs)) if i not in watched])

    claims = steady_claims(steady, model, _storage(root["certificates"], len(model.A)))
    claims += [
        replace(claim, required=claim.required and not (varies or extended))
        for claim in _faults(model, steady, watched)
    ]
    if extended:
        claims = [replace(claim, name=f"{claim.name} at the operating point") for claim in claims]
    if (floor := root["parameters"].vector("floor")).any():
        claims.append(noise_stated(deviations(diagonal(floor))))
    verification = Verification(
        tuple(claims), _assumed(root, model, varies), _simulated(root, model, published)
    )
    if not extended:
        verification += check_start(root["parameters"], settings, model.A, _whitened(model, steady, watched))
    law = None if varies or published else detection_law(root, model, steady)
    verification += tolerances_simulated(root) + check_stated_sizes(root, law)
    if not published:
        channels = len(watched or outputs)
        verification += check_threshold(
            design,
            root["parameters"]["threshold"],
            channels,
            white=not watched and "tolerances" not in root["case"],
        )
    return verification + check_uncertainty(design, model)


def _whitened(model: Model, steady: SteadyFilter, watched: list[int]) -> Floats:
    """C in units of the innovation. Zero if Q is no covariance, which another claim refutes."""
    order = steady.used + watched
    try:
        return np.linalg.solve(
            np.linalg.cholesky(steady.Q[order, order].floats()), model.C[order, :].floats()
        )
    except np.linalg.LinAlgError:
        return np.zeros(model.C.shape)


def _storage(certificates: Part, n: int) -> Matrix:
    """The filter's Lyapunov matrix, which format 1 may also hold as a bare matrix."""
    if isinstance(certificates.content.get("filter"), Mapping):
        return certificates["filter"].storage(n)
    return certificates.matrix("filter", n, n)


def _faults(model: Model, steady: SteadyFilter, watched: list[int]) -> list[Claim]:
    """A stable filter hides nothing that the outputs show, unless only some innovations are tested."""
    claims = fault_claims(model.faults, model.A, model.Bf, model.C, model.Df, "innovation")
    if watched:
        used, Q, L, one = steady.used, steady.Q, steady.L, identity(len(model.C))
        tested = one[watched] - Q[used, used].solve(Q[used, watched]).T @ one[used] if used else one
        system = (model.A - L @ model.C, model.Bf - L @ model.Df, tested @ model.C, tested @ model.Df)
        claims = fault_claims(model.faults, *system, "watched outputs' residual")
    if len(model.faults) > 1:
        statement = "No two faults have step responses in proportion, so that each can be named."
        decision = distinguishable(model, deviations(steady.Q))
        claims.append(decision.claim("faults distinguishable", statement, required=False))
    return claims


def _assumed(design: Part, model: Model, varies: bool) -> tuple[str, ...]:
    parameters, channel = design["parameters"], design["case"]["channel"]
    statements = {
        "The plant varies. Its filter is checked at k = 0 with nominal signals; that the outputs keep "
        "showing every unstable mode and every fault is taken on trust.": varies,
        "The filter adds process noise: for a disturbance that moves between samples, or to keep following a "
        "mode on the unit circle that no noise drives.": (parameters.vector("state_floor").any()),
        "No packet is forged. The channel's attacks are simulated, but the test does not allow for them.": (
            channel.number("attack_probability") > 0
        ),
        "A fault that is named acts alone, and is nearly constant.": len(model.faults) > 1,
    }
    own = (statement for statement, applies in statements.items() if applies)
    return (*noise_assumptions(model, design["case"], parameters.vector("floor")), *own)


def _simulated(design: Part, model: Model, published: bool) -> tuple[str, ...]:
    settings = design["case"]["detector"]
    freezes = not published and settings.content.get("freeze") is True
    statements = {
        "Delays at a fault's appearance and disappearance, and missed alarms.": True,
        "The false-alarm rate and the start, since an extended filter's innovations are only nearly white "
        "and Gaussian.": "equations" in design["case"]["plant"],
        "Which fault is named.": len(model.faults) > 1,
        "The false-alarm rate. The published threshold, the statistic's mean, promises none.": published,
        "The false-alarm rate, since a frozen step makes the next alarm likelier.": freezes,
        "The false-alarm rate, since uncertain entries make the innovations only nearly Gaussian.": (
            not published and "uncertainty" in design["case"]
        ),
    }
    return tuple(statement for statement, applies in statements.items() if applies)
