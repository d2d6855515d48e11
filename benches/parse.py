"""The parsers, beside UDPipe 1."""

from functools import cache
from pathlib import Path
from typing import Any

from ufal import udpipe

import corpuscle
from measure import Usage, best_seconds, data_file, plain_file, run_corpuscle
from record import comparison_table, header, row, run_parts

#: UDPipe learns each stage from this many sentences for one pass. That gives models of its usual shape.
PEER_SENTENCES = 1500


def treebank(name: str) -> Path:
    return data_file(f"{name}.conllu")


def train_udpipe() -> Any:
    reader = udpipe.InputFormat.newConlluInputFormat()
    sentences = udpipe.Sentences()
    reader.setText(plain_file("ud-ewt/train.conllu").read_text("utf-8"))
    while len(sentences) < PEER_SENTENCES and reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.push_back(sentence)
    model = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "epochs=1", "iterations=1", "iterations=1"
    )
    Path("peer").write_bytes(model if isinstance(model, bytes) else model.encode(errors="surrogateescape"))
    return udpipe.Model.load("peer")


@cache
def train_parser() -> Usage:
    return run_corpuscle("parse", "train", treebank("ud-ewt/train"), "-o", "parser")


def speed() -> None:
    usage = train_parser()
    udpipe_model = train_udpipe()
    parser = corpuscle.load("parser", threads=1)
    threaded_parser = corpuscle.load("parser", threads=2)
    whole, tokenizer = (
        udpipe.Pipeline(udpipe_model, "tokenize", stages, stages, "conllu")
        for stages in (udpipe.Pipeline.DEFAULT, udpipe.Pipeline.NONE)
    )
    rows = plain_file("ud-ewt/test.conllu").read_text("utf-8").splitlines()
    text = "".join(
        row[9:] + " " if row.startswith("# text") else "\n" * row.startswith("# newpar") for row in rows
    )
    # To UDPipe a blank line ends a paragraph.
    peer_text = text.replace("\n", "\n\n")
    timings = best_seconds(
        3,
        one_core=lambda: list(parser.run(text, format="text")),
        two_cores=lambda: list(threaded_parser.run(text, format="text")),
        udpipe=lambda: whole.process(peer_text),
        tokens=lambda: list(parser.run(text, format="text", tokens_only=True)),
        udpipe_tokens=lambda: tokenizer.process(peer_text),
    )
    words = sum(map(len, parser.tokenize(text)))
    rates = {name: words / seconds / 1e3 for name, seconds in timings.items()}
    compare = comparison_table("UDPipe")
    compare("Running text to trees, one core", rates["one_core"], rates["udpipe"], "k words/s")
    compare("Two cores", rates["two_cores"], rates["udpipe"], "k words/s")
    compare("Tokens and sentences alone, one core", rates["tokens"], rates["udpipe_tokens"], "k words/s")
    print(
        f"\nTraining the default parser takes {usage.seconds:.0f} s and {usage.resident_mb:,.0f} MB, "
        f"and gives a model of {parser.info()['bytes'] / 1e6:.1f} MB."
    )


def from_text() -> None:
    train_parser()
    measures = ("Words", "Sentences", "UPOS", "UFeats", "Lemmas", "LAS")
    header("F1 from running text", *measures)
    hungarian = corpuscle.Parser().fit(treebank("ud-hungarian/train"))
    for name, parser in (("ud-ewt", corpuscle.load("parser")), ("ud-hungarian", hungarian)):
        scores = parser.evaluate(treebank(f"{name}/test")).from_text or {}
        row(f"`{name}`", *(f"{scores[measure].f1:.1f}" for measure in measures))


def accuracy() -> None:
    train_parser()
    header("Model", "Tags", "Directed", "Undirected", "Labelled", "Directed, up to 10 words")
    for name, parser in (
        ("`discriminative`", corpuscle.load("parser")),
        ("`valence`", corpuscle.Parser("valence").fit(treebank("ud-ewt/train"))),
        ("`valence`, induced", corpuscle.Parser("valence").induce(treebank("ud-ewt/train"))),
    ):
        for use_tags in (True, False):
            scores, short_scores = (
                parser.evaluate(treebank("ud-ewt/test"), use_tags=use_tags, longest=max_words)
                for max_words in (None, 10)
            )
            figures = (scores.directed, scores.undirected, scores.labelled, short_scores.directed)
            tags = "given" if use_tags else f"its own, {scores.tags:.1f}% right"
            row(name if use_tags else "", tags, *(f"{figure:.1f}" if figure else "" for figure in figures))


def induction() -> None:
    induce = ("parse", "induce", data_file("lm-large/train.txt"), "--model", "bigram")
    one_pass, four_passes = (
        run_corpuscle(*induce, "--iterations", passes, "-o", "bigram") for passes in (1, 4)
    )
    print(
        f"\nInducing `bigram` from `lm-large` takes {one_pass.seconds:.1f} s "
        f"and {one_pass.resident_mb:,.0f} MB for one pass, "
        f"and {(four_passes.seconds - one_pass.seconds) / 3:.1f} s for each further one."
    )


if __name__ == "__main__":
    run_parts(speed, from_text, induction, accuracy)
