"""Modules that stand in for other packages."""

from corpuscle.compat import kenlm, pycrfsuite

__all__ = ["kenlm", "pycrfsuite"]
