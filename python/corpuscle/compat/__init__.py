"""Modules that stand in for other packages."""

from corpuscle.compat import kenlm

__all__ = ["kenlm"]
