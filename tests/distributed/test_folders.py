"""A job that writes a folder of shards can be resumed, and leaves the folder of another job alone."""

import gzip
import os
from pathlib import Path

import pytest

from corpuscle import InputError, OptionError, load
from corpuscle.distributed import shards
from support import train, write


def joined(folder):
    return b"".join(part.read_bytes() for part in sorted(Path(folder).glob("part-*")))


def test_a_stopped_job_resumes_at_the_shards_it_lacks(cluster, model, lines):
    text = write("text", lines)
    # Each run sends the workers a copy of this flag, so shards that outlive the first run still fail.
    should_fail = True

    def work(files):
        if should_fail and files[0].file.first_line > 1000:
            yield b"half\n"
            raise InputError("stopped")
        yield from model.run(files)

    with pytest.raises(InputError, match="stopped"):
        cluster.run_into("out", work, text)
    inodes = {part: part.stat().st_ino for part in Path("out").glob("part-*")}
    assert inodes
    assert not Path("out/_SUCCESS").exists()
    should_fail = False
    assert cluster.run_into("out", work, text) == len(list(Path("out").glob("part-*"))) - len(inodes)
    assert inodes == {part: part.stat().st_ino for part in inodes}
    assert joined("out") == b"".join(model.run(text))
    assert Path("out/_SUCCESS").exists()
    assert cluster.run_into("out", work, text) == 0


def test_compressed_files_are_cut_alike_on_resuming(command, processes, model_file, lines, monkeypatch):
    """The shard size that the first run chooses is above that of the files, and below that of their text."""
    monkeypatch.setattr(shards, "MIN_SHARD_BYTES", 1000)
    files = [
        write(f"{number}.gz", gzip.compress("\n".join(lines[number::5]).encode())) for number in range(5)
    ]
    on_cluster = ("lm", "run", model_file, *files, "-o", "out/", "--scheduler", processes.address)
    assert "wrote 10 shard(s)" in command(*on_cluster)
    whole = joined("out")
    Path("out/part-000003").unlink()
    assert "wrote 1 shard(s)" in command(*on_cluster)
    assert joined("out") == whole


def test_a_filter_keeps_its_limit_and_its_shards(command, processes, model_file, lines):
    arguments = ("lm", "filter", model_file, write("text", lines * 2), "--keep", 0.3)
    command(*arguments, "-o", "kept", "--rejected", "rest")
    on_cluster = (*arguments, "-o", "kept.txt.gz/", "--rejected", "others/", "--scheduler", processes.address)
    assert "kept 1,200 of 4,000" in command(*on_cluster, "--shard-size", "50K")
    Path("kept.txt.gz/part-000001.txt.gz").unlink()
    Path("others/part-000002").unlink()
    assert "wrote 2 shard(s)" in command(*on_cluster)
    assert gzip.decompress(joined("kept.txt.gz")) == Path("kept").read_bytes()
    assert joined("others") == Path("rest").read_bytes()
    assert "another model, input or options" in command(*on_cluster, "--min-perplexity", 2, status=2)


def test_the_folder_of_another_job_is_left_alone(cluster, model_file, lines):
    model = load(model_file)
    text = write("text", lines[:9])
    cluster.filter_into("out", model, text, max_perplexity=99)
    before = joined("out")
    with pytest.raises(OptionError, match="another model"):
        cluster.filter_into("out", model, text, max_perplexity=98)
    with pytest.raises(OptionError, match="another model"):
        cluster.filter_into("out", train("a"), text, max_perplexity=99)
    os.utime(text, (0, 0))
    with pytest.raises(OptionError, match="another model"):
        cluster.filter_into("out", model, text, max_perplexity=99)
    with pytest.raises(OptionError, match="other files"):
        cluster.run_into(".", model.run, text)
    assert joined("out") == before
