"""The segmenter beside rjieba and python-crfsuite, and what raw and marked-up text gain."""

import re
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle import Segmenter
from corpuscle.metrics import Segmentation
from measure import command, data, fastest, lines, one_core, ours
from record import beside, header, row, run_parts


def read(name: str) -> list[str]:
    return lines(f"{name}.txt")


def unspaced(sentences: list[str]) -> list[str]:
    return [line.replace(" ", "") for line in sentences]


def f1(segment: Callable[[str], list[str]], sentences: list[str]) -> float:
    return Segmentation.between((segment(line.replace(" ", "")), line.split()) for line in sentences).f1


def timed(model: Segmenter, sentences: list[str], **texts: Any) -> tuple[Segmenter, float]:
    start = time.perf_counter()
    return model.fit(sentences, **texts), time.perf_counter() - start


def peer_features(line: str) -> list[list[str]]:
    """The characters from -2 to +2, their pairs, and the two around."""
    text = f"^^{line}$$"
    patterns = [(0,), (1,), (2,), (3,), (4,), (0, 1), (1, 2), (2, 3), (3, 4), (1, 3)]
    return [
        [f"{kind}{''.join(text[at + own] for own in places)}" for kind, places in enumerate(patterns)]
        for at in range(len(line))
    ]


def train_peer(model: str) -> None:
    """Runs in a process of its own, so that its memory can be measured."""
    import pycrfsuite

    trainer = pycrfsuite.Trainer(params={"c2": 1}, verbose=False)
    for words in map(str.split, read("pku/train")):
        labels = "".join("S" if len(word) == 1 else f"B{'M' * (len(word) - 2)}E" for word in words)
        trainer.append(peer_features("".join(words)), list(labels))
    start = time.perf_counter()
    trainer.train(model)
    Path(f"{model}.seconds").write_text(str(time.perf_counter() - start))


def training() -> None:
    import pycrfsuite

    def segment(line: str) -> list[str]:
        labelled = zip(line, tagger.tag(peer_features(line)), strict=True)
        return "".join(f" {own}" if label in "BS" else own for own, label in labelled).split()

    train = ("segment", "train", data("pku/train.txt"), "-o")
    usual, exact = ours(*train, "sgd", rounds=3), ours(*train, "lbfgs", "--algorithm", "lbfgs")
    peer, tagger = command(sys.executable, __file__, "--peer", "peer"), pycrfsuite.Tagger()
    seconds, test = float(Path("peer.seconds").read_text()), read("pku/test")
    tagger.open("peer")
    header("Training", "Time", "Times as fast", "Peak memory", "F1")
    row("CRFsuite", f"{seconds:,.0f} s", "", f"{peer.resident:,.0f} MB", f"{f1(segment, test):.2f}")
    for name, model, used in (("Default", "sgd", usual), ("`--algorithm lbfgs`", "lbfgs", exact)):
        score = corpuscle.load(model).evaluate(test).f1
        row(
            name,
            f"{used.seconds:.1f} s",
            f"{seconds / used.seconds:.0f}",
            f"{used.resident:,.0f} MB",
            f"{score:.2f}",
        )


def speed() -> None:
    import rjieba

    model, test = Segmenter().fit(read("pku/train")).set_params(threads=1), read("pku/test")
    text = unspaced(test)
    with one_core():
        best = fastest(
            60,
            peer=lambda: deque(map(rjieba.cut, text), 0),
            loop=lambda: deque(map(model.segment, text), 0),
            peer_text=lambda: "\n".join(" ".join(rjieba.cut(line)) for line in text).encode(),
            text=lambda: b"".join(model.run(text)),
        )
    rates = {name: sum(map(len, text)) / 1e6 / seconds for name, seconds in best.items()}
    compare = beside("rjieba")
    compare("Lines to spaced text, one core", rates["text"], rates["peer_text"], "M characters/s")
    compare("A list of words for each call", rates["loop"], rates["peer"], "M characters/s")
    compare("F1", model.evaluate(test).f1, f1(rjieba.cut, test), "")


def raw() -> None:
    text, test = read("pku/train"), read("pku/test")
    tenth, pool = text[::10], unspaced([line for at, line in enumerate(text) if at % 10])
    models = {
        "BASIC: the tenth alone": timed(Segmenter(), tenth),
        "Self-training, with features from the raw text": timed(
            Segmenter(unlabelled_method="self-training"), tenth, unlabelled=pool
        ),
        "Co-training, with the same": timed(Segmenter(), tenth, unlabelled=pool),
        "CEILING: all the true labels": timed(Segmenter(), text),
    }
    scores = [model.evaluate(test).f1 for model, _ in models.values()]
    header("", "F1", "Gap closed", "Training")
    for (name, (_model, seconds)), score in zip(models.items(), scores, strict=True):
        closed = (score - scores[0]) / (scores[-1] - scores[0])
        row(name, f"{score:.2f}", f"{closed:.0%}", f"{seconds:.1f} s")


def partial() -> None:
    text, linked, tests = read("pku/train"), read("zh-wiki/linked"), [read("pku/test"), read("zh-gsd/test")]

    def report(name: str, model: Segmenter) -> None:
        source, target = (model.evaluate(test).f1 for test in tests)
        share = f" (share {told['adapted_share']:.1f})" if "adapted_share" in (told := model.info()) else ""
        row(name + share, f"{source:.2f}", f"{target:.2f}")

    header("F1", "Source: `pku`", "Target: `zh-gsd`")
    report("Without the marked-up text", Segmenter().fit(text))
    for method, name in (("labels", "Partial labels"), ("decoding", "Constrained decoding")):
        for adapt in ("none", "interpolate", "easy"):
            report(
                f"{name}, `{adapt}`", Segmenter(partial_method=method, adapt=adapt).fit(text, partial=linked)
            )
    report("Partial labels, `none`, `--no-link-words`", Segmenter(link_words=False).fit(text, partial=linked))


def corpora() -> None:
    def words(name: str) -> list[str]:
        return [re.sub(r"_[^ _]+( |$)", r"\1", line) for line in read(name)] if "kana" in name else read(name)

    header("F1, trained on the same corpus", "`crf`", "Its recall of new words", "`word`")
    for name, start in (("pku", "pku/"), ("zh-gsd", "zh-gsd/"), ("KWDLC (Japanese)", "kana-kanji/kwdlc-")):
        crf, word = (
            Segmenter(method).fit(words(f"{start}train")).evaluate(words(f"{start}test"))
            for method in ("crf", "word")
        )
        row(name, f"{crf.f1:.2f}", f"{crf.oov_recall:.1f}", f"{word.f1:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        train_peer(sys.argv[2])
    else:
        run_parts(speed, training, corpora, raw, partial)
