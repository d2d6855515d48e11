import json

import pytest

from corpuscle import CRF, ColumnFile, CorpuscleWarning, InputError, OptionError, TextFile, load
from corpuscle.io import source
from corpuscle.tag import TaggingScores
from support import chunked, columns, saved, split_labels, write

SENTENCES = chunked(150)
CONLLU = (
    "# text = d1n2 v3\n1-2\td1n2\t_\t_\t_\t_\t_\t_\t_\t_\n1\td1\t_\t{}\t_\t_\t2\tdet\t_\t_\n"
    "2\tn2\t_\t{}\t_\t_\t0\troot\t_\tA=b c\n2.1\tv3\t_\t_\t_\t_\t_\t_\t_\t_\n\n"
)


@pytest.fixture
def chunker(cli):
    cli("tag", "train", write("train", columns(SENTENCES)), "-o", "chunker")
    return "chunker"


@pytest.fixture
def tagger():
    CRF().fit(ColumnFile(write("train", columns(SENTENCES)), columns=1, label_column=2)).save("tagger")
    return "tagger"


def test_run_adds_a_column_and_keeps_every_line(cli, chunker):
    assert (
        cli("tag", "run", chunker, stdin="\nd1 D\nn2\tN\n\n\n#  P  \n").stdout
        == "\nd1 D B-NP\nn2\tN\tI-NP\n\n\n#  P O\n"
    )
    assert cli("tag", "run", chunker, stdin="d1 D gold\n").stdout == "d1 D gold B-NP\n"
    assert cli("tag", "run", chunker, stdin="\n\n").stdout == "\n\n"
    assert cli("tag", "run", chunker, "--constrained", stdin="d1 D ?\nn2 N O|B-VP\n").stdout.split()[-1] in (
        "O",
        "B-VP",
    )
    rows = [
        line.split()
        for line in cli(
            "tag", "run", chunker, "--nbest", 4, "--marginals", stdin="v1 V\n"
        ).stdout.splitlines()
    ]
    assert rows[0][2::2][::3] == ["B-VP", "_"]
    assert sum(map(float, rows[0][3::2])) == pytest.approx(1, abs=1e-4)


def test_plain_lines_and_conllu(cli, tagger):
    assert cli("tag", "run", tagger, stdin="d1 n2\n\nv3\n").stdout == "d1/D n2/N\n\nv3/V\n"
    assert cli("tag", "run", tagger, stdin="d1\nn2\n").stdout == "d1\tD\nn2\tN\n"
    assert cli("tag", "run", tagger, "--format", "lines", stdin="v3\nv3\n").stdout == "v3/V\nv3/V\n"
    assert cli("tag", "run", tagger, stdin=CONLLU.format("_", "OLD")).stdout == CONLLU.format("D", "N")
    record = json.loads(
        cli("tag", "run", tagger, "--json", "--nbest", 2, "--marginals", stdin="d1 n2").stdout
    )
    assert (record["tokens"], record["labels"], len(record["nbest"])) == (["d1", "n2"], ["D", "N"], 2)
    assert record["marginals"][0]["D"] >= record["probability"] > 0.5
    assert "add --json" in cli("tag", "run", tagger, "--marginals", stdin="d1 n2", status=2).stderr


def test_conllu_ends_with_a_blank_line(tagger):
    file = write("text", CONLLU.format("_", "_").rstrip())
    assert b"".join(load(tagger).run([file, file])).decode() == CONLLU.format("D", "N") * 2


def test_a_skipped_sentence_ends_with_a_blank_line_too(tagger):
    text = f"{CONLLU.format('_', '_')}1\tshort\n"
    with pytest.warns(CorpuscleWarning, match="did not tag 1"):
        assert b"".join(load(tagger).run(TextFile(write("text", text), errors="skip"))).endswith(b"short\n\n")


def test_a_label_with_a_tab_makes_no_column():
    crf, file = CRF().fit([["a", "b"]], [["x", "y\tz"]]), write("text", "a\nb\n")
    with pytest.raises(OptionError, match=r"add .*json"):
        list(crf.run(file))
    assert json.loads(b"".join(crf.run(file, as_json=True)))["labels"] == ["x", "y\tz"]


def test_only_ranges_and_empty_nodes_are_passed_over(tagger):
    assert load(tagger).predict(write("text", CONLLU.format("_", "_").replace("\n2\t", "\n2.\t"))) == [
        ["D", "N"]
    ]


def test_chosen_columns_are_remembered():
    file = write("train", columns(SENTENCES))
    assert CRF().fit(ColumnFile(file, label_column=2)).info()["columns"] == 1
    crf = CRF().fit(ColumnFile(file, columns=2))
    assert crf.predict(write("new", "a D\nb N\nc V\n")) == [["B-NP", "I-NP", "B-VP"]]


def test_tokens_between_tabs_may_hold_spaces():
    crf = CRF().fit(write("train", "New York\tLOC\nis\tO\nbig\tO\n"))
    new = ColumnFile(write("new", "New York\nSan Jose\n"), format="columns")
    assert b"".join(crf.run(new)).startswith(b"New York\tLOC\nSan Jose\t")
    with pytest.raises(InputError, match="line 2: 2 column"):
        CRF().fit(write("train", "a\tD\tO\nNew York\tN\nb\tD\tx\n"))


def test_a_warm_start_drops_the_options_of_another_algorithm(cli):
    cli(
        "tag",
        "train",
        write("train", columns(SENTENCES)),
        "--algorithm",
        "perceptron",
        "--max-iterations",
        1,
        "-o",
        "m",
    )
    cli("tag", "train", "train", "--warm-start", "m", "--algorithm", "lbfgs", "-o", "n")
    assert load("n").get_params() == CRF().get_params()


def test_training_on_conllu():
    text = write("text", CONLLU.format("D", "N") + CONLLU.format("_", "N"))
    assert CRF().fit(text).classes_ == ["D", "N"]
    relations = CRF().fit(ColumnFile(text, columns="form,upos", label_column="deprel"))
    assert relations.predict(text) == [["det", "root"]] * 2


def test_eval_and_explain(cli, chunker):
    test = chunked(50, seed=1)
    scores = json.loads(cli("tag", "eval", chunker, write("test", columns(test)), "--json").stdout)
    assert scores["f1"] > 94
    assert (scores["sentences"], scores["types"].keys()) == (50, {"NP", "VP"})
    assert "U" in cli("tag", "explain", chunker, "--top", 1).stdout.splitlines()[0].split("\t")[2]
    write("template", cli("tag", "explain", chunker, "--template").stdout)
    cli("tag", "train", "train", "--template", "template", "-o", "custom")
    assert cli("tag", "explain", "custom", "--json").stdout == cli("tag", "explain", chunker, "--json").stdout


def test_options_reach_the_model(cli, chunker):
    options = [
        "--l1",
        0.1,
        "--l2",
        2,
        "--pairs",
        "seen",
        "--forbid",
        "O",
        "I-VP",
        "--min-freq",
        2,
        "--seen-transitions",
    ]
    cli(
        "tag",
        "train",
        "train",
        "train",
        "--weight",
        1,
        "--weight",
        2,
        "--dev",
        "train",
        "--patience",
        2,
        "--warm-start",
        chunker,
        *options,
        "-o",
        "m",
    )
    crf = (
        CRF()
        .fit(write("train", columns(SENTENCES)))
        .set_params(warm_start=True, patience=2, all_possible_transitions=False)
    )
    crf.set_params(c1=0.1, c2=2, all_possible_states=False, forbid=[("O", "I-VP")], min_freq=2)
    file = write("train", columns(SENTENCES))
    assert saved(crf.fit([file, file], X_dev=file, sample_weight=[1, 2])) == file.with_name("m").read_bytes()


def test_partial_labels_in_a_file_are_those_of_python():
    text = write("text", "a x\nb ?\nc x|y\n\nb y\n")
    listed = CRF().fit([["a", "b", "c"], ["b"]], [["x", None, {"x", "y"}], ["y"]])
    assert CRF().fit(text).state_features_ == listed.state_features_
    assert CRF().fit(ColumnFile(text, literal_labels=True)).classes_ == ["x", "?", "x|y", "y"]
    with pytest.warns(CorpuscleWarning, match="literal.labels"):
        CRF().fit(ColumnFile(write("text", "a Case=Nom|Num=Sg\nb _\n"), literal_labels=False))
    with pytest.warns(CorpuscleWarning, match="left out 1 sentence"):
        assert listed.evaluate(write("text", "a x\nb ?\n\nb y\n")).tokens == 1


def test_sentences_go_on_across_blocks(monkeypatch):
    file = write("text", columns(chunked(3000), "\t").replace("d1\t", "d 1\t"))
    whole = CRF("perceptron", max_iterations=1).fit(file)
    output = b"".join(whole.run(file))
    monkeypatch.setattr(source, "_CHUNK", 3000)
    assert saved(CRF("perceptron", max_iterations=1).fit(file)) == saved(whole)
    assert b"".join(whole.run(file)) == output
    assert [line.rpartition("\t")[0] for line in output.decode().split("\n")] == file.read_text().split("\n")


def test_faulty_sentences_are_named_or_counted(cli, chunker):
    ragged = write("ragged", "d1 D B-NP\nn1 N I-NP\n\np1 P O\nv1 B-VP\n\np1 P O\nn1 N I-NP\n\np1 P O\n")
    for verb in (["train", "-o", "m"], ["run", chunker], ["eval", chunker]):
        assert "ragged, line 5: 2 column(s)" in cli("tag", *verb, ragged, status=1).stderr
    done = cli("tag", "run", chunker, ragged, "--errors", "skip")
    assert done.stdout.splitlines()[3:5] == ["p1 P O", "v1 B-VP"]
    assert "did not tag 1 sentence" in done.stderr
    with pytest.warns(CorpuscleWarning) as caught:
        assert CRF(scheme="bio").fit(TextFile(ragged, errors="skip")).info()["training_sentences"] == 2
    assert ["line 5" in str(caught[0].message), "line 8" in str(caught[1].message)] == [True, True]
    with pytest.raises(InputError, match="bad, line 4: no labels"):
        CRF(scheme="bio").fit(write("bad", "a B-x\n\nb O\nc I-x|I-y\n"))
    assert (
        "line 2: the model has no label"
        in cli("tag", "run", chunker, "--constrained", stdin="d1 D ?\nn1 N Z\n", status=1).stderr
    )


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", [], "no sentences"),
        ("a\nb\n", [], "one column"),
        ("a x\nb y\n", ["--label-column", 3], "no column '3'"),
        ("a x\nb y\n", ["--template", "template"], "template, line 1: there is no column 1"),
    ],
)
def test_bad_training_files(cli, text, arguments, message):
    write("template", "U:%x[0,1]\n")
    assert message in cli("tag", "train", *arguments, "-o", "m", stdin=text, status=1).stderr


def test_foreign_labels_are_warned_of():
    crf = CRF().fit(write("text", "a x\nb y\n"))
    with pytest.warns(CorpuscleWarning, match="1 token.* lacks, such as 'z'"):
        crf.evaluate(write("text", "a x\nb z\n"))


def test_a_late_sentence_is_not_taken_for_one_token(cli, tagger):
    assert (
        "line 2002: 2 column(s)"
        in cli("tag", "run", tagger, stdin="d1\n" * 2001 + "d1 n2\n", status=1).stderr
    )


def test_too_few_columns(cli, chunker):
    assert "needs 2 column(s)" in cli("tag", "run", chunker, stdin="d1\n", status=1).stderr


@pytest.mark.parametrize(
    ("true", "predicted", "counts"),
    [
        ("B-a I-a O B-b", "B-a I-a O I-b", (2, 2, 2)),
        ("B-a I-a B-a", "B-a I-a I-a", (0, 1, 2)),
        ("I-a I-b I-b", "I-a I-a I-b", (0, 2, 2)),
        ("B-a E-a S-a", "B-a E-a E-a", (2, 2, 2)),
        ("B M E S", "B E S S", (1, 3, 2)),
        ("NN B I O", "NN B B O", (2, 3, 3)),
    ],
)
def test_chunks_are_counted_as_conlleval_counts_them(true, predicted, counts):
    correct, predictions, support = counts
    scores = TaggingScores.of([true.split()] * 2, [predicted.split()] * 2)
    assert (scores.precision, scores.recall) == pytest.approx(
        (100 * correct / predictions, 100 * correct / support)
    )


def test_scores_need_a_label_for_each_token():
    with pytest.raises(InputError, match="as many labels"):
        TaggingScores.of(split_labels(SENTENCES)[1], [["O"]])
