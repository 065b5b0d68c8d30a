"""The sampled law that a case's PID gains stand for."""

from fractions import Fraction

from .exact import Matrix, block, diagonal, identity, zeros
from .reading import Part


def _pairing(case: Part) -> tuple[Matrix, Matrix]:
    """The rows that pick each loop's input from all inputs, and its output from all outputs."""
    picked = []
    for key in ("input", "output"):
        known, named = case["plant"].names(f"{key}s"), case["controller"].names(key)
        if not named or not set(named) <= set(known):
            raise case["controller"].malformed(key, f"must name {key}s of the plant")
        picked.append(identity(len(known))[[known.index(name) for name in named]])
    if len(picked[0]) != len(picked[1]):
        raise case["controller"].malformed("input", "must name one for each output")
    return picked[0], picked[1]


def pid_law(case: Part, dt: Fraction) -> dict[str, Matrix]:
    """Kp + Ki dt / (z - 1) + Kd (z - 1) / ((Tf + dt) z - Tf), with a state for each term that has one."""
    inputs, outputs = _pairing(case)
    loops, m = inputs.shape
    gains = [case["controller"].vector(key, loops).entries() for key in ("Kp", "Ki", "Kd", "Tf")]
    direct, poles, residues, owners = [], [], [], [zeros(0, m)]
    for loop, (Kp, Ki, Kd, Tf) in enumerate(zip(*gains, strict=True)):
        if Tf < 0:
            raise case["controller"].malformed("Tf", "must not be negative")
        direct.append(Kp + Kd / (Tf + dt))
        for pole, residue in ((Fraction(1), Ki * dt), (Tf / (Tf + dt), -Kd * dt / (Tf + dt) ** 2)):
            if residue:
                poles.append(pole)
                residues.append(residue)
                owners.append(inputs[loop : loop + 1])
    owner, followed = block([[row] for row in owners]), inputs.T @ outputs
    Br, Dr = diagonal(residues) @ owner, inputs.T @ diagonal(direct) @ inputs
    law = {"Ac": diagonal(poles), "By": -Br @ followed, "Br": Br, "Cc": owner.T, "Dy": -Dr @ followed}
    return law | {"Dr": Dr + identity(m) - inputs.T @ inputs}


def pid_origin(case: Part) -> Matrix:
    """The references at the operating point. An input that no loop drives is its own reference."""
    inputs, outputs = _pairing(case)
    u0, y0 = case["plant"].vector("u0", inputs.shape[1]), case["plant"].vector("y0", outputs.shape[1])
    return u0 + inputs.T @ (outputs @ y0 - inputs @ u0)
