"""From speech transcripts to finished documents."""

from corpuscle.edit.editor import Editor
from corpuscle.edit.results import AlignedToken, Edit, EditedDocument, Rule
from corpuscle.edit.scores import EditingScores, PlacementScores, TokenErrors
from corpuscle.edit.tokens import Token, render, tokenize

__all__ = [
    "AlignedToken",
    "Edit",
    "EditedDocument",
    "EditingScores",
    "Editor",
    "PlacementScores",
    "Rule",
    "Token",
    "TokenErrors",
    "render",
    "tokenize",
]
