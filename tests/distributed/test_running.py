"""A model that is run on a cluster gives the output and the messages of a single process."""

import gzip
import json
import shutil
import time
from pathlib import Path

import pytest

from corpuscle import ClusterError, InputError, TextFile, load
from corpuscle.distributed import Cluster
from kinds import GOLDEN
from support import bilingual, chunked, columns, conllu, prose, segmented, topics, train, treebank, write

EXAMPLES = Path(__file__).parents[2] / "examples"


def inputs():
    """The content of each input file, by its name."""
    lines = prose(15)
    texts, labels = topics(25)
    source, target, _ = bilingual(30)
    lines[3:3] = ["", "better then that"]
    rows = list(zip(labels, texts, strict=True))
    return {
        "text": lines,
        "records": [json.dumps({"id": number, "text": f"{line}\na b"}) for number, line in enumerate(lines)],
        "tsv": ["A title", "label\ttext", *(f"{label}\t{text}" for label, text in rows)],
        "csv": ["label,text", *(f'{label},"{text}\nrefund"' for label, text in rows)],
        "columns": columns(chunked(20)),
        "conllu": conllu(treebank(5)),
        "han": [line.replace(" ", "") for line in segmented(30)],
        "words": ["他们今天"],
        "kana": ["ねここだ", "", "ねこ"] * 40,
        "lists": [
            "id\trank\tacoustic\twords",
            *(f"u{number // 7}\t{number % 7}\t-{number % 3}.5\ta b {number}" for number in range(70)),
        ],
        "moses": [f"{number // 7} ||| a b {number} ||| acoustic= -{number % 3}" for number in range(50)],
        "source": source,
        "target": target,
        "target.gz": gzip.compress("\n".join(target).encode()),
        "pairs": [" ||| ".join(pair) for pair in zip(source, target, strict=True)],
        "speakers": ["ann", ""] * 15,
    }


@pytest.mark.parametrize(
    "arguments",
    [
        "lm run ngram-fast text records --words",
        "lm run sentence text",
        "lm filter ngram-fast records text --scores",
        "lm filter ngram-fast records text --against ngram-compact --keep 0.4 --min-perplexity 0.01",
        "lm filter ngram-fast kana --keep 0.5",
        "align run aligner source target --posteriors",
        "align run aligner source target.gz",
        "align run aligner pairs",
        "classify run maxent text tsv csv records --top 2",
        "classify run v2-packed text records --threshold 0.3",
        "classify run v2-regressor text records",
        "confusables run confusables text --confidence 0.5",
        "convert run converter kana --nbest 2",
        "decipher run decipherer source",
        "edit run editor records",
        "edit run editor source --speakers speakers --json",
        "edit run editor source --whole",
        "parse run parser source conllu target.gz",
        "rescore run rescorer lists moses --nbest 2",
        "segment run segmenter han --dictionary words",
        "tag run crf columns --marginals",
        "translate run translator source target --nbest 2",
        "translate run translator source",
    ],
)
def test_every_run_gives_the_output_of_one_process(compare_runs, arguments):
    task, verb, model, *rest = [
        GOLDEN / f"v1-{word}.model".removeprefix("v1-" * ("v2-" in word))
        if position == 2 or word == "ngram-compact"
        else word
        for position, word in enumerate(arguments.split())
    ]
    for name, content in inputs().items():
        write(name, content)
    single, distributed = compare_runs(task, verb, model, *rest)
    assert set(single.splitlines()) == set(distributed.splitlines())


def test_trends_share_their_periods(compare_runs, command):
    command("trends", "train", EXAMPLES / "support.tsv", "-o", "model")
    compare_runs(
        "trends", "run", "model", "--details", "--min-count", 2, "--significance", 0, shard_size=None
    )


def test_the_form_of_a_file_is_that_of_its_start(compare_runs, command):
    compare_runs(
        "lm", "run", GOLDEN / "v1-ngram-fast.model", write("text", [*["a b"] * 70, *['{"text": "a"}'] * 60])
    )
    words_and_labels = [[(word, label) for word, _, label in rows] for rows in chunked(20)]
    command("tag", "train", write("train", columns(words_and_labels)), "-o", "crf")
    compare_runs("tag", "run", "crf", write("lines", ["d1 a2 n3 v4"] * 5 + ["n1"] * 200))


TEXT = "".join(f"{line}\n" for line in ["plain words"] * 60 + ["le café où l'élève a été reçu"] * 20)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.rstrip().encode(),
        gzip.compress(TEXT.encode(), 0),
    ],
    ids=["mark", "utf-16", "crlf", "cr", "no-end", "gzip"],
)
def test_files_as_they_are_saved(compare_runs, content):
    train(TEXT, order=2).save("model.arpa")
    single, distributed = compare_runs(
        "lm", "filter", "model.arpa", write("text", content), write("empty", ""), "--keep", 0.9
    )
    assert single == distributed


def test_faults_name_the_lines_of_the_whole_file(compare_runs, model_file):
    bad = write("text", TEXT.encode() + b"a \xff\n" + TEXT.encode())
    single, distributed = compare_runs("lm", "run", model_file, bad, status=1)
    assert single == distributed
    assert "text, line 81: " in distributed
    assert not Path("distributed").exists()
    assert len(set(compare_runs("lm", "run", model_file, bad, "--errors", "skip"))) == 1
    long = write("long", TEXT + "a " * 99)
    assert len(set(compare_runs("lm", "run", model_file, long, "--max-line", 99, status=1))) == 1


def test_what_only_the_whole_input_shows_is_refused(compare_runs):
    files = inputs()
    pair = write("source", files["source"]), write("target", files["target"][1:])
    assert len(set(compare_runs("align", "run", GOLDEN / "v1-aligner.model", *pair, status=1))) == 1
    lists = write("lists", [*files["lists"], "u0\t9\t-1.0\ta"])
    for message in compare_runs("rescore", "run", GOLDEN / "v1-rescorer.model", lists, status=1):
        assert "utterance u0 came earlier" in message


def test_a_folder_of_documents(command, processes):
    Path("said/more").mkdir(parents=True)
    names = [
        write(f"said/{name}.txt", f"{name} plan return in ten days").relative_to("said")
        for name in ("a", "b", "more/c")
    ]
    edit = ("edit", "run", GOLDEN / "v1-editor.model", "said", "--speaker", "ann", "-o")
    command(*edit, "single")
    assert "wrote 3 of 3" in command(*edit, "distributed", "--scheduler", processes.address)
    Path("distributed/b.txt").unlink()
    assert "wrote 1 of 3" in command(*edit, "distributed", "--scheduler", processes.address)
    for name in names:
        assert ("distributed" / name).read_text() == ("single" / name).read_text()


def test_python(cluster, model, lines):
    text = write("text", lines)
    assert b"".join(cluster.run(model.run, text)) == b"".join(model.run(text))
    assert b"".join(cluster.filter(model, text, keep=0.3)).decode().splitlines() == list(
        model.filter(text, keep=0.3)
    )
    with text.open("rb") as stream:
        assert len(list(cluster.run(model.run, TextFile(stream)))) > 3
    crf = load(GOLDEN / "v1-crf.model")
    tokens = write("columns", columns(chunked(900)))
    assert b"".join(cluster.run(crf.run, [tokens])) == b"".join(crf.run(tokens))
    with pytest.raises(InputError, match="works on files"):
        cluster.run(model.run, lines)


def test_a_worker_maps_a_model_from_its_one_file(cluster, model_file, lines):
    model = load(model_file)
    answers = cluster.run(lambda _: [[f"{model._mapped.path} {id(model)}"]], write("text", lines))
    paths, copies = zip(*(answer.decode().split() for answer in answers), strict=True)
    assert set(paths) == {str(model_file.resolve())}
    assert len(set(copies)) <= 2 < len(copies)


def test_what_a_worker_cannot_see_is_named(cluster, model_file, lines):
    model = load(shutil.copy(model_file, "model"))
    text = write("text", lines)
    blocks = cluster.run(model.run, text)
    write("text", lines[1:])
    with pytest.raises(InputError, match="text has changed"):
        list(blocks)
    blocks = cluster.run(lambda files: model.run(files), text)
    Path("model").unlink()
    with pytest.raises(ClusterError, match="under the same paths"):
        list(blocks)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("lm run model text --shard-size 1M", "need --scheduler"),
        ("lm run model text -o out/", "--scheduler local"),
        ("lm run model text --scheduler somewhere", "tcp://HOST"),
        ("lm run model text --scheduler local --shard-size big", "such as 300M"),
        ("lm filter model text --keep 1 -o out/ --rejected rest --scheduler local", "all be folders"),
        ("lm train text -o out --kind class --scheduler local", "--kind class does not work on a cluster"),
        ("lm train text -o out --counts --scheduler local", "--counts does not work"),
        ("parse run model text --plot a.svg --scheduler local", "--plot does not work"),
    ],
)
def test_bad_usage(command, model_file, arguments, message):
    pytest.importorskip("distributed")
    shutil.copy(model_file, "model")
    write("text", "a")
    assert message in command(*arguments.split(), status=2)


def test_a_client_of_the_caller_stays_open(processes, model):
    from distributed import Client

    with Client(processes.address, set_as_default=False) as client:
        Path("shared").mkdir()
        with Cluster(client, shared_dir="shared") as cluster:
            assert len(list(cluster.run(model.run, write("text", "w1")))) == 1
            assert list(Path("shared").iterdir())
        assert (client.submit(abs, -1).result(), list(Path("shared").iterdir())) == (1, [])


def test_a_task_may_take_longer_than_one_wait(cluster):
    assert list(cluster.run(lambda _: [time.sleep(1.2) or b"late\n"], write("text", "a"))) == [b"late\n"]
