"""An output file is replaced whole or not at all, and is compressed as its name says."""

import base64
import gzip
import random
from pathlib import Path

import pytest

from corpuscle import FileError, InputError
from corpuscle.io import all_items, open_output, probe_output
from corpuscle.io.compression import compression_in
from corpuscle.jobs import running
from support import write


def write_new(path, fail=False):
    with running() as job, open_output(path, job) as write_bytes:
        write_bytes(b"new")
        if fail:
            raise KeyboardInterrupt


@pytest.mark.parametrize("name", ["out", "out.gz"])
def test_a_failure_leaves_the_old_file_and_nothing_else(name):
    path = write(name, "old")
    with pytest.raises(KeyboardInterrupt):
        write_new(path, fail=True)
    assert (path.read_text(), list(Path().iterdir())) == ("old", [path])


def test_links_and_permissions_stay():
    write("real", "old").chmod(0o600)
    Path("link").symlink_to("real")
    write_new("link")
    assert Path("link").is_symlink()
    assert (Path("real").read_text(), Path("real").stat().st_mode & 0o777) == ("new", 0o600)


def test_gzip_holds_no_name_or_time():
    write_new("a.gz")
    data = Path("a.gz").read_bytes()
    assert (gzip.decompress(data), data[3:8]) == (b"new", bytes(5))


@pytest.mark.parametrize("path", ["no/folder", ".", "new/"])
def test_a_probe_finds_what_cannot_be_written(path):
    with pytest.raises(FileError, match="cannot write"):
        probe_output(path)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_a_compressed_output_is_valid_when_empty_and_shows_damage(suffix):
    path = Path(f"out.{suffix}")
    with running() as job, open_output(path, job):
        pass
    assert (compression_in(path.read_bytes()), all_items(path)) == (suffix, [])
    with running() as job, open_output(path, job) as write_bytes:
        write_bytes(base64.encodebytes(random.Random(0).randbytes(3000)))
    data = path.read_bytes()
    path.write_bytes(data[:2000] + bytes([data[2000] ^ 1]) + data[2001:])
    with pytest.raises(InputError, match="compressed file is"):
        all_items(path)
