"""From speech transcripts to finished documents."""

from corpuscle.edit.editor import Editor
from corpuscle.edit.results import Edit, Edited, Rule, Traced
from corpuscle.edit.tokens import Token, render, tokenize

__all__ = ["Edit", "Edited", "Editor", "Rule", "Token", "Traced", "render", "tokenize"]
