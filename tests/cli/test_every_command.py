"""What holds for all commands and all kinds of model. The tests list them, so that none is missed."""

import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import click
import pytest

from corpuscle import FileError, cli
from kinds import NAMES, golden
from support import commands, write

OUTPUT_FLAGS = ("--output", "--plot", "--links", "--paths", "--save", "--rejected", "--html", "--curve")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def test_an_unwritable_output_is_reported_before_anything_is_read(capsys):
    tried = 0
    write("junk", b"\xff\0\1\2\3\4")
    for path, command in commands():
        options = [param for param in command.params if isinstance(param, click.Option)]
        required = [
            "junk" for param in command.params if isinstance(param, click.Argument) and param.required
        ]
        required += [word for option in options if option.required for word in (option.opts[-1], "other")]
        for option in options:
            is_read = (*path, option.opts[-1]) == ("translate", "train", "--links")
            if option.opts[-1] in OUTPUT_FLAGS and not is_read:
                status = cli.run([*path, *required, option.opts[-1], "junk/out.svg"])
                assert (status, capsys.readouterr().err[:29]) == (1, "error: junk/out.svg: cannot w"), path
                tried += 1
    assert tried > 70
    assert list(Path().iterdir()) == [Path("junk")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("classify train --strength 0", "strength must be"),
        ("classify train --method decision-list --discount 2", "discount must be"),
        ("confusables train --method perceptron --margin -1", "margin must be"),
        ("convert train --order 21", "order must be"),
    ],
)
def test_a_bad_option_is_reported_before_anything_is_read(capsys, line, message):
    assert cli.run([*line.split(), str(write("junk", b"\xff\0\1\2\3\4")), "-o", "out"]) == 2
    assert message in capsys.readouterr().err


def test_every_run_takes_a_scheduler():
    runs = [command for path, command in commands() if path[-1] == "run"]
    assert len(runs) == 14
    assert all("scheduler" in [param.name for param in command.params] for command in runs)


def run_with_file_limit(work, *, killed):
    """The exit status of `work` in a child process whose files may have at most 500 bytes.

    Writing more fails, or with `killed` ends the process on the spot.
    """
    import resource

    if not (child := os.fork()):
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if killed else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
        try:
            work()
        except FileError as error:
            os._exit(1 if "cannot write" in str(error) else 2)
        finally:
            os._exit(3)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("killed", [False, True])
def test_a_save_that_ends_halfway_leaves_the_earlier_file(killed):
    earlier = write("out", "precious")
    for model in map(golden, NAMES):
        status = run_with_file_limit(partial(model.save, "out", force=True), killed=killed)
        assert status == (-signal.SIGXFSZ if killed else 1)
        assert earlier.read_text() == "precious"
    assert sys.platform != "linux" or list(Path().iterdir()) == [earlier]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error(model_file):
    with Path("/dev/full").open("wb") as full:
        process = subprocess.run(
            [sys.executable, "-m", "corpuscle", "lm", "run", model_file],
            input=b"a\n",
            stdout=full,
            stderr=subprocess.PIPE,
        )
    assert (process.returncode, process.stderr) == (
        1,
        b"error: standard output: cannot write: No space left on device\n",
    )
