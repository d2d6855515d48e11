"""Tables for people to read."""

from collections.abc import Mapping, Sequence
from typing import Any


def as_dict(value: Any) -> Any:
    """`value` with a dict for each named tuple in it."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    return {str(name): as_dict(part) for name, part in value.items()} if isinstance(value, Mapping) else value


def tables(rows: Mapping[str, Any]) -> str:
    """Named values, of which each dict of dicts gets a table of its own."""
    nested = {name: rows[name] for name in rows if isinstance(rows[name], Mapping)}
    texts = [
        aligned([[name.replace("_", " "), cell(rows[name])] for name in rows if name not in nested], "<")
    ]
    for name, table in nested.items():
        header = [name, *(column.replace("_", " ") for column in next(iter(table.values())))]
        texts.append(
            aligned([header, *([cell(key), *map(cell, row.values())] for key, row in table.items())])
        )
    return "\n\n".join(filter(None, texts))


def aligned(rows: Sequence[Sequence[str]], side: str = ">") -> str:
    """Rows as lines. The first column is set left, and the others to `side`, which is `<` or `>`.

    rich measures the cells. Its own tables take 60 ms to start, and over a second for 5,000 rows.
    """
    widths = [max(map(_terminal_width, column)) for column in zip(*rows, strict=True)]

    def padded(text: str, column: int) -> str:
        padding = " " * (widths[column] - _terminal_width(text))
        return text + padding if column == 0 or side == "<" else padding + text

    return "\n".join(
        "  ".join(padded(text, column) for column, text in enumerate(row)).rstrip() for row in rows
    )


def _terminal_width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def cell(value: Any) -> str:
    """A value as a table shows it."""
    if isinstance(value, list):
        return " / ".join(map(cell, value)) or "none"
    if value is None or isinstance(value, bool):
        return "-" if value is None else "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.3f}" if value == 0 or 0.01 <= abs(value) < 1e12 else f"{value:.3e}"
    return f"{value:,}" if isinstance(value, int) else str(value)
