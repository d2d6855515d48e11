"""Installs Corpuscle into a new environment outside the checkout, and runs the main jobs there.

The argument is a folder with one wheel, or whatever else pip takes. It needs only the standard library.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SCORES = """
import json, sys, corpuscle
lm = corpuscle.load(sys.argv[1])
print(json.dumps({text: lm.score_batch([text])[0] for text in sys.argv[2:]}))
"""


def check(wanted, folder):
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    environment = {name: own for name, own in os.environ.items() if not name.startswith("PYTHON")}

    def run(program, *arguments):
        command = [programs / program, *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment, encoding="utf-8")

    run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", wanted)
    cooking, mixed, tickets = (ROOT / "examples" / own for own in ("cooking.txt", "mixed.txt", "tickets.csv"))
    run("corpuscle", "lm", "train", cooking, "-o", "lm.gz", "--lowercase", "--tokenize", "words", "--quiet")
    scores = list(map(float, run("corpuscle", "lm", "filter", "lm.gz", mixed, "--scores").split()))
    lines, middle = mixed.read_text("utf-8").splitlines(), sorted(scores)[len(scores) // 2]
    kept = run("corpuscle", "lm", "filter", "lm.gz", mixed, "--keep", "0.5").splitlines()
    assert kept == [line for line, score in zip(lines, scores, strict=True) if score < middle]
    run("corpuscle", "classify", "train", tickets, "-o", "tickets")
    assert json.loads(run("corpuscle", "classify", "eval", "tickets", tickets, "--json"))["accuracy"] > 90
    for name, expected in json.loads((ROOT / "tests/golden/expected.json").read_text("utf-8")).items():
        found = run("python", "-c", SCORES, ROOT / "tests/golden" / name, *expected["scores"])
        assert json.loads(found) == expected["scores"], name
    print(f"{run('corpuscle', '--version').strip()} works under {run('python', '--version').strip()}")


if __name__ == "__main__":
    given = Path(sys.argv[1]).resolve()
    (source,) = given.glob("*.whl") if given.is_dir() else [given if given.exists() else sys.argv[1]]
    with tempfile.TemporaryDirectory() as scratch:
        check(source, Path(scratch))
