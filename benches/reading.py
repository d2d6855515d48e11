"""Whole commands on each form of input, and under each tokeniser."""

import csv
import json
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from measure import CORPUSCLE, Usage, command, data, lines, ours, plain
from record import header, row, run_parts

TURNS = 5
#: What a user of KenLM writes, for the forms that it is usual for.
KENLM = """
import csv, json, sys, kenlm
lm, name = kenlm.Model(sys.argv[1]), sys.argv[2]
{}
for text in texts:
    print(sum(map(lm.score, text.split("\\n"))))
"""
KENLM_READERS = {
    "txt": "texts = (line[:-1] for line in open(name))",
    "jsonl": "texts = (json.loads(line)['text'] for line in open(name))",
    "csv": "texts = (row['text'] for row in csv.DictReader(open(name)))",
    "parquet": "import pyarrow.parquet as pq\n"
    "batches = pq.ParquetFile(name).iter_batches(1000, columns=['text'])\n"
    "texts = (text for batch in batches for text in batch['text'].to_pylist())",
}


def _write_lines(path: Path, template: str, texts: list[str]) -> None:
    with path.open("w") as file:
        file.writelines(
            template.format(at=at, text=text, size=len(text.encode())) for at, text in enumerate(texts)
        )


def _write_json(path: Path, texts: list[str]) -> None:
    records = (json.dumps({"id": at, "text": text}, ensure_ascii=False) for at, text in enumerate(texts))
    path.write_text("\n".join(records) if path.suffix == ".jsonl" else f"[{','.join(records)}]")


def _write_delimited(path: Path, texts: list[str]) -> None:
    with path.open("w") as file:
        writer = csv.writer(file, delimiter="," if path.suffix == ".csv" else "\t", lineterminator="\n")
        writer.writerow(["id", "text"])
        writer.writerows(enumerate(texts))


def _write_arrow(path: Path, texts: list[str]) -> None:
    table = pa.table({"id": range(len(texts)), "text": texts})
    if path.suffix == ".parquet":
        pq.write_table(table, path)
        return
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table, max_chunksize=1 << 12)


def _write_workbook(path: Path, texts: list[str]) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for cells in [("id", "text"), *enumerate(texts)]:
        sheet.append(cells)
    book.save(path)


WET = "WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: {size}\r\n\r\n{text}\r\n\r\n"
WRITERS: dict[str, Callable[[Path, list[str]], None]] = {
    "txt": lambda path, texts: _write_lines(path, "{text}\n", texts),
    "jsonl": _write_json,
    "json": _write_json,
    "csv": _write_delimited,
    "tsv": _write_delimited,
    "parquet": _write_arrow,
    "arrow": _write_arrow,
    "wet": lambda path, texts: _write_lines(path, WET, texts),
    "xlsx": _write_workbook,
}


@cache
def model(suffix: str = "model") -> str:
    ours("lm", "train", data("lm-large/train.txt"), "-o", f"large.{suffix}")
    return f"large.{suffix}"


def table(form: str, sentences: int, times: int = 1) -> Path:
    """The training text so many times over, with so many sentences in each record."""
    text, path = lines("lm-large/train.txt"), Path(f"table.{form}")
    WRITERS[form](
        path, ["\n".join(text[at : at + sentences]) for at in range(0, len(text), sentences)] * times
    )
    return path


def in_turns(commands: dict[str, tuple[object, ...]], turns: int = TURNS) -> dict[str, Usage]:
    """The quickest run of each."""
    runs = [{name: command(*words) for name, words in commands.items()} for _ in range(turns)]
    return {name: min(run[name] for run in runs) for name in commands}


def forms() -> None:
    command("build_binary", model("arpa"), "large.bin")
    header("Record", "Form", "`lm run`", "Over JSON Lines", "KenLM in a loop", "Ratio")
    for record, sentences in (("A sentence", 1), ("A page of 50", 50)):
        # A workbook of sentences takes minutes to write.
        chosen = [form for form in WRITERS if form not in (("wet", "xlsx") if sentences == 1 else ("txt",))]
        found = in_turns(
            {form: (*CORPUSCLE, "lm", "run", model(), table(form, sentences)) for form in chosen}
        )
        scripts = {form: KENLM.format(KENLM_READERS[form]) for form in chosen if form in KENLM_READERS}
        peer = in_turns(
            {
                form: (sys.executable, "-c", script, "large.bin", f"table.{form}")
                for form, script in scripts.items()
            },
            2,
        )
        for form, (seconds, *_) in found.items():
            theirs = (
                [f"{peer[form].seconds:.2f} s", f"{peer[form].seconds / seconds:.1f}x"]
                if form in peer
                else ["", ""]
            )
            row(record, form, f"{seconds:.2f} s", f"{seconds / found['jsonl'].seconds:.2f}", *theirs)


def growth() -> None:
    header("Form", "Time", "Ten times the text", "Memory", "Ten times the text")
    for form in WRITERS:
        once, tenfold = (ours("lm", "run", model(), table(form, 50, times), rounds=2) for times in (1, 10))
        row(
            form,
            f"{once.seconds:.2f} s",
            f"{tenfold.seconds:.2f} s",
            f"{once.private:.0f} MB",
            f"{tenfold.private:.0f} MB",
        )
        Path(f"table.{form}").unlink()


def _tokenizer_runs() -> dict[str, tuple[object, ...]]:
    """The arguments that train a bigram model, in which splitting has a large share."""
    english = plain("newsgroups/train.tsv", 5)
    Path("typeset.txt").write_text(english.read_text().replace("'", "’"))
    texts = {
        "English": english,
        "English with `’`": "typeset.txt",
        "205 languages": plain("languages/train.tsv", 2),
    }
    return {
        f"{name}, `{tokenize}`": (
            "lm",
            "train",
            text,
            "--format",
            "lines",
            "--order",
            2,
            "--lowercase",
            "--tokenize",
            tokenize,
            "-o",
            "split.model",
        )
        for name, text in texts.items()
        for tokenize in ("whitespace", "words")
    }


def tokenizers() -> None:
    header("", "`lm train`", "Text")
    runs = _tokenizer_runs()
    for name, usage in in_turns({name: (*CORPUSCLE, *words) for name, words in runs.items()}).items():
        row(name, f"{usage.seconds:.2f} s", f"{Path(str(runs[name][2])).stat().st_size / 1e6:.0f} MB")


def against() -> None:
    """Beside the build whose package is in the folder that `CORPUSCLE_OTHER` names."""
    other = ("env", f"PYTHONPATH={os.environ['CORPUSCLE_OTHER']}", *CORPUSCLE)
    command(*other, "lm", "train", data("lm-large/train.txt"), "-o", "other.model")
    runs = _tokenizer_runs()
    for form, sentences in (("txt", 1), ("jsonl", 1), ("jsonl", 50)):
        path = table(form, sentences).rename(f"{sentences}.{form}")
        runs[f"`lm run`, {form}, {sentences} sentence(s)"] = ("lm", "run", "MODEL", path)
    header("", "This build", "The other", "Ratio of times")
    for name, words in runs.items():
        builds = {model(): CORPUSCLE, "other.model": other}
        commands = {
            file: (*start, *(file if word == "MODEL" else word for word in words))
            for file, start in builds.items()
        }
        mine, theirs = (usage.seconds for usage in in_turns(commands, 9).values())
        row(name, f"{mine:.2f} s", f"{theirs:.2f} s", f"{mine / theirs:.2f}")


if __name__ == "__main__":
    run_parts(forms, growth, tokenizers, *[against] * ("CORPUSCLE_OTHER" in os.environ))
