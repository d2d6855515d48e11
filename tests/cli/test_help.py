"""Help, completion and the names of options."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

import corpuscle
from corpuscle import cli
from support import commands, write

PUBLIC = [getattr(corpuscle, name) for name in corpuscle.__all__]
MODELS = [kind for kind in PUBLIC if isinstance(kind, type) and issubclass(kind, corpuscle.Model)]


def test_every_option_has_help_that_says_its_default():
    for path, command in commands():
        assert command.help, path
        for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
            shown = option.get_help_record(click.Context(command, show_default=True))[1]
            is_off = option.is_flag and not option.secondary_opts
            assert len((option.help or "").partition("[default")[0].split()) > 1, (path, option.name)
            assert is_off or option.required or shown.count("default: ") == 1, (path, option.name)


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
def test_every_class_explains_its_options_and_those_left_open(kind):
    text = "\n".join(inspect.getdoc(base) for base in kind.__mro__ if base.__module__.startswith("corpuscle"))
    if "those of `NgramModel`" in text:
        text += f"\n{inspect.getdoc(corpuscle.NgramModel)}"
    for name, option in inspect.signature(kind).parameters.items():
        entry = re.search(rf"(?m)^    {name}: .*(\n        .*)*", text)
        assert entry, name
        assert option.default is not None or "default" in entry[0], name
    members = (getattr(kind, name) for name in dir(kind) if not name.startswith("_"))
    assert all(
        inspect.getdoc(member) for member in members if callable(member) or isinstance(member, property)
    )


def test_an_error_names_the_flag_and_leaves_files_alone(capsys):
    text = str(write("max_params", "a b"))
    assert cli.run(["lm", "train", text, "-o", "out", "--vocab-size", "0"]) == 2
    assert capsys.readouterr().err.startswith("error: --vocab-size must be")
    assert cli.run(["lm", "train", text, "-o", text]) == 2
    assert capsys.readouterr().err.startswith("error: max_params is both")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("cl", ["plain,classify", "plain,cluster"]),
        ("lm fi", ["plain,filter"]),
        ("lm train --smo", ["plain,--smoothing"]),
        ("lm train --smoothing k", ["plain,kneser-ney", "plain,katz"]),
        ("lm train --smoothing = ka", ["plain,katz"]),
        ("lm train --smoothing=ka", ["plain,--smoothing=katz"]),
        ("lm train te", ["file,te"]),
        ("lm train text -o no/folder --vocab w", ["file,w"]),
    ],
)
def test_completion(monkeypatch, capsys, typed, offered):
    for name, value in (("COMP_WORDS", f"corpuscle {typed}"), ("COMP_CWORD", len(typed.split()))):
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv(cli.COMPLETE, "bash_complete")
    assert (cli.run([]), capsys.readouterr().out.split()) == (0, offered)


@pytest.mark.parametrize(
    ("shell", "script"),
    [
        (
            "bash",
            'eval "$(corpuscle completion bash)"; COMP_WORDS=(corpuscle tag ex); COMP_CWORD=2; '
            "_corpuscle_completion corpuscle; echo $COMPREPLY",
        ),
        ("fish", "corpuscle completion fish | source; complete -C 'corpuscle tag ex'"),
    ],
)
def test_a_shell_completes(shell, script):
    if not shutil.which(shell) or sys.platform != "linux":
        pytest.skip(f"needs {shell} on Linux")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = subprocess.check_output([shell, "-c", script], env={**os.environ, "PATH": path}, text=True)
    assert printed.split()[0] == "explain"
