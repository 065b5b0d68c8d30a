"""The claims on a residual generator's envelope and parity relations, for any method that has one."""

from verify.methods.envelope.claims import check_envelope

__all__ = ["check_envelope"]
