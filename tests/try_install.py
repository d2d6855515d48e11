"""Installs Corpuscle into a new environment outside the checkout, and runs the main jobs there.

The argument is a folder with one wheel, or whatever else pip takes.
The script needs only the standard library.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PRINT_SCORES = """
import json, sys, corpuscle
lm = corpuscle.load(sys.argv[1])
print(json.dumps({text: lm.score_batch([text])[0] for text in sys.argv[2:]}))
"""


def check(requirement, folder):
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

    def run(program, *arguments):
        command = [programs / program, *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment, encoding="utf-8")

    run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", requirement)
    cooking, mixed, tickets = (
        ROOT / "examples" / name for name in ("cooking.txt", "mixed.txt", "tickets.csv")
    )
    run("corpuscle", "lm", "train", cooking, "-o", "lm.gz", "--lowercase", "--tokenize", "words", "--quiet")
    scores = list(map(float, run("corpuscle", "lm", "filter", "lm.gz", mixed, "--scores").split()))
    lines = mixed.read_text("utf-8").splitlines()
    median = sorted(scores)[len(scores) // 2]
    kept = run("corpuscle", "lm", "filter", "lm.gz", mixed, "--keep", "0.5").splitlines()
    assert kept == [line for line, score in zip(lines, scores, strict=True) if score < median]
    run("corpuscle", "classify", "train", tickets, "-o", "tickets")
    assert json.loads(run("corpuscle", "classify", "eval", "tickets", tickets, "--json"))["accuracy"] > 90
    for name, expected in json.loads((ROOT / "tests/golden/expected.json").read_text("utf-8")).items():
        printed = run("python", "-c", PRINT_SCORES, ROOT / "tests/golden" / name, *expected["scores"])
        assert json.loads(printed) == expected["scores"], name
    print(f"{run('corpuscle', '--version').strip()} works under {run('python', '--version').strip()}")


if __name__ == "__main__":
    path = Path(sys.argv[1]).resolve()
    (requirement,) = path.glob("*.whl") if path.is_dir() else [path if path.exists() else sys.argv[1]]
    with tempfile.TemporaryDirectory() as scratch:
        check(requirement, Path(scratch))
