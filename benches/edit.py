"""The editor beside a python-crfsuite tagger for deletion, case and punctuation; and its errors."""

import re
import time
from collections import Counter
from functools import partial
from pathlib import Path

import pycrfsuite
from rapidfuzz.distance import Indel

import corpuscle
from corpuscle.jobs import running
from corpuscle.metrics import TokenErrors
from measure import CORPUSCLE, command, data_folder, fastest, gzip_lines, run_parts, table

SETS = ("reports", "disfluency", "earnings", "earnings-edited")
METHODS = ("joint", "rules")
#: A word, and the marks and line breaks after it.
WRITTEN = re.compile(r"(\w+(?:['’]\w+)*)((?:<nl>|\W)*)")
CASES = {"lower": str.lower, "capital": str.capitalize, "upper": str.upper}
#: The peer's labels are the commonest so many, and it takes so many passes. Its perceptron is as accurate
#: here as its other trainers, and the fastest.
LABELS, PASSES = 28, 10


def files(name: str, part: str) -> tuple[Path, Path]:
    return data_folder() / f"{name}/{part}.src.gz", data_folder() / f"{name}/{part}.tgt.gz"


def features(words: list[str]) -> list[list[str]]:
    padded = ["<s>", "<s>", *words, "</s>", "</s>"]
    return [
        [
            f"a={a}",
            f"b={b}",
            f"c={c}",
            f"d={d}",
            f"e={e}",
            f"bc={b} {c}",
            f"cd={c} {d}",
            f"de={d} {e}",
            f"end={c[-3:]}",
        ]
        for a, b, c, d, e in zip(*(padded[start:] for start in range(5)), strict=False)
    ]


def labels(words: list[str], document: str) -> list[str]:
    """A word that the document lacks is deleted if nothing stands in its place, and otherwise kept."""
    written, found = WRITTEN.findall(document), ["lower| "] * len(words)
    runs = Indel.opcodes(words, [word.lower() for word, _ in written]).as_list()
    for at, (kind, start, end, first, last) in enumerate(runs):
        if kind == "equal":
            for place, (word, gap) in enumerate(written[first:last], start):
                found[place] = (
                    f"{next((name for name, case in CASES.items() if case(word) == word), 'capital')}|{gap}"
                )
        elif kind == "delete":
            others = [own for own in runs[max(at - 1, 0) : at + 2] if own[0] == "insert"]
            if others:
                found[end - 1] = f"lower|{written[others[0][4] - 1][1]}"
            else:
                found[start:end] = ["delete|"] * (end - start)
    return found


def apply(words: list[str], found: list[str]) -> str:
    kept = (
        (word, *label.split("|", 1)) for word, label in zip(words, found, strict=True) if label != "delete|"
    )
    return "".join(CASES[case](word) + (gap or " ") for word, case, gap in kept)


def speed(folder: Path) -> None:
    """Training and editing on `reports`."""
    train, (spoken, wanted) = files("reports", "train"), map(gzip_lines, files("reports", "test"))
    sequences = [
        (said.split(), labels(said.split(), text)) for said, text in zip(*map(gzip_lines, train), strict=True)
    ]
    common = dict(Counter(label for _, own in sequences for label in own).most_common(LABELS))
    trainer = pycrfsuite.Trainer("ap", {"max_iterations": PASSES}, verbose=False)
    for words, own in sequences:
        trainer.append(features(words), [label if label in common else "lower| " for label in own])
    start = time.perf_counter()
    trainer.train(str(folder / "peer"))
    seconds = time.perf_counter() - start
    del trainer, sequences

    usage = {
        method: command(
            *CORPUSCLE,
            "edit",
            "train",
            *train,
            "--dev",
            *files("reports", "dev"),
            "--method",
            method,
            "-o",
            folder / method,
        )
        for method in METHODS
    }
    models, tagger = (
        {method: corpuscle.load(folder / method, threads=1) for method in METHODS},
        pycrfsuite.Tagger(),
    )
    tagger.open(str(folder / "peer"))
    split = [said.split() for said in spoken]
    ready, thousands = list(map(features, split)), sum(map(len, split)) / 1e3

    def peer() -> tuple[str, ...]:
        return tuple(apply(words, tagger.tag(features(words))) for words in split)

    best = fastest(
        7,
        peer=peer,
        bare=lambda: [tagger.tag(own) for own in ready],
        both=partial(corpuscle.load(folder / "joint").edit_batch, spoken),
        **{method: partial(model.edit_batch, spoken) for method, model in models.items()},
    )
    rate = {name: thousands / own for name, own in best.items()}
    with table("CRFsuite") as row:
        for method in METHODS:
            row(
                f"Training `{method}`, in {usage[method].resident:,.0f} MB",
                usage[method].seconds,
                seconds,
                "s",
            )
        for method in METHODS:
            row(f"Editing with `{method}`, one core", rate[method], rate["peer"], "k words/s")
        row("`joint`, against the peer with its features ready", rate["joint"], rate["bare"], "k words/s")
        row("`joint`, two cores", rate["both"], rate["peer"], "k words/s")
        with running() as job:
            theirs = TokenErrors.between(peer(), tuple(wanted), job)[0].token_error_rate
        row("Token errors of `joint`", models["joint"].evaluate(spoken, wanted).token_error_rate, theirs, "%")


def length(folder: Path) -> None:
    """The first 200,000 words of `reports`, as documents of several lengths."""
    spoken, written = (gzip_lines(path)[:384] for path in files("reports", "train"))
    print("\n| Words in a document | Training | Peak memory | Editing | Peak memory |\n|---|---|---|---|---|")
    for joined in (1, 48, 384):
        for name, texts, between in (("spoken", spoken, " "), ("written", written, " <nl> <nl> ")):
            documents = (
                between.join(texts[start : start + joined]) for start in range(0, len(texts), joined)
            )
            (folder / name).write_text("".join(f"{own}\n" for own in documents), "utf-8")
        training = command(
            *CORPUSCLE,
            "edit",
            "train",
            folder / "spoken",
            folder / "written",
            "-o",
            folder / "long",
            "--threads",
            1,
        )
        editing = command(*CORPUSCLE, "edit", "run", folder / "long", folder / "spoken", "--threads", 1)
        words = sum(len(own.split()) for own in spoken) * joined / len(spoken)
        cells = " | ".join(f"{own.seconds:.2f} s | {own.resident:,.0f} MB" for own in (training, editing))
        print(f"| {words:,.0f} | {cells} |")


def accuracy(_: Path) -> None:
    """Both methods on each test set, and with speakers where the training set knows some."""
    print(
        "\n| Data | Method | Unedited | Token errors | With speakers | Punctuation P / R | Headings P / R |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, method in ((name, method) for name in SETS for method in METHODS):
        kind = {"reports": "specialty", "disfluency": "speaker"}.get(name)
        names = {
            part: [own.partition("|")[0] for own in gzip_lines(data_folder() / f"{name}/{part}.{kind}.gz")]
            if kind
            else None
            for part in ("train", "dev", "test")
        }
        dev = (*files(name, "dev"), names["dev"] if method == "joint" else None)
        editor = corpuscle.Editor(method).fit(*files(name, "train"), names["train"], dev=dev)
        edited, unedited = editor.evaluate(*files(name, "test"))
        mixed = f"{editor.evaluate(*files(name, 'test'), names['test']).token_error_rate:.2f}" if kind else ""
        shares = " | ".join(
            f"{own.precision:.1f} / {own.recall:.1f}" if own.count > 100 else ""
            for own in (edited.punctuation, edited.headings)
        )
        rates = f"{unedited.token_error_rate:.2f} | {edited.token_error_rate:.2f}"
        print(f"| `{name}` | `{method}` | {rates} | {mixed} | {shares} |", flush=True)


if __name__ == "__main__":
    run_parts(speed, length, accuracy)
