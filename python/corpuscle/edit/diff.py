"""A coloured diff of edited documents against their references, as one HTML page."""

from collections.abc import Iterable, Iterator

from corpuscle.edit.scores import DiffSpan, EditingScores
from corpuscle.io.escaping import as_markup
from corpuscle.io.page import page_start

_TITLE = "Edited text against its reference"
_STYLE = """
body { font: 16px/1.6 system-ui, sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em; color: #222 }
h2 { font-size: .85em; color: #666; border-top: 1px solid #ddd; margin: 1.5em 0 0; padding-top: .5em }
section p { white-space: pre-wrap; overflow-wrap: anywhere; margin: .3em 0 }
del { background: #ffd7d5; color: #82071e } ins { background: #ccf2d4; color: #055d20 }
"""


def _marked(tag: str, text: str) -> str:
    """A line break that differs is shown as a sign, and breaks the line only if the reference has it."""
    markup = as_markup(text).replace("\n", "¶\n" if tag == "ins" else "¶")
    return f"<{tag}>{markup}</{tag}>" if text else ""


def diff_page(scores: EditingScores, documents: Iterable[tuple[str, list[DiffSpan]]]) -> Iterator[str]:
    """The parts of the page, from the name and the diff of each document."""
    yield f"{page_start(_TITLE, _STYLE)}<h1>{_TITLE}</h1>\n"
    yield (
        f"<p>Token errors: {scores.token_error_rate:.2f}%, and {scores.unedited.token_error_rate:.2f}% "
        "unedited. <del>The model wrote this</del>; <ins>the reference has this</ins>.</p>\n"
    )
    for name, diff in documents:
        text = "".join(
            as_markup(edited) if reference is None else _marked("del", edited) + _marked("ins", reference)
            for edited, reference in diff
        )
        yield f'<section><h2>{as_markup(name)}</h2><p dir="auto">{text}</p></section>\n'
    yield "</html>\n"
