"""Files with a label first, and then features."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CRF, ColumnFile, CorpuscleWarning, InputError, OptionError, TextFile, load
from support import chunked, columns, write

names = st.text("ab=:\\ é#", min_size=1, max_size=4).filter(str.strip)
items = st.dictionaries(names, st.sampled_from([1, 1, 0.5, -2, 0]), max_size=4)
sequences = st.lists(
    st.tuples(st.sampled_from(["A", "B|C", "?", ":", "#", "@"]), items), min_size=1, max_size=4
)
ROWS = chunked(60)


def escaped(name):
    return name.replace("\\", "\\\\").replace(":", "\\:")


def as_text(data):
    def line(label, item):
        fields = (escaped(name) + f":{value}" * (value != 1) for name, value in item.items())
        return "\t".join([escaped(label), *fields]) + "\n"

    return "".join("".join(line(*token) for token in sequence) + "\n" for sequence in data)


def split(data):
    return [[item for _, item in sequence] for sequence in data], [
        [label for label, _ in sequence] for sequence in data
    ]


@given(st.lists(sequences, max_size=5))
def test_a_file_gives_the_model_of_its_features(data):
    data = [*data, [("A", {"x": 1}), ("D", {"y": 1})]]
    file = ColumnFile(write("x", as_text(data)), format="crfsuite")
    crf, expected = CRF().fit(file), CRF().fit(*split(data))
    assert (crf.classes_, crf.state_features_) == (expected.classes_, expected.state_features_)
    assert crf.predict(file) == expected.predict(split(data)[0])
    assert crf.evaluate(file) == expected.evaluate(*split(data))


@pytest.mark.parametrize(
    "features",
    [
        lambda word, tag, position: [f"w[0]={word}", f"pos[0]={tag}", *["__BOS__"] * (position == 0)],
        lambda word, tag, position: [f"w={word}", f"t={tag}"],
        lambda word, tag, position: [f"w={word}", f"t={tag}", "bias"],
        lambda word, tag, position: [f"w={word}"],
        lambda word, tag, position: [f"U00\\:{word}", f"U01\\:{tag}"],
        lambda word, tag, position: [f"{word}:1", f"{tag}:0.5"],
        lambda word, tag, position: [tag, word, *["first"] * (position == 0)],
    ],
)
def test_the_format_is_told_from_columns(features):
    rows = [
        [(row[2], *features(*row[:2], position)) for position, row in enumerate(sentence)]
        for sentence in ROWS
    ]
    crf = CRF().fit(write("x", columns(rows, "\t")))
    assert (set(crf.classes_), crf.template_) == ({"B-NP", "I-NP", "B-VP", "I-VP", "O"}, None)


@pytest.mark.parametrize(
    "cells",
    [
        lambda word, tag, label: (word, f"pos={tag}", f"len={len(word)}", f"first={word[0]}", label),
        lambda word, tag, label: (word, f"Chunk={label}"),
        lambda word, tag, label: (word.upper(), f"lemma={word}", f"Chunk={label}"),
    ],
)
def test_columns_with_such_names_stay_columns(cells):
    crf = CRF().fit(write("x", columns([[cells(*row) for row in rows] for rows in ROWS], "\t")))
    assert (len(crf.classes_), crf.template_ is None) == (5, False)


@pytest.mark.parametrize(
    "cells",
    [
        lambda word, tag: [word],
        lambda word, tag: [f"w_{word}", f"pos_{tag}"],
        lambda word, tag: [f"w={word}", f"t={tag}", "upper" if tag == "N" else "lower"],
    ],
)
def test_labels_that_could_be_first_or_last_need_an_option(cells):
    rows = [[(label, *cells(word, tag)) for word, tag, label in sentence] for sentence in ROWS]
    path = write("x", columns(rows, "\t"))
    with pytest.raises(InputError, match=r"labels first.*label_column.*crfsuite.*columns"):
        CRF().fit(path)
    for file in (ColumnFile(path, label_column=1), ColumnFile(path, format="crfsuite")):
        assert len(CRF().fit(file).classes_) == 5


def test_conllu_with_short_paragraphs_is_no_list_of_features():
    rows = (
        f"# newpar\n1\tw{n}\t_\t{'AB'[n % 2]}\t_\t_\t0\troot\t_\tTokenRange={n}:{n + 2}\n" for n in range(60)
    )
    assert CRF().fit(write("x", list(rows))).classes_ == ["A", "B"]


def test_spaces_do_not_stand_for_tabs():
    with pytest.raises(InputError, match="spaces and no tabs"):
        CRF().fit(ColumnFile(write("x", "A w=a\nB w=b\n"), format="crfsuite"))


def test_features_to_tag_need_their_first_field():
    crf = CRF().fit(write("x", "A\tw=a\tt=1\nB\tw=b\tt=2\n"))
    assert crf.predict(write("filler", "?\tw=a\tt=1\n?\tw=b\tt=2\n")) == [["A", "B"]]
    with pytest.raises(InputError, match="a label or nothing"):
        crf.predict(write("bare", "w=a\tt=1\nw=a\tt=2\n"))


@pytest.mark.parametrize("stray", ["My data", "```", '"A"\t"w=a"'])
def test_a_title_is_not_taken_for_a_label(stray):
    with pytest.raises(InputError, match="title or is in quotes"):
        CRF().fit(write("x", f"{stray}\n" + "A\tw=a\nB\tw=b\tw=c\nA\n\n" * 3))


def test_a_space_at_the_end_of_a_line_is_not_silently_part_of_a_feature():
    path = write("x", "A\tw=a \nB\tw=b\tw=c\n")
    with pytest.raises(InputError, match="ends in a space"):
        CRF().fit(path)
    assert "w=a " in CRF().fit(ColumnFile(path, format="crfsuite")).attributes_
    assert "w= " in CRF().fit(write("y", "A\tw= \nB\tw=b\tw=c\n")).attributes_


def test_a_sequence_may_have_a_weight():
    crf = CRF().fit(write("x", "@weight:3\nA\tw=a\n\nB\tw=a\nB\tw=b\n"))
    expected = CRF().fit([[["w=a"]], [["w=a"], ["w=b"]]], [["A"], ["B", "B"]], sample_weight=[3, 1])
    assert crf.state_features_ == expected.state_features_


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A\tw=http://a", "colon"),
        ("A\tw:nan", "colon"),
        ("\tw=a", "label must come"),
        ("@weight:x", "weight"),
    ],
)
def test_malformed_lines(line, message):
    path = write("x", f"A\tw=a\nB\tw=b\tw=c\n\nA\tw=d\n{line}\n")
    with pytest.raises(InputError, match=f"x, line 5: .*{message}"):
        CRF().fit(path)
    with pytest.warns(CorpuscleWarning, match="skipped 1"):
        assert CRF().fit(TextFile(path, errors="skip")).info()["training_sentences"] == 1


def test_options_for_columns_are_refused():
    path = write("x", "A\tw=a\nB\tw=b\tw=c\n")
    with pytest.raises(OptionError, match="leave out template"):
        CRF(template="U:%x[0,0]").fit(path)
    with pytest.raises(OptionError, match="no columns"):
        ColumnFile(path, format="crfsuite", label_column=1)


def test_commands(cli):
    cli(
        "tag",
        "train",
        write("x", "A\tw=a\nB\tw=b\tw=c\n\nB\tw=b\n"),
        "-o",
        "m",
        "--algorithm",
        "pa",
        "--dev",
        "x",
    )
    assert cli("tag", "run", "m", stdin="\tw=a\n\tw=b\n\nA\tw=b\n").stdout == "A\nB\n\nB\n"
    assert cli("tag", "run", "m", "--constrained", stdin="A\tw=b\n").stdout == "A\n"
    cells = cli("tag", "run", "m", "--nbest", 2, "--marginals", stdin="B\tw=a\n").stdout.split("\t")
    assert (sorted(cells[::2]), float(cells[1]) + float(cells[3])) == (["A", "B"], pytest.approx(1))
    assert json.loads(cli("tag", "run", "m", "--json", stdin="B\tw=a\n").stdout).keys() == {
        "labels",
        "probability",
    }
    cli("tag", "train", "x", "--warm-start", "m", "--algorithm", "lbfgs", "-o", "again")
    assert load("again").predict([[["w=a"], ["w=b"]]]) == [["A", "B"]]
