"""The segmenter beside rjieba and python-crfsuite, and what raw and marked-up text gain."""

import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle import Segmenter
from corpuscle.segment import SegmentationScores
from experiments.sequences import japanese
from measure import best_seconds, data_file, one_core, read_lines, run_command, run_corpuscle
from record import comparison_table, header, row, run_parts


def read_corpus(name: str) -> list[str]:
    return read_lines(f"{name}.txt")


def unspaced(sentences: list[str]) -> list[str]:
    return [line.replace(" ", "") for line in sentences]


def f1(segment: Callable[[str], list[str]], sentences: list[str]) -> float:
    return SegmentationScores.between((segment(line.replace(" ", "")), line.split()) for line in sentences).f1


def timed_fit(model: Segmenter, sentences: list[str], **texts: Any) -> tuple[Segmenter, float]:
    """The fitted model, and the seconds that fitting took."""
    start = time.perf_counter()
    return model.fit(sentences, **texts), time.perf_counter() - start


def peer_features(line: str) -> list[list[str]]:
    """For each character, those from -2 to +2, their bigrams, and the pair of its two neighbours."""
    padded = f"^^{line}$$"
    templates = [(0,), (1,), (2,), (3,), (4,), (0, 1), (1, 2), (2, 3), (3, 4), (1, 3)]
    return [
        [
            f"{template}{''.join(padded[position + offset] for offset in offsets)}"
            for template, offsets in enumerate(templates)
        ]
        for position in range(len(line))
    ]


def train_peer(model: str) -> None:
    """Trains CRFsuite. This runs in a separate process, so that its memory can be measured."""
    import pycrfsuite

    trainer = pycrfsuite.Trainer(params={"c2": 1}, verbose=False)
    for words in map(str.split, read_corpus("pku/train")):
        labels = "".join("S" if len(word) == 1 else f"B{'M' * (len(word) - 2)}E" for word in words)
        trainer.append(peer_features("".join(words)), list(labels))
    start = time.perf_counter()
    trainer.train(model)
    Path(f"{model}.seconds").write_text(str(time.perf_counter() - start))


def training() -> None:
    import pycrfsuite

    def segment_with_peer(line: str) -> list[str]:
        labelled = zip(line, tagger.tag(peer_features(line)), strict=True)
        return "".join(
            f" {character}" if label in "BS" else character for character, label in labelled
        ).split()

    train = ("segment", "train", data_file("pku/train.txt"), "-o")
    sgd_usage = run_corpuscle(*train, "sgd", rounds=3)
    lbfgs_usage = run_corpuscle(*train, "lbfgs", "--algorithm", "lbfgs")
    peer_usage = run_command(sys.executable, __file__, "--peer", "peer")
    peer_seconds = float(Path("peer.seconds").read_text())
    test = read_corpus("pku/test")
    tagger = pycrfsuite.Tagger()
    tagger.open("peer")
    header("Training", "Time", "Times as fast", "Peak memory", "F1")
    peer_f1 = f1(segment_with_peer, test)
    row("CRFsuite", f"{peer_seconds:,.0f} s", "", f"{peer_usage.resident_mb:,.0f} MB", f"{peer_f1:.2f}")
    for name, model, usage in (("Default", "sgd", sgd_usage), ("`--algorithm lbfgs`", "lbfgs", lbfgs_usage)):
        score = corpuscle.load(model).evaluate(test).f1
        row(
            name,
            f"{usage.seconds:.1f} s",
            f"{peer_seconds / usage.seconds:.0f}",
            f"{usage.resident_mb:,.0f} MB",
            f"{score:.2f}",
        )


def speed() -> None:
    import rjieba

    model = Segmenter().fit(read_corpus("pku/train")).set_params(threads=1)
    test = read_corpus("pku/test")
    text = unspaced(test)
    with one_core():
        timings = best_seconds(
            60,
            peer_lists=lambda: deque(map(rjieba.cut, text), 0),
            lists=lambda: deque(map(model.segment, text), 0),
            peer_text=lambda: "\n".join(" ".join(rjieba.cut(line)) for line in text).encode(),
            text=lambda: b"".join(model.run(text)),
        )
    rates = {name: sum(map(len, text)) / 1e6 / seconds for name, seconds in timings.items()}
    compare = comparison_table("rjieba")
    compare("Lines to spaced text, one core", rates["text"], rates["peer_text"], "M characters/s")
    compare("A list of words for each call", rates["lists"], rates["peer_lists"], "M characters/s")
    compare("F1", model.evaluate(test).f1, f1(rjieba.cut, test), "")


def raw() -> None:
    """What raw text gains when only a tenth of the text has its spaces."""
    text = read_corpus("pku/train")
    test = read_corpus("pku/test")
    tenth = text[::10]
    unlabelled = unspaced([line for index, line in enumerate(text) if index % 10])
    models = {
        "BASIC: the tenth alone": timed_fit(Segmenter(), tenth),
        "With the raw text": timed_fit(Segmenter(), tenth, unlabelled=unlabelled),
        "The same with `--unlabelled-method co-training`": timed_fit(
            Segmenter(unlabelled_method="co-training"), tenth, unlabelled=unlabelled
        ),
        "CEILING: all the true labels": timed_fit(Segmenter(), text),
    }
    scores = [model.evaluate(test).f1 for model, _ in models.values()]
    basic_f1, *_, ceiling_f1 = scores
    header("", "F1", "Gap closed", "Training")
    for (name, (_model, seconds)), score in zip(models.items(), scores, strict=True):
        gap_closed = (score - basic_f1) / (ceiling_f1 - basic_f1)
        row(name, f"{score:.2f}", f"{gap_closed:.0%}", f"{seconds:.1f} s")


def partial() -> None:
    """What the word boundaries that markup shows gain, in the segmented text's domain and in their own."""

    def report(name: str, model: Segmenter, seconds: float, *tests: list[str]) -> None:
        info = model.info()
        links = "words" if info.get("link_words") else "boundaries"
        use = f"`{info['adapt']}`, links as {links}" if "adapt" in info else "Not used"
        row(name, use, *(f"{model.evaluate(test).f1:.2f}" for test in tests), f"{seconds:.0f} s")

    text = read_corpus("pku/train")
    linked = read_corpus("zh-wiki/linked")
    tests = [read_corpus("pku/test"), read_corpus("zh-gsd/test")]
    header("Simulated links", "Marked-up text", "F1 on `pku`", "On `zh-gsd`", "Training")
    report("Without them", *timed_fit(Segmenter(), text), *tests)
    report("The default", *timed_fit(Segmenter(), text, partial=linked), *tests)
    report(
        "With `--dev` from `zh-gsd`",
        *timed_fit(Segmenter(), text, partial=linked, dev=read_corpus("zh-gsd/dev")),
        *tests,
    )
    for adapt in ("none", "easy"):
        model = Segmenter(adapt=adapt, link_words=True)
        report(f"`--adapt {adapt} --link-words`", *timed_fit(model, text, partial=linked), *tests)

    text, test = japanese("train")[::10], japanese("test")
    wikitext = data_file("ja-wiki/wikitext.txt")
    header("Real links", "Marked-up text", "F1 on KWDLC", "Training")
    report("Without them", *timed_fit(Segmenter(), text), test)
    report("The default", *timed_fit(Segmenter(), text, partial=wikitext), test)
    model = Segmenter(adapt="none", link_words=True)
    report("`--adapt none --link-words`", *timed_fit(model, text, partial=wikitext), test)


def corpora() -> None:
    header("F1, trained on the same corpus", "`crf`", "Its recall of new words", "`word`")
    for name, train, test in (
        ("pku", read_corpus("pku/train"), read_corpus("pku/test")),
        ("zh-gsd", read_corpus("zh-gsd/train"), read_corpus("zh-gsd/test")),
        ("KWDLC (Japanese)", japanese("train"), japanese("test")),
    ):
        crf_scores, word_scores = (Segmenter(method).fit(train).evaluate(test) for method in ("crf", "word"))
        row(name, f"{crf_scores.f1:.2f}", f"{crf_scores.oov_recall:.1f}", f"{word_scores.f1:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        train_peer(sys.argv[2])
    else:
        run_parts(speed, training, corpora, raw, partial)
