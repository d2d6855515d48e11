import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from corpuscle.cli import run as run_command
from support import prose, train

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
# For fuzzing: pytest tests/fuzz --hypothesis-profile long
settings.register_profile("long", settings.get_profile("quick"), derandomize=False, max_examples=2000)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def lines():
    return prose(2000)


@pytest.fixture(scope="session")
def model(lines):
    return train(lines, order=3)


@pytest.fixture(scope="session")
def model_file(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "prose.model"
    model.save(path)
    return path


@pytest.fixture
def data():
    if not os.environ.get("CORPUSCLE_DATA"):
        pytest.skip("CORPUSCLE_DATA is not set")
    return Path(os.environ["CORPUSCLE_DATA"])


@pytest.fixture
def cli():
    """Runs the command in a process of its own, and checks its exit status."""

    def run(*arguments, status=0, stdin="", **options):
        command = [sys.executable, "-m", "corpuscle", *map(str, arguments)]
        given = stdin.encode() if isinstance(stdin, str) else stdin
        done = subprocess.run(command, input=given, capture_output=True, timeout=120, **options)
        done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def command(capsys):
    """Runs a command in this process, which is quicker, and gives its messages."""

    def run(*arguments, status=0):
        found, messages = run_command(list(map(str, arguments))), capsys.readouterr().err
        assert found == status, messages
        return messages

    return run
