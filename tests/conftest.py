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
        piped = stdin.encode() if isinstance(stdin, str) else stdin
        done = subprocess.run(command, input=piped, capture_output=True, timeout=120, **options)
        done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def command(capsys):
    """Runs a command in this process, which is quicker, and gives its messages."""

    def run(*arguments, status=0):
        exit_status = run_command(list(map(str, arguments)))
        messages = capsys.readouterr().err
        assert exit_status == status, messages
        return messages

    return run


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="Fail a test that would be skipped.")
    parser.addoption(
        "--allow-skip",
        action="append",
        default=[],
        metavar="WORDS",
        help="With --fail-on-skip, allow the skips whose reason has these words.",
    )


def _failed_if_unexpected_skip(report, config):
    if config.getoption("--fail-on-skip") and report.skipped and not hasattr(report, "wasxfail"):
        *_, reason = report.longrepr
        if not any(words in reason for words in config.getoption("--allow-skip")):
            report.outcome = "failed"
            report.longrepr = f"a skip that was not expected: {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _failed_if_unexpected_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """A whole module can skip itself while it is imported."""
    return _failed_if_unexpected_skip((yield), collector.config)
