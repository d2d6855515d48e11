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

from measure import (
    CORPUSCLE,
    Usage,
    data_file,
    file_megabytes,
    plain_file,
    read_lines,
    run_command,
    run_corpuscle,
)
from record import header, row, run_parts

ROUNDS = 5
#: The script that a user of KenLM writes. One of `KENLM_READERS`, for the common forms, fills its blank.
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
        file.writelines(template.format(text=text, size=len(text.encode())) for text in texts)


def _write_json(path: Path, texts: list[str]) -> None:
    records = (
        json.dumps({"id": index, "text": text}, ensure_ascii=False) for index, text in enumerate(texts)
    )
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
def trained_model(suffix: str = "model") -> str:
    run_corpuscle("lm", "train", data_file("lm-large/train.txt"), "-o", f"large.{suffix}")
    return f"large.{suffix}"


def write_table(form: str, sentences: int, copies: int = 1) -> Path:
    """Writes so many copies of the training text, with so many sentences in each record."""
    lines = read_lines("lm-large/train.txt")
    records = ["\n".join(lines[start : start + sentences]) for start in range(0, len(lines), sentences)]
    path = Path(f"table.{form}")
    WRITERS[form](path, records * copies)
    return path


def best_runs(commands: dict[str, tuple[object, ...]], rounds: int = ROUNDS) -> dict[str, Usage]:
    """The quickest run of each command. The commands take turns, so that a busy machine slows all alike."""
    runs = [{name: run_command(*arguments) for name, arguments in commands.items()} for _ in range(rounds)]
    return {name: min(run[name] for run in runs) for name in commands}


def forms() -> None:
    run_command("build_binary", trained_model("arpa"), "large.bin")
    header("Record", "Form", "`lm run`", "Over JSON Lines", "KenLM in a loop", "Ratio")
    # A workbook of single sentences takes minutes to write, and a line of text cannot hold a page.
    for record, sentences, skipped in (("A sentence", 1, ("wet", "xlsx")), ("A page of 50", 50, ("txt",))):
        tables = {form: write_table(form, sentences) for form in WRITERS if form not in skipped}
        usages = best_runs(
            {form: (*CORPUSCLE, "lm", "run", trained_model(), path) for form, path in tables.items()}
        )
        kenlm_commands: dict[str, tuple[object, ...]] = {
            form: (sys.executable, "-c", KENLM.format(KENLM_READERS[form]), "large.bin", path)
            for form, path in tables.items()
            if form in KENLM_READERS
        }
        kenlm_usages = best_runs(kenlm_commands, rounds=2)
        for form, usage in usages.items():
            kenlm_cells = ["", ""]
            if kenlm := kenlm_usages.get(form):
                kenlm_cells = [f"{kenlm.seconds:.2f} s", f"{kenlm.seconds / usage.seconds:.1f}x"]
            over_jsonl = usage.seconds / usages["jsonl"].seconds
            row(record, form, f"{usage.seconds:.2f} s", f"{over_jsonl:.2f}", *kenlm_cells)


def growth() -> None:
    header("Form", "Time", "Ten times the text", "Memory", "Ten times the text")
    for form in WRITERS:
        once, tenfold = (
            run_corpuscle("lm", "run", trained_model(), write_table(form, 50, copies), rounds=2)
            for copies in (1, 10)
        )
        row(
            form,
            f"{once.seconds:.2f} s",
            f"{tenfold.seconds:.2f} s",
            f"{once.private_mb:.0f} MB",
            f"{tenfold.private_mb:.0f} MB",
        )
        Path(f"table.{form}").unlink()


def _tokenizer_runs() -> dict[str, tuple[object, ...]]:
    """The arguments that train a bigram model, where tokenising is a large share of the work."""
    english = plain_file("newsgroups/train.tsv", 5)
    Path("typeset.txt").write_text(english.read_text().replace("'", "’"))
    texts = {
        "English": english,
        "English with `’`": "typeset.txt",
        "205 languages": plain_file("languages/train.tsv", 2),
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
    for name, usage in best_runs(
        {name: (*CORPUSCLE, *arguments) for name, arguments in runs.items()}
    ).items():
        _task, _verb, text, *_flags = runs[name]
        row(name, f"{usage.seconds:.2f} s", f"{file_megabytes(str(text)):.0f} MB")


def against() -> None:
    """Beside the build whose package is in the folder that `CORPUSCLE_OTHER` names."""
    other_build = ("env", f"PYTHONPATH={os.environ['CORPUSCLE_OTHER']}", *CORPUSCLE)
    run_command(*other_build, "lm", "train", data_file("lm-large/train.txt"), "-o", "other.model")
    runs = _tokenizer_runs()
    for form, sentences in (("txt", 1), ("jsonl", 1), ("jsonl", 50)):
        path = write_table(form, sentences).rename(f"{sentences}.{form}")
        runs[f"`lm run`, {form}, {sentences} sentence(s)"] = ("lm", "run", "MODEL", path)
    header("", "This build", "The other", "Ratio of times")
    # Each build reads the model that it trained.
    builds_by_model = {trained_model(): CORPUSCLE, "other.model": other_build}
    for name, arguments in runs.items():
        commands = {
            model: (*build, *(model if argument == "MODEL" else argument for argument in arguments))
            for model, build in builds_by_model.items()
        }
        seconds, other_seconds = (usage.seconds for usage in best_runs(commands, rounds=9).values())
        row(name, f"{seconds:.2f} s", f"{other_seconds:.2f} s", f"{seconds / other_seconds:.2f}")


if __name__ == "__main__":
    run_parts(forms, growth, tokenizers, *[against] * ("CORPUSCLE_OTHER" in os.environ))
