"""Dependency parsing."""

from corpuscle.parse.parser import Parser
from corpuscle.parse.scores import AttachmentScores
from corpuscle.parse.tree import Tree, to_html, to_svg

__all__ = ["AttachmentScores", "Parser", "Tree", "to_html", "to_svg"]
