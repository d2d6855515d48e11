"""What every HTML page of results starts with."""

from corpuscle.io.escaping import as_markup


def page_start(title: str, style: str) -> str:
    """The head of a page that can load nothing from elsewhere."""
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{as_markup(title)}</title>
<style>{style}</style>
"""


def names_a_page(path: str | None) -> bool:
    """Whether an output must be HTML."""
    return (path or "").lower().endswith((".html", ".htm"))
