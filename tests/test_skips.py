"""`--fail-on-skip`, which keeps a run from passing because its tests vanished."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import write

TESTS = Path(__file__).parent


@pytest.mark.parametrize(
    "source",
    [
        "def test(): pytest.skip('no peer')",
        "@pytest.mark.skipif(True, reason='no peer')\ndef test(): ...",
        "pytest.importorskip('a_missing_module', reason='no peer')",
    ],
    ids=["in a test", "by a mark", "of a module"],
)
def test_only_an_allowed_skip_passes(source):
    for name in ("conftest.py", "support.py"):
        shutil.copy(TESTS / name, name)
    write("test_skipping.py", f"import pytest\n{source}\n")
    write("test_passing.py", "def test(): ...\n")

    def run(allowed):
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-o",
            "addopts=",
            "--fail-on-skip",
            "--allow-skip",
            allowed,
        ]
        return subprocess.run(command, capture_output=True, text=True)

    refused = run("no data")
    assert refused.returncode != 0
    assert "not expected: Skipped: no peer" in refused.stdout
    assert run("no peer").returncode == 0
