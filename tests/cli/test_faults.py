"""A command that fails or is stopped says little, and leaves the earlier output as it was."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support import write

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def start(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-m", "corpuscle", *map(str, arguments)], **pipes, **options)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("train text missing -o out", 1, "missing: cannot read"),
        ("train empty -o out", 1, "no text"),
        ("train missing -o no/out", 1, "no/out: cannot write"),
        ("train text -o out --temp-dir no", 1, "--temp-dir"),
        ("run text text -o out", 1, "not a Corpuscle model"),
        ("train out -o ./out", 2, "both read and written"),
        ("train text -o 5", 2, "--order 5"),
        ("train text", 2, "--output"),
        ("train text -o out --order 0", 2, "order"),
        ("train text -o out --min-count x", 2, "C1,C2"),
        ("train text -o out --encoding klingon", 2, "klingon"),
        ("run - -", 2, "only once"),
        ("run text --words --perplexity", 2, "--json"),
    ],
)
def test_an_error_is_short_and_harms_nothing(cli, arguments, status, message):
    files = {write("text", "a b"), write("empty", ""), write("out", "precious")}
    error = cli("lm", *arguments.split(), "--force", status=status).stderr
    assert error.startswith("error: ")
    assert message in error
    assert error.count("\n") <= 2
    assert (Path("out").read_text(), set(Path().iterdir())) == ("precious", files)


def test_a_closed_pipe_is_quiet(model_file):
    with start("lm", "run", model_file, write("text", ["w1"] * 500_000)) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_a_line_is_answered_before_the_next_is_sent(model_file, model):
    with start("lm", "run", model_file) as process:
        for text in ("w1", "w2 w3"):
            process.stdin.write(f"{text}\n".encode())
            process.stdin.flush()
            assert float(process.stdout.readline()) == pytest.approx(model.score(text))


@posix
@pytest.mark.parametrize(("signal_name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_command_leaves_the_old_output(model_file, signal_name, status):
    write("out", "precious")
    with start(
        "lm", "run", model_file, "-o", "out", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        process.stdin.write(b"w1\n" * 9_000_000)
        process.send_signal(getattr(signal, signal_name))
        assert (process.wait(60), process.stderr.read()) == (status, b"")
    assert (Path("out").read_text(), list(Path().iterdir())) == ("precious", [Path("out")])


@posix
def test_a_write_that_fails_leaves_the_old_output(cli, lines):
    import resource

    text, out = write("text", lines), write("out", "precious")
    process = cli(
        "lm",
        "train",
        text,
        "-o",
        out,
        "--force",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert "out: cannot write" in process.stderr
    assert (out.read_text(), set(Path().iterdir())) == ("precious", {text, out})


def test_ctrl_c_while_the_command_is_imported():
    write("click.py", "raise KeyboardInterrupt")
    process = subprocess.run([sys.executable, "-m", "corpuscle", "--help"], capture_output=True)
    assert (process.returncode, process.stderr) == (130, b"")
