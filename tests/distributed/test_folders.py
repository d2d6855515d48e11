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
    # Each run sends its own copy of the brake, so shards that outlive the first run still fail.
    text, brake = write("text", lines), True

    def work(files):
        if brake and files[0].file.first_line > 1000:
            yield b"half\n"
            raise InputError("stopped")
        yield from model.run(files)

    with pytest.raises(InputError, match="stopped"):
        cluster.run_into("out", work, text)
    earlier = {part: part.stat().st_ino for part in Path("out").glob("part-*")}
    assert earlier
    assert not Path("out/_SUCCESS").exists()
    brake = False
    assert cluster.run_into("out", work, text) == len(list(Path("out").glob("part-*"))) - len(earlier)
    assert earlier == {part: part.stat().st_ino for part in earlier}
    assert joined("out") == b"".join(model.run(text))
    assert Path("out/_SUCCESS").exists()
    assert cluster.run_into("out", work, text) == 0


def test_compressed_files_are_cut_alike_on_resuming(command, processes, model_file, lines, monkeypatch):
    """The size that the first run chooses is above that of the files, and below that of their text."""
    monkeypatch.setattr(shards, "SMALLEST", 1000)
    files = [write(f"{at}.gz", gzip.compress("\n".join(lines[at::5]).encode())) for at in range(5)]
    spread = ("lm", "run", model_file, *files, "-o", "out/", "--scheduler", processes.address)
    assert "wrote 10 shard(s)" in command(*spread)
    whole = joined("out")
    Path("out/part-000003").unlink()
    assert "wrote 1 shard(s)" in command(*spread)
    assert joined("out") == whole


def test_a_filter_keeps_its_limit_and_its_shards(command, processes, model_file, lines):
    base = ("lm", "filter", model_file, write("text", lines * 2), "--keep", 0.3)
    command(*base, "-o", "kept", "--rejected", "rest")
    spread = (*base, "-o", "kept.txt.gz/", "--rejected", "others/", "--scheduler", processes.address)
    assert "kept 1,200 of 4,000" in command(*spread, "--shard-size", "50K")
    Path("kept.txt.gz/part-000001.txt.gz").unlink()
    Path("others/part-000002").unlink()
    assert "wrote 2 shard(s)" in command(*spread)
    assert gzip.decompress(joined("kept.txt.gz")) == Path("kept").read_bytes()
    assert joined("others") == Path("rest").read_bytes()
    assert "another model, input or options" in command(*spread, "--min-perplexity", 2, status=2)


def test_the_folder_of_another_job_is_left_alone(cluster, model_file, lines):
    model, text = load(model_file), write("text", lines[:9])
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
