"""The parsers, beside UDPipe 1; and Paskin's experiments.

Give the names of some parts to run only those.
"""

import gzip
from pathlib import Path
from typing import Any

from ufal import udpipe

import corpuscle
from measure import CORPUSCLE, command, data_folder, fastest, run_parts, table

#: UDPipe learns from this many sentences for one pass. That gives a network of its usual size and speed.
PEER_SENTENCES = 1500
PEER_TAGGER = (
    "iterations=1;use_lemma=0;provide_lemma=0;use_xpostag=0;provide_xpostag=0;use_feats=0;provide_feats=0"
)


def treebank(name: str) -> Path:
    return data_folder() / f"{name}.conllu.gz"


def peer(folder: Path) -> Any:
    reader, sentences = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences()
    reader.setText(gzip.decompress(treebank("ud-ewt/train").read_bytes()).decode())
    while len(sentences) < PEER_SENTENCES and reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.push_back(sentence)
    model = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "none", PEER_TAGGER, "iterations=1"
    )
    (folder / "peer").write_bytes(
        model if isinstance(model, bytes) else model.encode(errors="surrogateescape")
    )
    return udpipe.Model.load(str(folder / "peer"))


def speed(folder: Path) -> None:
    used = command(*CORPUSCLE, "parse", "train", treebank("ud-ewt/train"), "-o", folder / "ours")
    size = (folder / "ours").stat().st_size / 1e6
    print(f"\nTraining: {used.seconds:.0f} s, {used.resident:,.0f} MB, a model of {size:.1f} MB", flush=True)
    ours, model = corpuscle.load(folder / "ours", threads=1), peer(folder)
    theirs = udpipe.Pipeline(model, "horizontal", udpipe.Pipeline.DEFAULT, udpipe.Pipeline.DEFAULT, "conllu")
    trees = ours.parse_batch(treebank("ud-ewt/test"))
    text, words = (
        "".join(" ".join(tree.words) + "\n" for tree in trees),
        sum(len(tree.words) for tree in trees),
    )
    both = corpuscle.load(folder / "ours", threads=2)
    seconds = fastest(
        5,
        ours=lambda: list(ours.annotate(text)),
        both=lambda: list(both.annotate(text)),
        theirs=lambda: theirs.process(text),
    )
    with table("UDPipe 1") as row:
        for name, key in (("one core", "ours"), ("two cores", "both")):
            row(
                f"Lines to CoNLL-U, {name}",
                words / seconds[key] / 1e3,
                words / seconds["theirs"] / 1e3,
                "k words/s",
            )

    print(
        "\n| `ud-ewt` | Tags | Directed | Undirected | Labelled | Directed, up to 10 words |\n"
        + "|---" * 6
        + "|"
    )
    for name, parser in (
        ("discriminative", both),
        ("valence", corpuscle.Parser("valence").fit(treebank("ud-ewt/train"))),
        ("valence, induced", corpuscle.Parser("valence").induce(treebank("ud-ewt/train"))),
    ):
        for given in (True, False):
            own, short = (
                parser.evaluate(treebank("ud-ewt/test"), use_tags=given, longest=most) for most in (None, 10)
            )
            tags, labelled = (
                "given" if given else f"own, {own.tags:.1f}% right",
                f"{own.labelled:.1f}" if own.labelled else "",
            )
            print(
                f"| {name} | {tags} | {own.directed:.1f} | {own.undirected:.1f} | "
                f"{labelled} | {short.directed:.1f} |"
            )


def induction(folder: Path) -> None:
    induce = (*CORPUSCLE, "parse", "induce", data_folder() / "lm-large/train.txt.gz", "--model", "bigram")
    one, four = (command(*induce, "--iterations", passes, "-o", folder / "bigram") for passes in (1, 4))
    each = (four.seconds - one.seconds) / 3
    print(
        f"\nEM over lm-large: {one.seconds:.1f} s and {one.resident:,.0f} MB for one pass, "
        f"{each:.1f} s for each further one"
    )


def paskin(_: Path) -> None:
    train, test, raw = (
        treebank("wsj-sample/train"),
        treebank("wsj-sample/test"),
        data_folder() / "lm-small/train.txt.gz",
    )
    print("\n| Undirected (directed) | Retention | Unseen | Induced |\n|---|---|---|---|")
    for model in ("bigram", "valence", "discriminative"):
        parsers = [corpuscle.Parser(model).fit([train, test]), corpuscle.Parser(model).fit(train)]
        parsers += [corpuscle.Parser(model).induce(raw) for _ in range(model != "discriminative")]
        found = [parser.evaluate(test) for parser in parsers]
        cells = [f"{own.undirected:.1f} ({own.directed:.1f})" for own in found]
        print(f"| {model} | {' | '.join([*cells, ''][:3])} |", flush=True)
    own = found[0]
    print(f"\nRandom trees: {own.random_undirected:.1f} ({own.random_directed:.1f})")
    print(f"Next word: {own.next_word_undirected:.1f} ({own.next_word_directed:.1f})")


if __name__ == "__main__":
    run_parts(speed, induction, paskin)
