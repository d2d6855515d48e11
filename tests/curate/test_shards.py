"""Finding the inputs, resuming, and faults."""

import gzip
import json
import resource
import shutil
import signal
import stat
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pandas as pd
import pytest

import corpuscle
from clusters import LOOPBACK, until
from corpuscle import CorpuscleWarning, Curator, FileError, OptionError, ShardError, TextFile
from corpuscle.cli import progress
from corpuscle.curate.reading import ShardReader
from crawls import all_records, contents, pages, read_records, write_records, write_shards
from support import quietly, topics, train, write


def shards_in(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(".")}


def test_folders_and_patterns_keep_their_tree_and_pass_over_what_is_no_data(curator):
    for name in (
        "in/2023/a.jsonl",
        "in/2024/a.jsonl.zst",
        "in/2024/part-0",
        "in/.cache/b.jsonl",
        "in/_x.jsonl",
    ):
        write_records(name, pages(5))
    write("in/README.md", "A corpus")
    names = {"2023/a.jsonl", "2024/a.jsonl.zst", "2024/part-0"}
    with pytest.warns(CorpuscleWarning, match=r"passed over 1 file.*README\.md"):
        curator.run("in", "folder")
    curator.run("in/20*", "pattern")
    curator.run("in/**/a.*", "deep")
    with pytest.warns(CorpuscleWarning, match=r"README\.md"):
        assert curator.run("in/*", "star").shards == 3
    assert (set(shards_in("folder")), set(shards_in("pattern"))) == (names, names)
    assert set(shards_in("deep")) == names - {"2024/part-0"}
    with pytest.raises(corpuscle.MissingFileError, match="no file matches"):
        curator.run("in/*.parquet", "none")


def test_an_output_has_the_compression_of_its_input(curator):
    zipped = write_records("a.jsonl.zst", pages(20)).read_bytes()
    curator.run([write("b.jsonl.zstd", zipped), write("shard", zipped), "a.jsonl.zst"], "out")
    assert len(set(shards_in("out").values())) == 1


def test_two_inputs_of_one_name_keep_their_folders(curator):
    files = [write_records(f"crawl/{year}/0.jsonl", pages(9, seed=year)) for year in (2023, 2024)]
    curator.run([*files, files[0]], "out")
    assert set(shards_in("out")) == {"2023/0.jsonl", "2024/0.jsonl"}
    with pytest.raises(OptionError, match=r"one file, a\.txt\.jsonl"):
        curator.run([write("a.txt", "w1"), write_records("a.txt.jsonl", pages(1))], "clash")


def test_an_output_inside_the_input_is_never_read(curator, crawl):
    first = curator.run(crawl, "crawl/out", rejected="crawl/bad")
    assert curator.run(crawl, "crawl/out", rejected="crawl/bad")[3:6] == first[3:6]
    assert curator.run("crawl/**/*.gz", "crawl/out", rejected="crawl/bad").shards == 4
    for inputs, output in ((crawl, "other"), ("crawl/**/*.gz", "deep")):
        with pytest.warns(CorpuscleWarning, match="passed over 8"):
            assert curator.run(inputs, output).records == 200


def test_an_output_never_lands_on_an_input_or_on_a_strangers_file(curator, crawl):
    before = contents(crawl)
    Path("link").symlink_to("crawl")
    Path("linked").mkdir()
    Path("linked/0.jsonl.gz").symlink_to("../crawl/0.jsonl.gz")
    for output, options in [
        ("crawl", {}),
        (".", {}),
        ("link", {}),
        ("linked", {}),
        ("out", {"rejected": "out/bad"}),
        ("out", {"report": "crawl/0.jsonl.gz"}),
    ]:
        with pytest.raises(OptionError):
            curator.run(crawl, output, overwrite=True, **options)
    assert contents(crawl) == before
    mine = write_records("mine/1.jsonl.gz", [{"precious": 1}])
    with pytest.raises(OptionError, match="was not curated here"):
        curator.run(crawl, "mine")
    assert read_records(mine) == [{"precious": 1}]


def test_a_second_run_makes_only_what_is_missing(curator, crawl):
    first = curator.run(crawl, "kept", rejected="rejected")
    before = contents("kept"), contents("rejected")
    untouched = Path("kept/0.jsonl.gz").stat()
    Path("kept/1.jsonl.gz").unlink()
    Path("rejected/2.jsonl.gz").unlink()
    second = curator.run(crawl, "kept", rejected="rejected")
    assert (second.written, second.kept, second.rejected) == (2, first.kept, first.rejected)
    assert (contents("kept"), contents("rejected")) == before
    assert Path("kept/0.jsonl.gz").stat().st_ino == untouched.st_ino
    write_records("crawl/new.jsonl.gz", pages(3))
    assert curator.run(shutil.move(crawl, "moved"), "kept", rejected="rejected").written == 1


CHANGES = {
    "other conditions": lambda: ["--keep=stars > 1"],
    "other scores or models": lambda: train(topics(50)[0]).save("ppl.model") or [],
    "other options for reading": lambda: ["--field=text"],
    "another choice of folders": lambda: ["--rejected=rejected"],
    "which has changed since;": lambda: write_records("crawl/1.jsonl.gz", pages(7)) and [],
    "since it was written": lambda: write("out/1.jsonl.gz", b"edited") and [],
    "whose input is not among these": lambda: Path("crawl/1.jsonl.gz").unlink() or [],
    "has damaged files": lambda: write("out/.corpuscle-curate/job", "[") and [],
}


@pytest.mark.parametrize("cause", CHANGES)
def test_another_job_in_the_same_folder_asks_for_overwrite(cause, command, models, crawl):
    shutil.copy(models["ppl"], "ppl.model")
    arguments = ["curate", crawl, "--score=ppl=ppl.model"]
    command(*arguments, "-o", "out")
    write("out/notes.md", "mine")
    arguments += CHANGES[cause]()
    before = contents("out")
    message = command(*arguments, "-o", "out", status=2)
    assert (cause in message, "--overwrite" in message, contents("out")) == (True, True, before)
    command(*arguments, "-o", "out", "--overwrite")
    command(*arguments, "-o", "fresh", "--overwrite")
    assert contents("out") == contents("fresh") | {"notes.md": b"mine"}


def test_overwrite_removes_nothing_for_a_job_that_cannot_work(curator, models, crawl):
    curator.run(crawl, "out", rejected="rejected")
    before = contents("out")
    for slip in (Curator({"stars": models["ppl"]}), Curator(keep="text > 3"), Curator(models, field="body")):
        with pytest.raises(corpuscle.CorpuscleError):
            slip.run(crawl, "out", overwrite=True)
    assert contents("out") == before
    with pytest.warns(CorpuscleWarning, match="now out of date"):
        curator.run(crawl, "out", overwrite=True)


def test_a_broken_link_and_a_file_of_nothing_but_faults_are_bad_shards(curator, crawl):
    (crawl / "link.jsonl").symlink_to("nowhere")
    write(crawl / "error.jsonl", "<Error>Slow down</Error>")
    with quietly(), pytest.raises(ShardError) as failed:
        curator.run(TextFile(crawl, errors="skip"), "out")
    assert (list(failed.value.summary.failed), len(shards_in("out"))) == (["error.jsonl", "link.jsonl"], 4)


BAD_LINES = [b"{broken", b"[1]", b'{"text": 5}', b'{"text": "\xff"}', b'{"text": "w1 \\ud83d"}']


@pytest.mark.parametrize("bad", BAD_LINES)
def test_a_bad_record_follows_errors(bad, models):
    path = write("in.jsonl", b'{"text": "w1"}\n%s\n{"text": "w2"}\n' % bad)
    curator = Curator({"ppl": models["ppl"]})
    with pytest.raises(ShardError, match=r"in\.jsonl, line 2"):
        curator.run(path, "strict")
    assert not shards_in("strict")
    for errors in ("skip", "replace"):
        is_mended = errors == "replace" and bad in BAD_LINES[3:]
        with quietly():
            summary = curator.run(TextFile(path, errors=errors), errors)
        assert (summary.kept, summary.skipped) == ((3, 0) if is_mended else (2, 1))
        assert len(read_records(f"{errors}/in.jsonl")) == summary.kept


def test_bad_shards_are_named_and_the_others_finish(cli, flags, crawl):
    whole = write_records("whole.jsonl.gz", pages(3000)).read_bytes()
    bad = {
        "cut.jsonl.gz": whole[:-99],
        "page.jsonl": b"<html>Not found</html>",
        "x.parquet": b"PAR1\0",
        "y.parquet": b"",
    }
    for name, data in {**bad, "empty.jsonl.gz": gzip.compress(b""), "none.jsonl": b""}.items():
        write(crawl / name, data)
    done = cli("curate", crawl, *flags, "-o", "out", "--json", status=1)
    assert set(json.loads(done.stdout)["failed"]) == set(bad)
    assert "4 of 10 shard(s) failed" in done.stderr
    assert all(name in done.stderr for name in bad)
    assert set(shards_in("out")) == set(shards_in(crawl)) - set(bad)
    for name in bad:
        (crawl / name).unlink()
    write(crawl / "cut.jsonl.gz", whole)
    assert json.loads(cli("curate", crawl, *flags, "-o", "out", "--json").stdout)["written"] == 1


@pytest.fixture
def long_crawl():
    """A small shard, and then ones that take a while."""
    write_records("crawl/0.jsonl", pages(5))
    lines = write_records("lines.jsonl", pages(2000)).read_bytes()
    for shard in "123":
        write(f"crawl/{shard}.jsonl", lines * 40)
    return Path("crawl")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_leaves_whole_shards_and_goes_on(stop, cli, flags, long_crawl):
    arguments = ["curate", long_crawl, *flags, "--threads=2"]
    with subprocess.Popen(
        [sys.executable, "-m", "corpuscle", *arguments, "-o", "out"], stderr=subprocess.PIPE
    ) as process:
        until(Path("out/0.jsonl").exists)
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read()
    left = shards_in("out")
    cli(*arguments, "-o", "whole")
    assert left.items() <= shards_in("whole").items()
    cli(*arguments, "-o", "out")
    assert shards_in("out") == shards_in("whole")


def test_a_full_disk_ends_the_run_and_leaves_no_half_shard(cli, flags, long_crawl):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1 << 16, 1 << 16))
    done = cli("curate", long_crawl, *flags, "-o", "out", "--threads=1", status=1, preexec_fn=limit)
    assert done.stderr.startswith("error: out/1.jsonl: cannot write")
    assert sorted(path.name for path in Path("out").iterdir()) == [".corpuscle-curate", "0.jsonl"]


@pytest.mark.parametrize("change", [Path.unlink, lambda path: write(path, "{}")])
def test_an_input_that_changes_while_it_is_read_is_a_bad_shard(change, curator, crawl, monkeypatch):
    finish = ShardReader.finish

    def change_and_finish(reader):
        if reader.source.name.endswith("1.jsonl.gz"):
            change(crawl / "1.jsonl.gz")
        return finish(reader)

    monkeypatch.setattr(ShardReader, "finish", change_and_finish)
    with pytest.raises(ShardError, match="1 of 4"):
        curator.run(crawl, "out")
    assert "1.jsonl.gz" not in shards_in("out")


def test_a_listener_hears_of_the_bytes_and_can_stop_the_run(curator, long_crawl):
    heard = []
    with corpuscle.on_progress(lambda *report: heard.append(report)):
        total = curator.run(long_crawl, "out").input_bytes
    assert heard[-1] == ("curating", total, total)
    with pytest.raises(ZeroDivisionError), corpuscle.on_progress(lambda *_: 1 / 0):
        curator.run(long_crawl, "stopped")
    assert not [thread for thread in threading.enumerate() if thread.name == "corpuscle-curate"]


def test_a_log_has_the_rate_and_the_time_left(monkeypatch, capsys):
    times = iter([0, 0, 10])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(times, 40))
    display = progress.Display(quiet=False)
    for done in (0, 10**8, 4 * 10**8, 4 * 10**8):
        display.update("curating", done, 10**10)
    assert capsys.readouterr().err == "curating: 10.0 MB/s, 4.0% done, 0:16:00 left\n"


def test_the_outputs_of_a_private_input_are_private(curator, crawl):
    (crawl / "2.jsonl.gz").chmod(0o600)
    curator.run(crawl, "out", report="out/report.html")
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in [Path("out"), *Path("out").rglob("*")]} == {
        0
    }


@pytest.fixture
def memory():
    system = fsspec.filesystem("memory")
    yield system
    system.rm("/bucket", recursive=True)


def test_urls_in_and_out_give_the_same_bytes_and_resume(curator, crawl, memory):
    pd.DataFrame(pages(30)).to_parquet(crawl / "4.parquet")
    curator.run(crawl, "local")
    memory.put(f"{crawl}/", "/bucket/crawl", recursive=True)
    curator.run("memory://bucket/crawl/*.*", "fetched")
    curator.run("simplecache::memory://bucket/crawl", "cached")
    assert shards_in("fetched") == shards_in("cached") == shards_in("local")
    run = partial(curator.run, "memory://bucket/crawl", "memory://bucket/out")
    run()
    assert {name: memory.cat(f"/bucket/out/{name}") for name in shards_in("local")} == shards_in("local")
    memory.rm("/bucket/out/1.jsonl.gz")
    assert run().written == 1
    memory.pipe("/bucket/crawl/0.jsonl.gz", gzip.compress(b""))
    with pytest.raises(OptionError, match="has changed since"):
        run()
    with pytest.raises(OptionError, match="nosuch"):
        curator.run("nosuch://bucket/a.jsonl", "out")


class _Handler(SimpleHTTPRequestHandler):
    def copyfile(self, source, outputfile):
        """Hangs up in the middle of one file."""
        outputfile.write(source.read(500 if "cut" in self.path else -1))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """The URL of the current folder."""
    monkeypatch.setenv("no_proxy", LOOPBACK)
    with ThreadingHTTPServer((LOOPBACK, 0), partial(_Handler, directory=Path.cwd())) as served:
        threading.Thread(target=served.serve_forever, args=[0.01]).start()
        yield f"http://{LOOPBACK}:{served.server_port}"
        served.shutdown()


def test_a_web_server_gives_the_same_bytes_and_its_secrets_are_not_shown(curator, crawl, server):
    curator.run(crawl, "local")
    curator.run(f"{server}/crawl/", "folder")
    assert shards_in("folder") == shards_in("local")
    write_records("cut.jsonl", pages(50))
    with pytest.raises(ShardError, match=r"cut\.jsonl: cannot read") as failed:
        curator.run([f"{server}/{name}?token=secret" for name in ("crawl/0.jsonl.gz", "cut.jsonl")], "files")
    assert list(shards_in("files")) == ["0.jsonl.gz"]
    with pytest.raises(FileError, match="404") as missing:
        curator.run(f"{server}/missing.jsonl?it's=1&token=secret", "missing")
    with pytest.raises(OptionError, match="two inputs would be written to one file"):
        curator.run([f"{server}/crawl/0.jsonl.gz?part={part}" for part in "12"], "parts")
    shutil.copytree(crawl, "later")
    with pytest.raises(OptionError, match="has changed since"):
        curator.run(f"{server}/later/", "folder")
    assert "secret" not in f"{failed.value}{missing.value}{contents('files')}"


def test_dask_workers_write_the_same_bytes(cli, flags):
    crawl = write_shards("crawl", pages(300), 5)
    write(crawl / "bad.jsonl", "{")
    outputs = {}
    for name, more in (("here", []), ("there", ["--scheduler=local", "--threads=2"])):
        arguments = ["-o", name, "--rejected", f"{name}-not", "--keep=topic_score > p20", "--json", *more]
        summary = json.loads(cli("curate", crawl, *flags, *arguments, status=1).stdout)
        outputs[name] = contents(name), contents(f"{name}-not"), summary["rejected"], list(summary["failed"])
    assert outputs["here"] == outputs["there"]
    assert len(all_records("there")) + len(all_records("there-not")) == 300
