import gzip
from pathlib import Path

import pytest

from corpuscle import FileError
from corpuscle.io import open_output, probe_output
from corpuscle.jobs import running
from support import write


def put(path, fail=False):
    with running() as job, open_output(path, job) as add:
        add(b"new")
        if fail:
            raise KeyboardInterrupt


@pytest.mark.parametrize("name", ["out", "out.gz"])
def test_a_failure_leaves_the_old_file_and_nothing_else(name):
    path = write(name, "old")
    with pytest.raises(KeyboardInterrupt):
        put(path, fail=True)
    assert (path.read_text(), list(Path().iterdir())) == ("old", [path])


def test_links_and_permissions_stay():
    write("real", "old").chmod(0o600)
    Path("link").symlink_to("real")
    put("link")
    assert Path("link").is_symlink()
    assert (Path("real").read_text(), Path("real").stat().st_mode & 0o777) == ("new", 0o600)


def test_gzip_holds_no_name_or_time():
    put("a.gz")
    data = Path("a.gz").read_bytes()
    assert (gzip.decompress(data), data[3:8]) == (b"new", bytes(5))


@pytest.mark.parametrize("path", ["no/folder", ".", "new/"])
def test_a_probe_finds_what_cannot_be_written(path):
    with pytest.raises(FileError, match="cannot write"):
        probe_output(path)
