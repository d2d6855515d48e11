"""Looks at a page in a real browser."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest


def seen_in_browser(page, probe):
    """What the body of a JavaScript function, `probe`, returns on the page."""
    browser = shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("Chromium is missing")
    probed = Path("probed.html").resolve()
    answer = f"JSON.stringify((() => {{{probe}}})())"
    script = (
        f'<script>document.body.appendChild(document.createElement("pre")).textContent = {answer}</script>'
    )
    probed.write_text(Path(page).read_text("utf-8") + script, "utf-8")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={probed.parent}/profile",
    ]
    dom = subprocess.run(
        [browser, *flags, "--dump-dom", probed.as_uri()], capture_output=True, timeout=120
    ).stdout
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom.decode())[1]))
