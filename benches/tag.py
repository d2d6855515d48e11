"""The CRF beside python-crfsuite, on the chunks of CoNLL-2000."""

import json
import re
import time
from functools import partial
from pathlib import Path
from types import ModuleType

import pycrfsuite

import corpuscle
from corpuscle.compat import pycrfsuite as stand_in
from corpuscle.tag import TaggingScores
from measure import best_seconds, data_file, file_megabytes, one_core, read_lines, run_corpuscle
from record import comparison_table, header, row, run_parts

#: For each token, its columns. The last is the label.
Sentence = list[list[str]]
#: These flags give exactly CRFsuite's features, and so its objective.
SAME_FEATURES = ("--pairs", "seen", "--seen-transitions", "--scheme", "none")


def read_sentences(split: str) -> list[Sentence]:
    text = "\n".join(read_lines(f"conll2000/{split}.txt")).strip()
    return [[line.split() for line in block.split("\n")] for block in text.split("\n\n")]


def labels(sentence: Sentence) -> list[str]:
    return [token[-1] for token in sentence]


def peer_features(templates: list[str], sentence: Sentence) -> list[list[str]]:
    """The features of each token: the templates, with each `%x[offset,column]` replaced by its cell."""

    def cell(position: int, column: int) -> str:
        if 0 <= position < len(sentence):
            return sentence[position][column]
        return f"_B{position if position < 0 else position - len(sentence) + 1:+}"

    def expand(template: str, position: int) -> str:
        return re.sub(
            r"%x\[(?P<offset>-?\d+),(?P<column>\d+)]",
            lambda macro: cell(position + int(macro["offset"]), int(macro["column"])),
            template,
        )

    return [[expand(template, position) for template in templates] for position in range(len(sentence))]


def chunks() -> None:
    templates = [line for line in read_lines("conll2000/template.txt") if line.startswith("U")]
    trainer = pycrfsuite.Trainer(params={"c2": 1}, verbose=False)
    for sentence in read_sentences("train"):
        trainer.append(peer_features(templates, sentence), labels(sentence))
    start = time.perf_counter()
    trainer.train("peer")
    peer_seconds = time.perf_counter() - start
    iterations = trainer.logparser.iterations
    peer_objective = iterations[-1]["loss"]
    near_optimum_seconds = peer_seconds - sum(
        iteration["time"] for iteration in iterations if iteration["loss"] <= 1.001 * peer_objective
    )

    template_file = data_file("conll2000/template.txt")
    train = ("tag", "train", data_file("conll2000/train.txt"), "--template", template_file, "--l2", 1)
    variants = {"same": SAME_FEATURES, "default": (), "sgd": ("--algorithm", "sgd"), "l1": ("--l1", 0.1)}
    training = {
        name: run_corpuscle(*train, *flags, "-o", name, rounds=3).seconds for name, flags in variants.items()
    }
    models = {name: corpuscle.load(name, threads=1) for name in variants}

    test = read_sentences("test")
    tagger = pycrfsuite.Tagger()
    tagger.open("peer")
    test_features = [peer_features(templates, sentence) for sentence in test]
    item_sequences = [pycrfsuite.ItemSequence(features) for features in test_features]
    unlabelled = Path("raw")
    unlabelled.write_text(
        "".join(f"{' '.join(line.split()[:-1])}\n" for line in read_lines("conll2000/test.txt"))
    )
    with one_core():
        timings = best_seconds(
            15,
            corpuscle=lambda: list(models["default"].run(unlabelled)),
            peer=lambda: [tagger.tag(features) for features in test_features],
            peer_ready=lambda: [tagger.tag(sequence) for sequence in item_sequences],
        )
    million_tokens = sum(map(len, test)) / 1e6
    rates = {name: million_tokens / seconds for name, seconds in timings.items()}
    peer_mb = file_megabytes("peer")
    peer_f1 = TaggingScores.of(list(map(labels, test)), list(map(tagger.tag, test_features))).f1

    compare = comparison_table("CRFsuite")
    compare("Training on two cores, the same weights", training["same"], peer_seconds, "s")
    compare(
        "The same, against CRFsuite's time to within 0.1% of its optimum",
        training["same"],
        near_optimum_seconds,
        "s",
    )
    compare("Our defaults, against that time", training["default"], near_optimum_seconds, "s")
    compare("Tagging, one core", rates["corpuscle"], rates["peer"], "M tokens/s")
    compare("The same, against a ready `ItemSequence`", rates["corpuscle"], rates["peer_ready"], "M tokens/s")
    header("", "Training", "Objective", "F1", "Size", "Of CRFsuite's")
    row(
        "CRFsuite",
        f"{peer_seconds:.1f} s",
        f"{peer_objective:,.1f}",
        f"{peer_f1:.2f}",
        f"{peer_mb:.1f} MB",
        "",
    )
    for name, model in models.items():
        info = model.info()
        f1 = model.evaluate(data_file("conll2000/test.txt")).f1
        model_mb = info["bytes"] / 1e6
        row(
            f"`{' '.join(map(str, variants[name]))}`" if variants[name] else "Default",
            f"{training[name]:.1f} s",
            f"{info['objective']:,.1f}" if name == "same" else "",
            f"{f1:.2f}",
            f"{model_mb:.1f} MB",
            f"{model_mb / peer_mb:.3f}",
        )


def mistake_driven() -> None:
    templates = [line for line in read_lines("conll2000/template.txt") if line.startswith("U")]
    training, test = (
        [(peer_features(templates, sentence), labels(sentence)) for sentence in read_sentences(split)]
        for split in ("train", "test")
    )

    def seconds_and_f1(module: ModuleType, algorithm: str) -> tuple[float, float]:
        trainer = module.Trainer(algorithm, {"max_iterations": 10}, verbose=False)
        began = time.perf_counter()
        for features, true in training:
            trainer.append(features, true)
        trainer.train("online.model")
        seconds = time.perf_counter() - began
        tagger = module.Tagger()
        tagger.open("online.model")
        predicted = [tagger.tag(features) for features, _ in test]
        Path("online.model").unlink()
        return seconds, TaggingScores.of([true for _, true in test], predicted).f1

    compare = comparison_table("CRFsuite")
    for algorithm in ("ap", "pa", "arow"):
        with one_core():
            ours, theirs = (seconds_and_f1(module, algorithm) for module in (stand_in, pycrfsuite))
        compare(f"`{algorithm}`: training", ours[0], theirs[0], "s")
        compare(f"`{algorithm}`: F1", ours[1], theirs[1], "%")


def names() -> None:
    train, test = (
        [json.loads(line) for line in read_lines(f"names/{split}.jsonl")] for split in ("train", "test")
    )
    texts, test_texts, spans, test_spans = (
        [record[field] for record in records] for field in ("text", "spans") for records in (train, test)
    )
    clusters = corpuscle.WordClusters(classes=256, min_count=5).fit(data_file("lm-large/train.txt"))
    header("Trained on", "F1 from running text", "Finding spans, one core")
    for name, crf in (
        ("Tokens", corpuscle.CRF(threads=1).fit(data_file("names/train.jsonl"))),
        ("Spans", corpuscle.CRF(threads=1).fit(texts, spans)),
        ("Spans, with clusters", corpuscle.CRF(clusters=clusters, threads=1).fit(texts, spans)),
    ):
        seconds = best_seconds(3, spans=partial(crf.find_spans_batch, test_texts))["spans"]
        speed = sum(map(len, test_texts)) / seconds / 1e6
        row(name, f"{crf.evaluate(test_texts, test_spans).f1:.1f}", f"{speed:.1f} M characters/s")


if __name__ == "__main__":
    run_parts(chunks, mistake_driven, names)
