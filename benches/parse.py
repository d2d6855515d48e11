"""The parsers, beside UDPipe 1; and Paskin's experiments."""

from functools import cache
from pathlib import Path
from typing import Any

from ufal import udpipe

import corpuscle
from measure import Usage, data, fastest, ours, plain
from record import beside, header, row, run_parts

#: UDPipe learns from this many sentences for one pass. That gives a network of its usual size and speed.
PEER_SENTENCES = 1500
PEER_TAGGER = (
    "iterations=1;use_lemma=0;provide_lemma=0;use_xpostag=0;provide_xpostag=0;use_feats=0;provide_feats=0"
)


def treebank(name: str) -> Path:
    return data(f"{name}.conllu")


def peer() -> Any:
    reader, sentences = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences()
    reader.setText(plain("ud-ewt/train.conllu").read_text("utf-8"))
    while len(sentences) < PEER_SENTENCES and reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.push_back(sentence)
    model = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "none", PEER_TAGGER, "iterations=1"
    )
    Path("peer").write_bytes(model if isinstance(model, bytes) else model.encode(errors="surrogateescape"))
    return udpipe.Model.load("peer")


@cache
def train() -> Usage:
    return ours("parse", "train", treebank("ud-ewt/train"), "-o", "ours")


def speed() -> None:
    used, model = train(), peer()
    one, both = corpuscle.load("ours", threads=1), corpuscle.load("ours", threads=2)
    theirs = udpipe.Pipeline(model, "horizontal", udpipe.Pipeline.DEFAULT, udpipe.Pipeline.DEFAULT, "conllu")
    text = "".join(" ".join(tree.words) + "\n" for tree in one.parse_batch(treebank("ud-ewt/test")))
    seconds = fastest(
        5,
        one=lambda: list(one.run(text)),
        both=lambda: list(both.run(text)),
        theirs=lambda: theirs.process(text),
    )
    rate, compare = {name: len(text.split()) / own / 1e3 for name, own in seconds.items()}, beside("UDPipe")
    compare("Tagging and parsing, one core", rate["one"], rate["theirs"], "k words/s")
    compare("Two cores", rate["both"], rate["theirs"], "k words/s")
    print(
        f"\nTraining the default parser takes {used.seconds:.0f} s and {used.resident:,.0f} MB, "
        f"and gives a model of {one.info()['bytes'] / 1e6:.1f} MB."
    )


def accuracy() -> None:
    train()
    header("Model", "Tags", "Directed", "Undirected", "Labelled", "Directed, up to 10 words")
    for name, parser in (
        ("`discriminative`", corpuscle.load("ours")),
        ("`valence`", corpuscle.Parser("valence").fit(treebank("ud-ewt/train"))),
        ("`valence`, induced", corpuscle.Parser("valence").induce(treebank("ud-ewt/train"))),
    ):
        for given in (True, False):
            own, short = (
                parser.evaluate(treebank("ud-ewt/test"), use_tags=given, longest=most) for most in (None, 10)
            )
            scores = (own.directed, own.undirected, own.labelled, short.directed)
            tags = "given" if given else f"its own, {own.tags:.1f}% right"
            row(name * given, tags, *(f"{score:.1f}" if score else "" for score in scores))


def induction() -> None:
    induce = ("parse", "induce", data("lm-large/train.txt"), "--model", "bigram")
    one, four = (ours(*induce, "--iterations", passes, "-o", "bigram") for passes in (1, 4))
    print(
        f"\nInducing `bigram` from `lm-large` takes {one.seconds:.1f} s and {one.resident:,.0f} MB "
        f"for one pass, and {(four.seconds - one.seconds) / 3:.1f} s for each further one."
    )


def paskin() -> None:
    trees, test, raw = treebank("wsj-sample/train"), treebank("wsj-sample/test"), data("lm-small/train.txt")
    header("Undirected (directed)", "Retention", "Unseen", "Induced")
    for model in ("bigram", "valence", "discriminative"):
        parsers = [corpuscle.Parser(model).fit([trees, test]), corpuscle.Parser(model).fit(trees)]
        parsers += [corpuscle.Parser(model).induce(raw) for _ in range(model != "discriminative")]
        found = [parser.evaluate(test) for parser in parsers]
        row(f"`{model}`", *[*(f"{own.undirected:.1f} ({own.directed:.1f})" for own in found), ""][:3])
    own = found[0]
    print(
        f"\nRandom trees score {own.random_undirected:.1f} ({own.random_directed:.1f}), and linking "
        f"each word to the next {own.next_word_undirected:.1f} ({own.next_word_directed:.1f})."
    )


if __name__ == "__main__":
    run_parts(speed, induction, accuracy, paskin)
