"""From running text to complete CoNLL-U."""

import io
import json
import re
import unicodedata
from functools import cache

import conllu as conllu_library
import pytest
from hypothesis import given
from hypothesis import strategies as st
from udtools import udeval

from browser import seen_in_browser
from corpuscle import OptionError, Parser, load
from kinds import golden
from support import saved, write, written_treebank

TRAIN = written_treebank(200)
PIECES = [
    "The",
    "cats",
    "didn't",
    "Dr.",
    ".",
    "?",
    '"',
    " ",
    " ",
    "\t",
    "\u00a0",
    "\u2028",
    "\u200b",
    "_",
    "#",
]
PIECES += [
    "http://a.example/b?c",
    "a@b.example",
    "👩\u200d💻",
    "中",
    "。",
    "e\u0301",
    "אב",
    "3.5",
    "\\",
    "|",
    "\x1f",
]
paragraphs = st.lists(
    st.sampled_from(PIECES) | st.characters(exclude_categories=["Cs", "Cc"]), max_size=30
).map("".join)


@cache
def trained(name="learned"):
    return Parser().fit(TRAIN) if name == "learned" else golden(name)


def run(text, name="learned", **options):
    return b"".join(trained(name).run(text, format="text", **options)).decode()


def spaces_in(misc, name):
    value = dict(part.split("=", 1) for part in misc.split("|") if "=" in part).get(name)
    return value and value.replace("\\s", " ").encode().decode("unicode_escape")


def text_of(output):
    """The paragraph that the tokens and their spaces spell."""
    text = ""
    for sentence in output.split("\n\n"):
        covered = 0
        for row in (line.split("\t") for line in sentence.split("\n") if line[:1].isdigit()):
            last = int(row[0].split("-")[-1])
            if last > covered:
                after = "" if "SpaceAfter=No" in row[9] else spaces_in(row[9], "SpacesAfter") or " "
                text += (spaces_in(row[9], "SpacesBefore") or "") + row[1] + after
                covered = last
    return text


def test_it_learns_every_column_and_repeats_itself():
    scores = trained().evaluate(written_treebank(40, 1)).from_text
    assert {name: row.f1 for name, row in scores.items()} == dict.fromkeys(scores, 100)
    assert saved(trained()) == saved(Parser(threads=3).fit(TRAIN)) == saved(load("saved.model"))


def test_new_words_get_lemmas_features_and_crossing_links():
    first, second = trained().parse_batch("The otters kicked of clerks. The cat didn't call.")
    assert (first.lemmas[1:3], first.features[1]) == (["otter", "kick"], "Number=Plur")
    assert first.heads == [2, 3, 0, 5, 2, 3]
    assert second.words == ["The", "cat", "did", "n't", "call", "."]
    assert trained().tokenize("The cat called Dr. Li.") == [["The", "cat", "called", "Dr.", "Li", "."]]


@given(paragraphs, st.sampled_from(["learned", "v1-parser", "v1-parser-bigram"]))
def test_any_text_is_kept_whole_and_gives_trees(text, name):
    text = f"a{text}"
    output = run(text, name)
    assert text_of(output).rstrip(" ") == unicodedata.normalize("NFC", text).rstrip(" ")
    assert text_of(run(text, name, tokens_only=True)) == text_of(output)
    for sentence in output.split("\n\n")[:-1]:
        heads = [int(line.split("\t")[6]) for line in sentence.split("\n") if re.match(r"\d+\t", line)]
        reached = {0}
        for _ in heads:
            reached |= {word for word, head in enumerate(heads, 1) if head in reached}
        assert (heads.count(0), len(reached)) == (1, len(heads) + 1)


@pytest.mark.parametrize("name", ["learned", "v1-parser"])
@pytest.mark.parametrize("unit", ["word ", "a/", "😀", "中", ".", '"', "a@"])
def test_a_long_line_without_an_end(name, unit):
    assert (
        text_of(run("http://" + unit * 20_000, name, tokens_only=True)).strip()
        == ("http://" + unit * 20_000).strip()
    )


@pytest.mark.parametrize("name", ["learned", "v1-parser"])
def test_the_scores_are_those_of_the_official_script(name):
    gold = (
        written_treebank(60, 2).replace("\tcook", "\tco-op").replace(" cook", " co-op").replace("could", "ca")
    )
    marks = (
        line[9:] + " " if line.startswith("# text") else "\n" * (line == "# newpar")
        for line in gold.split("\n")
    )
    sides = [udeval.load_conllu(io.StringIO(side), "", {}) for side in (gold, run("".join(marks), name))]
    official = udeval.evaluate(*sides)
    scores = trained(name).evaluate(gold).from_text
    assert {name: row.f1 for name, row in scores.items()} == pytest.approx(
        {name: 100 * official[name].f1 for name in scores}
    )


@pytest.mark.parametrize(
    ("words", "between"), [(["山田", "学校", "走", "图书馆"], ""), (["hoc sinh", "di", "thu vien"], " ")]
)
def test_words_without_spaces_and_words_with_them(words, between):
    sentences = [
        [*(words[(start + step * step) % len(words)] for step in range(4)), "。"] for start in range(80)
    ]
    rows = [
        f"{index}\t{word}\t_\t{'XY'[index % 2]}\t_\t_\t{index - 1}\tdep\t_\t"
        + ("_\n" if between and index < 4 else "SpaceAfter=No\n")
        + "\n" * (word == "。")
        for sentence in sentences
        for index, word in enumerate(sentence, 1)
    ]
    text = "".join(between.join(sentence[:-1]) + "。" for sentence in sentences[:2])
    assert Parser().fit("".join(rows)).tokenize(text) == sentences[:2]


def test_given_annotations_stay_and_missing_ones_are_filled():
    sentence = written_treebank(1, 3)
    (marked,) = conllu_library.parse(b"".join(trained().run(sentence.replace("\tthe\t", "\tTHE\t"))).decode())
    bare = re.sub(r"(?m)^(\d+\t[^\t]+)(\t[^\t]+){4}", r"\1" + "\t_" * 4, sentence)
    assert marked[0]["lemma"] == "THE"
    assert b"".join(trained().run(bare)).decode() == sentence


def test_options_that_do_not_fit():
    with pytest.raises(OptionError, match="has its tokens already"):
        list(trained().run(TRAIN, tokens_only=True))
    with pytest.raises(OptionError, match="parses nothing"):
        run("a", tokens_only=True, posteriors=True)
    with pytest.raises(OptionError, match="no tags"):
        run("a", use_tags=True)


def test_the_commands_and_the_page(cli):
    trained().save("m")
    write("text", ["The cat called. The <b>cats</b> washed."])
    assert "# sent_id = 1-2" in cli("parse", "run", "m", "text").stdout
    assert (
        json.loads(cli("parse", "eval", "m", write("gold", TRAIN.encode()), "--json").stdout)["from_text"][
            "LAS"
        ]["f1"]
        == 100
    )
    record = write("record", ['{"text": "a b."}'])
    assert "2\tb.\t" in cli("parse", "run", "m", record, "--format", "lines", "--field", "text").stdout
    cli("parse", "run", "m", "text", "-o", "trees.html")
    probe = "return [...document.querySelectorAll('svg, b')].map(shape => shape.getBBox().width > 99)"
    assert seen_in_browser("trees.html", probe) == [True, True]


def test_a_saved_model_keeps_its_lemmas_and_features():
    tree = golden("v2-parser").parse("The cats washed some drums .")
    assert (tree.lemmas[1:3], tree.features[2], tree.xpos[2]) == (["cat", "wash"], "Tense=Past", "VBD")
