"""The editor beside a python-crfsuite tagger for deletion, case and punctuation; and its errors."""

import re
import time
from collections import Counter
from functools import partial
from itertools import chain
from pathlib import Path

import pycrfsuite
from rapidfuzz.distance import Indel

import corpuscle
from corpuscle.edit.scores import TokenErrors
from corpuscle.jobs import running
from measure import data, fastest, lines, ours
from record import beside, header, row, run_parts

SETS = ("reports", "disfluency", "earnings", "earnings-edited")
METHODS = ("joint", "rules")
#: A word, and the marks and line breaks after it.
WRITTEN = re.compile(r"(\w+(?:['’]\w+)*)((?:<nl>|\W)*)")
CASES = {"lower": str.lower, "capital": str.capitalize, "upper": str.upper}
#: The peer's labels are the commonest so many, and it takes so many passes. Its perceptron is as accurate
#: here as its other trainers, and the fastest.
LABELS, PASSES = 28, 10


def files(name: str, part: str) -> tuple[Path, Path]:
    return data(f"{name}/{part}.src"), data(f"{name}/{part}.tgt")


def reports(part: str) -> tuple[list[str], list[str]]:
    return lines(f"reports/{part}.src"), lines(f"reports/{part}.tgt")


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


def speed() -> None:
    """Training and editing on `reports`."""
    spoken, wanted = reports("test")
    sequences = [
        (said.split(), labels(said.split(), text)) for said, text in zip(*reports("train"), strict=True)
    ]
    common = dict(Counter(label for _, own in sequences for label in own).most_common(LABELS))
    trainer = pycrfsuite.Trainer("ap", {"max_iterations": PASSES}, verbose=False)
    for words, own in sequences:
        trainer.append(features(words), [label if label in common else "lower| " for label in own])
    start = time.perf_counter()
    trainer.train("peer")
    seconds = time.perf_counter() - start
    del trainer, sequences

    train = ("edit", "train", *files("reports", "train"), "--dev", *files("reports", "dev"))
    usage = {method: ours(*train, "--method", method, "-o", method) for method in METHODS}
    models, tagger = {method: corpuscle.load(method, threads=1) for method in METHODS}, pycrfsuite.Tagger()
    tagger.open("peer")
    split = [said.split() for said in spoken]
    ready, thousands = list(map(features, split)), sum(map(len, split)) / 1e3

    def peer() -> tuple[str, ...]:
        return tuple(apply(words, tagger.tag(features(words))) for words in split)

    best = fastest(
        7,
        peer=peer,
        bare=lambda: [tagger.tag(own) for own in ready],
        both=partial(corpuscle.load("joint").edit_batch, spoken),
        **{method: partial(model.edit_batch, spoken) for method, model in models.items()},
    )
    rate = {name: thousands / own for name, own in best.items()}
    compare = beside("CRFsuite")
    for method, used in usage.items():
        compare(f"Training `{method}`, in {used.resident:,.0f} MB", used.seconds, seconds, "s")
    for method in METHODS:
        compare(f"Editing with `{method}`, one core", rate[method], rate["peer"], "k words/s")
    compare("`joint`, against the peer with its features ready", rate["joint"], rate["bare"], "k words/s")
    compare("`joint`, two cores", rate["both"], rate["peer"], "k words/s")
    with running() as job:
        theirs = TokenErrors.between(peer(), tuple(wanted), job)[0].token_error_rate
    compare("Token errors of `joint`", models["joint"].evaluate(spoken, wanted).token_error_rate, theirs, "%")


def length() -> None:
    """The first 200,000 words of `reports`, as documents of several lengths."""
    spoken, written = (own[:384] for own in reports("train"))
    header("Words in a document", "Training", "Peak memory", "Editing", "Peak memory")
    for joined in (1, 48, 384):
        for name, texts, between in (("spoken", spoken, " "), ("written", written, " <nl> <nl> ")):
            documents = (
                between.join(texts[start : start + joined]) for start in range(0, len(texts), joined)
            )
            Path(name).write_text("".join(f"{own}\n" for own in documents), "utf-8")
        training = ours("edit", "train", "spoken", "written", "-o", "long", "--threads", 1)
        editing = ours("edit", "run", "long", "spoken", "--threads", 1)
        words = sum(len(own.split()) for own in spoken) * joined / len(spoken)
        cells = ((f"{own.seconds:.2f} s", f"{own.resident:,.0f} MB") for own in (training, editing))
        row(f"{words:,.0f}", *chain.from_iterable(cells))


def accuracy() -> None:
    """Both methods on each test set, and with speakers where the training set knows some."""
    header(
        "Data", "Method", "Unedited", "Token errors", "With speakers", "Punctuation P / R", "Headings P / R"
    )
    for name, method in ((name, method) for name in SETS for method in METHODS):
        kind = {"reports": "specialty", "disfluency": "speaker"}.get(name)
        names = {
            part: [own.partition("|")[0] for own in lines(f"{name}/{part}.{kind}")] if kind else None
            for part in ("train", "dev", "test")
        }
        dev = (*files(name, "dev"), names["dev"] if method == "joint" else None)
        editor = corpuscle.Editor(method).fit(*files(name, "train"), names["train"], dev=dev)
        edited, unedited = editor.evaluate(*files(name, "test"))
        mixed = f"{editor.evaluate(*files(name, 'test'), names['test']).token_error_rate:.2f}" if kind else ""
        shares = (
            f"{own.precision:.1f} / {own.recall:.1f}" if own.count > 100 else ""
            for own in (edited.punctuation, edited.headings)
        )
        rates = (f"{own.token_error_rate:.2f}" for own in (unedited, edited))
        row(f"`{name}`" + " (synthetic)" * (name == "reports"), f"`{method}`", *rates, mixed, *shares)


if __name__ == "__main__":
    run_parts(speed, length, accuracy)
