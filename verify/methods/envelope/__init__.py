"""The claims on a residual generator's envelope and parity relations, for any method that has one."""

from .claims import check_envelope

__all__ = ["check_envelope"]
