import json
import math
import pickle
from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from xml.etree import ElementTree

import conllu as conllu_library
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, InputError, OptionError, Parser, TextFile, load
from corpuscle.cli.tables import as_dict
from support import conllu, quietly, saved, treebank, write

TRAIN, TEST = treebank(300), treebank(60, 1)
KINDS = ["discriminative", "valence", "bigram", "induced valence", "induced bigram"]


def lines_of(trees):
    return [" ".join(row[0] for row in rows) for rows in trees]


def learn(kind, text, **options):
    parser = Parser(kind.split()[-1], **options)
    return parser.induce(text) if " " in kind else parser.fit(text)


@cache
def trained(kind):
    return learn(kind, conllu(TRAIN))


def is_projective_tree(heads):
    def above(word):
        path = [word]
        while word and len(path) <= len(heads):
            path.append(word := heads[word - 1])
        return path

    spans = ((head, range(min(head, word) + 1, max(head, word))) for word, head in enumerate(heads, 1))
    rooted = list(heads).count(0) == 1 and all(above(word + 1)[-1] == 0 for word in range(len(heads)))
    return rooted and all(head in above(inner) for head, inside in spans for inner in inside)


@cache
def all_trees(size):
    return list(filter(is_projective_tree, product(range(size + 1), repeat=size)))


@pytest.mark.parametrize(("kind", "min_score"), [*zip(KINDS, [99, 95, 70, 85, 28], strict=True)])
def test_each_model_learns_and_repeats(kind, min_score):
    parser = trained(kind)
    assert parser.evaluate(conllu(TEST)).undirected > min_score
    assert saved(parser) == saved(learn(kind, conllu(TRAIN), threads=3)) == saved(load("saved.model"))
    assert pickle.loads(pickle.dumps(parser)).parse_batch(lines_of(TEST)) == load("saved.model").parse_batch(
        lines_of(TEST)
    )


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(
    st.lists(
        st.sampled_from(["the", "noua", "verb", "of", ",", ".", "7", "É", "<s>", "_", "#"]),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from([1, 4, 250]),
)
def test_every_output_is_a_tree_whose_posteriors_sum_to_one(kind, words, max_length):
    tree = trained(kind).parse(words, posteriors=True, max_length=max_length)
    assert is_projective_tree(tree.heads)
    assert [relation == "root" for relation in tree.relations] == [head == 0 for head in tree.heads]
    assert [sum(posteriors.values()) for posteriors in tree.posteriors] == pytest.approx(
        [1] * len(words), abs=1e-4
    )
    assert tree._replace(posteriors=[]) == trained(kind).parse(" ".join(words), max_length=max_length)


def links(words, heads):
    return [
        ((words[head - 1], word > head) if head else None, words[word - 1])
        for word, head in enumerate(heads, 1)
    ]


@settings(max_examples=15)
@given(st.lists(st.lists(st.sampled_from("abc"), min_size=1, max_size=5), min_size=1, max_size=6))
def test_bigram_em_equals_em_over_all_trees(text):
    size = len({word for words in text for word in words}) + 1
    chance, wanted = defaultdict(lambda: 1 / size), []
    for _ in range(4):
        counts, totals, likelihood = Counter(), Counter(), 0
        for words in text:
            trees = [
                (tree_links, math.prod(chance[link] for link in tree_links))
                for tree_links in (links(words, heads) for heads in all_trees(len(words)))
            ]
            total = sum(weight for _, weight in trees)
            likelihood += math.log(total)
            for link, weight in ((link, weight) for tree_links, weight in trees for link in tree_links):
                counts[link] += weight / total
                totals[link[0]] += weight / total
        chance = {link: count / (totals[link[0]] or 1) for link, count in counts.items()}
        wanted.append(likelihood)
    assert Parser("bigram", iterations=4).induce(map(" ".join, text)).log_likelihoods_ == pytest.approx(
        wanted, abs=1e-4
    )


@pytest.mark.parametrize("model", ["bigram", "valence"])
@settings(max_examples=15)
@given(
    st.lists(
        st.lists(st.sampled_from("aabbcdefg"), min_size=1, max_size=14).map(" ".join), min_size=1, max_size=30
    )
)
def test_em_never_lowers_the_likelihood(model, text):
    trace = Parser(model, iterations=12).induce(text).log_likelihoods_
    assert len(trace) == 12
    assert all(later >= earlier - 1e-4 for earlier, later in pairwise(trace))


def test_em_keeps_sentences_whose_sums_underflow():
    trees = [
        [(f"w{position * 7 % 12}", f"T{position * 7 % 12}", 0, "_") for position in range(size)]
        for size in (8, 8, 60, 90, 100)
    ]
    trace = Parser(max_length=150, iterations=4).induce(conllu(trees)).log_likelihoods_
    assert trace == sorted(trace)
    assert trace[-1] < -1000


def test_the_figures_of_eval_equal_the_obvious_ones():
    gold = [rows for rows in treebank(200, 2) if len(rows) <= 7]
    parser, sums = trained("bigram"), Counter()
    for rows, tree in zip(gold, parser.parse_batch(lines_of(gold)), strict=True):
        true, size = [row[2] for row in rows[:-1]], len(rows) - 1
        for name, guesses in (
            ("", [tree.heads]),
            ("next_word_", [[*range(2, size + 1), 0]]),
            ("random_", all_trees(size)),
        ):
            for heads, (word, head) in product(guesses, enumerate(true, 1)):
                sums[f"{name}directed"] += (heads[word - 1] == head) / len(guesses)
                sums[f"{name}undirected"] += (
                    heads[word - 1] == head or (head > 0 and heads[head - 1] == word)
                ) / len(guesses)
    scores = parser.evaluate(conllu(treebank(200, 2)), longest=6)
    assert (scores.sentences, scores.labelled, scores.tags) == (len(gold), None, None)
    assert {name: getattr(scores, name) * scores.words / 100 for name in sums} == pytest.approx(
        sums, rel=1e-5
    )
    assert parser.evaluate(conllu(gold), punctuation=True).words == scores.words + len(gold)


def test_relations_and_tags_are_learned_and_given_tags_are_used():
    parser = trained("discriminative")
    scores = parser.evaluate(conllu(TEST))
    assert min(scores.labelled, scores.tags) > 98
    hidden = conllu([[("x", *row[1:]) if row[1] != "ADP" else row for row in rows] for rows in TEST])
    assert parser.evaluate(hidden, use_tags=True).directed > 95 > parser.evaluate(hidden).directed
    assert parser.parse("x x x", "DET NOUN VERB").heads == [2, 3, 0]
    with pytest.warns(CorpuscleWarning, match="none of the model's tags"):
        parser.parse("x x x", "DT NN VB")


@pytest.mark.parametrize("model", ["discriminative", "valence"])
def test_xpos_or_word_classes_stand_in_for_upos(model):
    rows = [line.split("\t") for line in conllu(TRAIN).split("\n")]
    for moved, source in ((True, "xpos"), (False, "word classes")):
        parser = Parser(model).fit(
            "\t".join([*row[:3], "_", row[3] if moved else "_", *row[5:]]) if row[0] else "" for row in rows
        )
        assert parser.info()["tags_from"] == source
        assert parser.evaluate(conllu(TEST)).directed > 90


def test_only_the_discriminative_model_gives_crossing_links():
    crossing = [("a", "X", 3, "dep"), ("b", "Y", 4, "dep"), ("c", "Z", 0, "root"), ("d", "W", 3, "dep")]
    scores = [learn(kind, conllu([crossing] * 9)).evaluate(conllu([crossing])).directed for kind in KINDS[:3]]
    assert scores == [100, 75, 75]


FULL = """# sent_id = 1
1-2\tthenoua\t_\t_\t_\t_\t_\t_\t_\t_
1\tthe\tle\tX\tDT\tA=b\t9\told\t2:det\tSpaceAfter=No
2\tnoua b\t_\tX\t_\t_\t_\t_\t_\t_
2.1\tgone\t_\t_\t_\t_\t_\t_\t2:x\t_
3\tvera\t_\tX\t_\t_\t_\t_\t_\t_"""


def test_all_that_is_not_predicted_passes_through():
    parser = trained("discriminative")
    output = b"".join(parser.run(f"\n{FULL}\n\n\n{FULL}")).decode()
    wanted = FULL.replace("X\tDT\tA=b\t9\told", "DET\tDT\tA=b\t2\tdet")
    wanted = wanted.replace("X\t_\t_\t_\t_", "NOUN\t_\t_\t3\tnsubj", 1).replace(
        "X\t_\t_\t_\t_", "VERB\t_\t_\t0\troot"
    )
    assert output == f"{wanted}\n\n" * 2
    once = b"".join(parser.run(output, posteriors=True, use_tags=True)).decode()
    assert b"".join(parser.run(once, posteriors=True)).decode() == once
    assert b"".join(parser.run(once)).decode() == output
    assert conllu_library.parse(once)[0][1]["misc"].keys() == {"SpaceAfter", "HeadProb"}


def test_plain_lines_keep_their_numbers():
    parser, text = trained("valence"), ["# a b", "", *lines_of(TRAIN) * 5]
    sentences = conllu_library.parse(b"".join(parser.run(write("t", text), format="lines")).decode())
    assert [(int(sentence.metadata["sent_id"]), sentence.metadata["text"]) for sentence in sentences] == [
        (number, line) for number, line in enumerate(text, 1) if line
    ]
    assert parser.parse_batch(Path("t"), format="lines") == parser.parse_batch(text)
    twice = b"".join(parser.run([write("t", "1 2 3 4 5 6 7 8 9 10"), Path("t")], format="lines")).decode()
    assert [(sentence.metadata["sent_id"], len(sentence)) for sentence in conllu_library.parse(twice)] == [
        ("1", 10),
        ("2", 10),
    ]


def test_a_row_with_a_bad_byte_drops_its_whole_sentence():
    text = conllu(TRAIN[:2]).encode().replace(b"\t.\t", b"\t\xff\t", 1)
    with quietly():
        trees = trained("bigram").parse_batch(TextFile(write("t", text), encoding="utf-8", errors="skip"))
    assert [" ".join(tree.words) for tree in trees] == lines_of(TRAIN[1:2])


@pytest.mark.parametrize("kind", KINDS)
def test_a_thousand_words_get_a_tree(kind):
    words = " ".join(lines_of(TRAIN)).split()[:1000]
    assert is_projective_tree(trained(kind).parse(words).heads)


def test_a_last_empty_node_keeps_its_columns():
    node = "1.1\tb\t_\t_\t_\t_\t_\t_\t1:obj\t\n\n"
    text = conllu([[("a", "X", 0, "_")]])[:-1] + node
    assert b"".join(trained("bigram").run(write("text", text))).decode().endswith(node)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            conllu([[("a", "X", 2, "_"), ("b", "X", 1, "_"), ("c", "X", 0, "_")]]),
            "line 6: the heads form a cycle",
        ),
        (
            conllu([[("a", "X", 0, "_"), ("b", "X", 3, "_")]]),
            'line 7: the head "3" is not a number from 0 to 2',
        ),
        (conllu([[("a", "X", 0, "_"), ("b", "X", 0, "_")]]), "line 7: this is a second root"),
        (conllu([[("a", "X", 0, "_")]]).strip() + "\n2\tb\t_\n\n", "line 7: 3 column"),
        (
            conllu([[("a", "X", 0, "_")]] * 2).replace("\n\n", "\n", 1),
            'line 7: the id is "1" where 2 should be',
        ),
        (conllu([[("a", "X", 0, "_"), ("b", "X", 1, "_")]]).replace("\n2", "\n2."), 'line 7: the id is "2."'),
    ],
)
def test_a_malformed_sentence(rows, message):
    good = conllu([next(rows for rows in TRAIN if len(rows) == 4)])
    path = write("bad", good + rows + good)
    for call in (Parser("bigram").fit, trained("bigram").evaluate):
        with pytest.raises(InputError, match=f"bad, {message}"):
            call(path)
    with pytest.warns(CorpuscleWarning, match="skipped 1 sentence"):
        assert Parser("bigram").fit(TextFile(path, errors="skip")).info()["training_sentences"] == 2


def test_little_data_and_bad_options():
    for kind in KINDS:
        with quietly():
            assert is_projective_tree(learn(kind, conllu([[("a", "X", 0, "root")]])).parse("a b c").heads)
        with pytest.raises(InputError, match="nothing to train on"):
            learn(kind, "\n")
    with pytest.raises(InputError, match="is not CoNLL-U"):
        Parser().fit(lines_of(TRAIN))
    with pytest.warns(CorpuscleWarning, match=r"skipped \d+ sentence.*over 5 words"):
        Parser("valence", max_length=5).fit(conllu(TRAIN))
    for call, message in [
        (lambda: Parser("discriminative").induce("a"), "needs trees"),
        (lambda: Parser("bigram", iterations=3).fit(""), "no iterations"),
        (lambda: Parser(vocab_size=3).fit(""), "only the bigram"),
        (lambda: trained("bigram").parse("a", "X"), "without tags"),
        (lambda: trained("valence").parse_batch("a b", use_tags=True), "plain lines have no tags"),
    ]:
        with pytest.raises(OptionError, match=message):
            call()
    with pytest.raises(InputError, match="2 words but 1 tags"):
        trained("valence").parse("a b", "X")


def test_pictures_hold_any_words():
    words = ["<b>", "&", "猫", "a\x01"]
    svg = ElementTree.fromstring(trained("valence").parse(words)._repr_svg_())
    assert {element.text for element in svg.findall(".//{*}text")} >= {*words[:3], "a\ufffd", "root"}
    assert len(svg.findall(".//{*}path")) == 4


def test_commands(cli):
    write("train", conllu(TRAIN)), write("test", conllu(TEST))
    cli("parse", "train", "train", "-o", "m")
    assert Path("m").read_bytes() == saved(trained("discriminative"))
    assert (
        cli("parse", "run", "m", "--plot", "t.svg", stdin="\n".join(lines_of(TEST))).stdout.count("\troot\t")
        == 60
    )
    assert Path("t.svg").read_text().count(">root<") == 50
    scores = json.loads(cli("parse", "eval", "m", "test", "--json").stdout)
    assert scores == as_dict(trained("discriminative").evaluate(conllu(TEST)))
    cli(
        "parse",
        "induce",
        "--model",
        "bigram",
        "--iterations",
        2,
        "--vocab-size",
        9,
        "-o",
        "i",
        stdin="a b\nb c\n",
    )
    assert Path("i").read_bytes() == saved(Parser("bigram", iterations=2, vocab_size=9).induce("a b\nb c"))
    assert "no tag" in cli("parse", "run", "m", "--use-tags", stdin=FULL.replace("X", "_"), status=1).stderr


def test_rare_words_and_unk_are_the_bigram_models_unknown_word():
    def model_of(words, **options):
        text = [f"the {word} sat down" for word in words] + ["the cat sat down"] * 5
        return Parser("bigram", iterations=2, **options).induce(text)

    rare, unknown = model_of(["x", "y", "z"], min_count=2), model_of(["<unk>"] * 3)
    assert rare.log_likelihoods_ == unknown.log_likelihoods_ != model_of(["x", "y", "z"]).log_likelihoods_
    with pytest.raises(OptionError, match="only the bigram model has a minimum count"):
        Parser("valence", min_count=2).induce(["a b"])
