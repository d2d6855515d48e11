"""The editor beside a python-crfsuite tagger for deletion, case and punctuation; and its errors."""

import re
import time
from collections import Counter
from functools import partial
from itertools import chain, product
from pathlib import Path

import pycrfsuite
from rapidfuzz.distance import Indel

import corpuscle
from corpuscle.edit import TokenErrors
from corpuscle.jobs import running
from measure import best_seconds, data_file, read_lines, run_corpuscle
from record import comparison_table, header, row, run_parts

DATASETS = ("reports", "disfluency", "earnings", "earnings-edited")
METHODS = ("joint", "rules")
#: A written word, and its gap: the spaces, marks and line breaks after it.
WORD_AND_GAP = re.compile(r"(\w+(?:['’]\w+)*)((?:<nl>|\W)*)")
CASES = {"lower": str.lower, "capital": str.capitalize, "upper": str.upper}
#: The peer labels each spoken word `CASE|GAP`. These two labels keep the word as it is, and delete it.
KEEP = "lower| "
DELETE = "delete|"
#: The peer has only this many of the commonest labels.
PEER_LABELS = 28
#: The passes of the peer's perceptron, which is as accurate here as its other trainers, and the fastest.
PEER_PASSES = 10


def files(dataset: str, split: str) -> tuple[Path, Path]:
    """The spoken and the written side of a data set."""
    return data_file(f"{dataset}/{split}.src"), data_file(f"{dataset}/{split}.tgt")


def reports(split: str) -> tuple[list[str], list[str]]:
    """The transcripts and the documents of `reports`."""
    return read_lines(f"reports/{split}.src"), read_lines(f"reports/{split}.tgt")


def peer_features(words: list[str]) -> list[list[str]]:
    """For each word `c`, the window `a b c d e`, three of its bigrams, and the word's suffix."""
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


def peer_labels(words: list[str], document: str) -> list[str]:
    """The label of each spoken word, from its alignment with the document.

    A word that the document lacks is deleted if nothing stands in its place, and otherwise kept.
    """
    written = WORD_AND_GAP.findall(document)
    labels = [KEEP] * len(words)
    opcodes = Indel.opcodes(words, [word.lower() for word, _ in written]).as_list()
    for index, (operation, spoken_start, spoken_end, written_start, written_end) in enumerate(opcodes):
        if operation == "equal":
            for position, (word, gap) in enumerate(written[written_start:written_end], spoken_start):
                case = next((name for name, recase in CASES.items() if recase(word) == word), "capital")
                labels[position] = f"{case}|{gap}"
        elif operation == "delete":
            neighbours = opcodes[max(index - 1, 0) : index + 2]
            insertion_ends = [end for neighbour, _, _, _, end in neighbours if neighbour == "insert"]
            if insertion_ends:
                _, gap = written[insertion_ends[0] - 1]
                labels[spoken_end - 1] = f"lower|{gap}"
            else:
                labels[spoken_start:spoken_end] = [DELETE] * (spoken_end - spoken_start)
    return labels


def apply_labels(words: list[str], labels: list[str]) -> str:
    """The document that the peer's labels make of the spoken words."""
    kept = (
        (word, *label.split("|", 1)) for word, label in zip(words, labels, strict=True) if label != DELETE
    )
    return "".join(CASES[case](word) + (gap or " ") for word, case, gap in kept)


def train_peer(path: str) -> float:
    """Trains the peer on `reports` into `path`, and returns the seconds of the training alone."""
    sequences = [
        (transcript.split(), peer_labels(transcript.split(), document))
        for transcript, document in zip(*reports("train"), strict=True)
    ]
    common = dict(Counter(label for _, labels in sequences for label in labels).most_common(PEER_LABELS))
    trainer = pycrfsuite.Trainer("ap", {"max_iterations": PEER_PASSES}, verbose=False)
    for words, labels in sequences:
        trainer.append(peer_features(words), [label if label in common else KEEP for label in labels])
    start = time.perf_counter()
    trainer.train(path)
    return time.perf_counter() - start


def speed() -> None:
    """Training and editing on `reports`."""
    spoken, references = reports("test")
    peer_seconds = train_peer("peer")
    train = ("edit", "train", *files("reports", "train"), "--dev", *files("reports", "dev"))
    usages = {method: run_corpuscle(*train, "--method", method, "-o", method) for method in METHODS}
    models = {method: corpuscle.load(method, threads=1) for method in METHODS}
    tagger = pycrfsuite.Tagger()
    tagger.open("peer")
    word_lists = [transcript.split() for transcript in spoken]
    ready_features = list(map(peer_features, word_lists))
    thousand_words = sum(map(len, word_lists)) / 1e3

    def edit_with_peer() -> tuple[str, ...]:
        return tuple(apply_labels(words, tagger.tag(peer_features(words))) for words in word_lists)

    timings = best_seconds(
        7,
        peer=edit_with_peer,
        peer_ready=lambda: [tagger.tag(features) for features in ready_features],
        two_cores=partial(corpuscle.load("joint").edit_batch, spoken),
        **{method: partial(model.edit_batch, spoken) for method, model in models.items()},
    )
    rates = {name: thousand_words / seconds for name, seconds in timings.items()}
    compare = comparison_table("CRFsuite")
    for method, usage in usages.items():
        compare(f"Training `{method}`, in {usage.resident_mb:,.0f} MB", usage.seconds, peer_seconds, "s")
    for method in METHODS:
        compare(f"Editing with `{method}`, one core", rates[method], rates["peer"], "k words/s")
    compare(
        "`joint`, against the peer with its features ready", rates["joint"], rates["peer_ready"], "k words/s"
    )
    compare("`joint`, two cores", rates["two_cores"], rates["peer"], "k words/s")
    with running() as job:
        peer_errors, _ = TokenErrors.between(edit_with_peer(), tuple(references), job)
    errors = models["joint"].evaluate(spoken, references)
    compare("Token errors of `joint`", errors.token_error_rate, peer_errors.token_error_rate, "%")


def length() -> None:
    """The first 200,000 words of `reports`, as documents of several lengths."""
    spoken, written = (side[:384] for side in reports("train"))
    header("Words in a document", "Training", "Peak memory", "Editing", "Peak memory")
    for reports_per_document in (1, 48, 384):
        for name, texts, separator in (("spoken", spoken, " "), ("written", written, " <nl> <nl> ")):
            documents = (
                separator.join(texts[start : start + reports_per_document])
                for start in range(0, len(texts), reports_per_document)
            )
            Path(name).write_text("".join(f"{document}\n" for document in documents), "utf-8")
        training = run_corpuscle("edit", "train", "spoken", "written", "-o", "long", "--threads", 1)
        editing = run_corpuscle("edit", "run", "long", "spoken", "--threads", 1)
        words = sum(len(transcript.split()) for transcript in spoken) * reports_per_document / len(spoken)
        cells = ((f"{usage.seconds:.2f} s", f"{usage.resident_mb:,.0f} MB") for usage in (training, editing))
        row(f"{words:,.0f}", *chain.from_iterable(cells))


def accuracy() -> None:
    """Both methods on each test set, and with speakers where the training set knows some."""
    header(
        "Data", "Method", "Unedited", "Token errors", "With speakers", "Punctuation P / R", "Headings P / R"
    )
    for dataset, method in product(DATASETS, METHODS):
        speakers_suffix = {"reports": "specialty", "disfluency": "speaker"}.get(dataset)
        speakers = {
            split: [line.partition("|")[0] for line in read_lines(f"{dataset}/{split}.{speakers_suffix}")]
            if speakers_suffix
            else None
            for split in ("train", "dev", "test")
        }
        dev = (*files(dataset, "dev"), speakers["dev"] if method == "joint" else None)
        editor = corpuscle.Editor(method).fit(*files(dataset, "train"), speakers["train"], dev=dev)
        test = files(dataset, "test")
        edited, unedited = editor.evaluate(*test)
        with_speakers = (
            f"{editor.evaluate(*test, speakers['test']).token_error_rate:.2f}" if speakers_suffix else ""
        )
        placements = (
            f"{scores.precision:.1f} / {scores.recall:.1f}" if scores.count > 100 else ""
            for scores in (edited.punctuation, edited.headings)
        )
        error_rates = (f"{errors.token_error_rate:.2f}" for errors in (unedited, edited))
        label = f"`{dataset}` (synthetic)" if dataset == "reports" else f"`{dataset}`"
        row(label, f"`{method}`", *error_rates, with_speakers, *placements)


if __name__ == "__main__":
    run_parts(speed, length, accuracy)
