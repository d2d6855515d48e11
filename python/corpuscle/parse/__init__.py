"""Dependency parsing."""

from corpuscle.parse.parser import Parser
from corpuscle.parse.tree import Tree, to_svg

__all__ = ["Parser", "Tree", "to_svg"]
