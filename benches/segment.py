"""The segmenter beside rjieba and python-crfsuite, and what raw and marked-up text gain.

The arguments choose among the parts `speed`, `training`, `raw`, `partial` and `corpora`.
"""

import os
import re
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle import Segmenter
from corpuscle.metrics import Segmentation
from measure import CORPUSCLE, command, data_folder, fastest, gzip_lines, machine, table


def read(name: str) -> list[str]:
    return gzip_lines(data_folder() / f"{name}.txt.gz")


def unspaced(lines: list[str]) -> list[str]:
    return [line.replace(" ", "") for line in lines]


def f1(segment: Callable[[str], list[str]], lines: list[str]) -> float:
    return Segmentation.between((segment(line.replace(" ", "")), line.split()) for line in lines).f1


def timed(model: Segmenter, lines: list[str], **texts: Any) -> tuple[Segmenter, float]:
    start = time.perf_counter()
    return model.fit(lines, **texts), time.perf_counter() - start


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


def training(folder: Path) -> None:
    import pycrfsuite

    def segment(line: str) -> list[str]:
        labelled = zip(line, tagger.tag(peer_features(line)), strict=True)
        return "".join(f" {own}" if label in "BS" else own for own, label in labelled).split()

    train = (*CORPUSCLE, "segment", "train", data_folder() / "pku/train.txt.gz", "-o")
    ours, exact = (
        min(command(*train, folder / "sgd") for _ in range(3)),
        command(*train, folder / "lbfgs", "--algorithm", "lbfgs"),
    )
    peer, tagger = command(sys.executable, __file__, "--peer", folder / "peer"), pycrfsuite.Tagger()
    seconds, test = float((folder / "peer.seconds").read_text()), read("pku/test")
    tagger.open(str(folder / "peer"))
    with table("CRFsuite") as row:
        for name, used in (("sgd", ours), ("lbfgs", exact)):
            row(f"Training, `{name}`", used.seconds, seconds, "s")
            row("Its peak memory", used.resident, peer.resident, "MB")
            row("Its F1", corpuscle.load(folder / name).evaluate(test).f1, f1(segment, test), "%")


def speed(_: Path) -> None:
    import rjieba

    model, test = Segmenter().fit(read("pku/train")).set_params(threads=1), read("pku/test")
    lines, cores = unspaced(test), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    best = fastest(
        60,
        peer=lambda: deque(map(rjieba.cut, lines), 0),
        loop=lambda: deque(map(model.segment, lines), 0),
        peer_text=lambda: "\n".join(" ".join(rjieba.cut(line)) for line in lines).encode(),
        text=lambda: b"".join(model.spaced(lines)),
    )
    os.sched_setaffinity(0, cores)
    rates = {name: sum(map(len, lines)) / 1e6 / seconds for name, seconds in best.items()}
    with table("rjieba") as row:
        row("Lines to spaced text, one core", rates["text"], rates["peer_text"], "M characters/s")
        row("A list of words for each call", rates["loop"], rates["peer"], "M characters/s")
        row("F1", model.evaluate(test).f1, f1(rjieba.cut, test), "%")


def raw(_: Path) -> None:
    text, test = read("pku/train"), read("pku/test")
    tenth, pool = text[::10], unspaced([line for at, line in enumerate(text) if at % 10])
    models = {
        "BASIC: the tenth alone": timed(Segmenter(), tenth),
        "FOLD-IN: self-training": timed(Segmenter(unlabelled_method="self-training"), tenth, unlabelled=pool),
        "Co-training": timed(Segmenter(), tenth, unlabelled=pool),
        "CEILING: all the true labels": timed(Segmenter(), text),
    }
    scores = [model.evaluate(test).f1 for model, _ in models.values()]
    print("\n| | F1 | Gap closed | Training |\n|---|---|---|---|")
    for (name, (_model, seconds)), score in zip(models.items(), scores, strict=True):
        closed = (score - scores[0]) / (scores[-1] - scores[0])
        print(f"| {name} | {score:.2f} | {closed:.0%} | {seconds:.1f} s |")


def partial(_: Path) -> None:
    text, linked, tests = read("pku/train"), read("zh-wiki/linked"), [read("pku/test"), read("zh-gsd/test")]

    def row(name: str, model: Segmenter) -> None:
        source, target = (model.evaluate(test).f1 for test in tests)
        share = f" (share {told['adapted_share']:.1f})" if "adapted_share" in (told := model.info()) else ""
        print(f"| {name}{share} | {source:.2f} | {target:.2f} |", flush=True)

    print("\n| | Source: `pku` | Target: `zh-gsd` |\n|---|---|---|")
    row("Without the marked-up text", Segmenter().fit(text))
    for method, name in (("labels", "Partial labels"), ("decoding", "Constrained decoding")):
        for adapt in ("none", "interpolate", "easy"):
            row(f"{name}, `{adapt}`", Segmenter(partial_method=method, adapt=adapt).fit(text, partial=linked))
    row("Partial labels, `none`, `--no-link-words`", Segmenter(link_words=False).fit(text, partial=linked))


def corpora(_: Path) -> None:
    def words(name: str) -> list[str]:
        return [re.sub(r"_[^ _]+( |$)", r"\1", line) for line in read(name)] if "kana" in name else read(name)

    print("\n| | `crf` | Its recall of new words | `word` |\n|---|---|---|---|")
    for name, start in (("pku", "pku/"), ("zh-gsd", "zh-gsd/"), ("KWDLC (Japanese)", "kana-kanji/kwdlc-")):
        crf, word = (
            Segmenter(method).fit(words(f"{start}train")).evaluate(words(f"{start}test"))
            for method in ("crf", "word")
        )
        print(f"| {name} | {crf.f1:.2f} | {crf.oov_recall:.1f} | {word.f1:.2f} |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        train_peer(sys.argv[2])
    else:
        print(machine())
        parts = {part.__name__: part for part in (speed, training, raw, partial, corpora)}
        for chosen in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as scratch:
                parts[chosen](Path(scratch))
