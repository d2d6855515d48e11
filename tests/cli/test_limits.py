"""Input past a limit is refused, and hard input within it is answered, in bounded memory and time."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from kinds import GOLDEN
from support import write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on memory")

TREE = "1\ta\t_\tX\t_\t_\t0\troot\t_\t_\n"
TABLE = "label,text\n" + "a,b c\nd,e f\n" * 200


def huge_gzip(unit, start=""):
    """A small gzip file that unpacks to `start` and two gigabytes of `unit`."""
    return gzip.compress(start.encode()) + gzip.compress(unit.encode() * (2**20 // len(unit))) * 2048


def numbered(line, count):
    return "".join(line.format(number) for number in range(count))


def limit_resources():
    import resource

    for kind, limit in ((resource.RLIMIT_DATA, 1 << 30), (resource.RLIMIT_CPU, 30)):
        resource.setrlimit(kind, (limit, limit))


#: For each command, a function that makes its input `x`, and its error message or `None` if it succeeds.
CASES = {
    "lm train x -o out": (lambda: huge_gzip("a"), "line 1: longer than the limit of 16M"),
    "lm run x": (lambda: huge_gzip("a", "\\data\\\nngram 1=1\n"), "longer than the limit"),
    "lm eval x y": (lambda: "\\data\\\nngram 1=4000000000\n\\1-grams:\n-1 a\n\\end\\\n", None),
    "lm train x -o out --order 21": (lambda: "a", "20"),
    "tag train x -o out": (lambda: huge_gzip("a B\n", "a B\n\n"), "line 3: the sentence is longer"),
    "tag train x -o out -q": (lambda: numbered("a L{}\n\n", 50_000), "more than 4096 different labels"),
    "tag train x -o out --l2 1": (lambda: "a " * 300_000, "built-in features take 250"),
    "parse run v1-parser x": (lambda: huge_gzip(TREE, f"{TREE}\n"), "the sentence is longer"),
    "classify train x -o out": (
        lambda: huge_gzip("g,h i\n" * 9, f'{TABLE}a,"b\n'),
        "line 402: longer than the limit",
    ),
    "classify train x -o out -q": (lambda: ("a," * 50_000 + "b\n") * 3, "30 and 49,971 more"),
    "classify train x -o out --ngrams 13": (lambda: TABLE, "12"),
    "trends train x -o out": (lambda: f"1:{'1' * 100_000}x\n{'111:' * 99}x\n", "not a table such as"),
    "rescore train x --references y -o out": (
        lambda: f"u\t1\t0\t{'a ' * 100_000}\nu\t2\t0\tb",
        "20000 at most",
    ),
    "edit run v1-editor x --max-line 1G": (lambda: "a " * 2**23 + "a", "16 MiB"),
    "translate train x x -o out": (lambda: "a" * 4_000_000 + "\nb c\n", None),
    "translate run v1-translator x": (lambda: "le chef " * 5000, None),
    "parse run v1-parser x --max-length 50": (lambda: "the cook " * 5000, None),
    "align run v1-aligner x x": (lambda: "le chef " * 5000, None),
}


@pytest.mark.parametrize("command", CASES)
def test_under_resource_limits(cli, command):
    make_input, message = CASES[command]
    data = make_input()
    Path("x").write_bytes(data if isinstance(data, bytes) else data.encode())
    Path("y").write_text("u\ta b\n")
    for name in filter(lambda word: word.startswith("v1-"), command.split()):
        shutil.copy(GOLDEN / f"{name}.model", name)
    status = 0 if message is None else 2 if "--order" in command or "--ngrams" in command else 1
    process = cli(*command.split(), "--threads", 2, status=status, preexec_fn=limit_resources)
    assert message in process.stderr if message else process.stdout or Path("out").exists()
    assert len(process.stderr) < 1000


def test_work_that_ignores_ctrl_c_is_ended():
    script = """
import time
from corpuscle.cli.interrupt import ending_promptly
from corpuscle.cli.progress import Display
with ending_promptly(Display(True)):
    try:
        print(flush=True)
        time.sleep(60)
    finally:
        time.sleep(60)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        os.kill(process.pid, signal.SIGINT)
        assert process.wait(30) == 130


SHORT_OF_MEMORY = """
import resource
import corpuscle

text = [" ".join(f"w{line * 40 + position}" for position in range(40)) for line in range(50_000)]
model = corpuscle.NgramModel(threads=1)
soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + (30 << 20), hard_limit))
try:
    model.fit(text)
except MemoryError as error:
    print(error)
resource.setrlimit(resource.RLIMIT_DATA, (soft_limit, hard_limit))
assert model.fit(text[:10]).score("w1") < 0
"""


def test_running_out_of_memory_is_an_exception():
    process = subprocess.run(
        [sys.executable, "-Wignore", "-c", SHORT_OF_MEMORY], capture_output=True, text=True
    )
    assert (process.returncode, process.stderr) == (0, "")
    assert "a budget of memory" in process.stdout
    assert "--" not in process.stdout


def test_a_command_that_runs_out_of_memory_names_its_flags(command, monkeypatch):
    def exhaust_memory(*_, **__):
        raise MemoryError

    monkeypatch.setattr("corpuscle.NgramModel._estimate", exhaust_memory)
    messages = command("lm", "train", write("text.txt", "a b\n"), "-o", "text.model", status=1)
    assert "--threads and --memory" in messages
