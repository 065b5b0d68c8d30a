"""The methods. Each is a package that exposes `METHOD`, and is imported when a case names it."""

METHODS = {
    "diagnostic-observer": "synth.methods.diagnostic_observer",
    "residual-bank": "synth.methods.residual_bank",
    "attack-robust": "synth.methods.attack_robust",
    "kalman": "synth.methods.kalman",
    "cross-check": "synth.methods.cross_check",
    "tobit": "synth.methods.tobit",
    "imm": "synth.methods.imm",
}
