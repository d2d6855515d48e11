"""Every task on its usual data and on ten times as much, and how soon it stops at Ctrl-C."""

import re
import signal
import subprocess
import sys
import time
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from measure import CORPUSCLE, Usage, read_lines, run_command
from record import header, row, run_parts

#: The commands, in order. `@` marks a file that grows, `=` one that does not, and `%` a model.
NGRAMS = [
    "lm train @lm-large/train.txt -o %ngram",
    "lm run %ngram @lm-large/train.txt",
    "lm train @lm-small/train.txt --order 3 -o %small",
    "lm prune %small --threshold 1e-7 -o %pruned",
    "lm compile %small --layout compact -o %compact",
]
OTHERS = [
    "lm train @lm-small/train.txt --kind class -o %class",
    "lm train @lm-small/train.txt --kind maxent -o %maxent",
    "lm train @lm-small/train.txt --kind sentence -o %sentence",
    "cluster train @lm-small/train.txt --classes 100 -o %clusters",
    "convert train @kana-kanji/kwdlc-train.txt -o %converter",
    "rescore train @nbest/dev-other.nbest.tsv --references @nbest/dev-other.ref.tsv --lm %small -o %rescorer",
    "rescore run %rescorer @nbest/dev-other.nbest.tsv",
    "classify train @banking77/train.tsv -o %classifier",
    "classify run %classifier @newsgroups/test.tsv",
    "confusables train @lm-large/train.txt -o %confusables",
    "confusables run %confusables @lm-small/train.txt",
    "tag train @conll2000/train.txt -o %crf",
    "tag run %crf @conll2000/train.txt",
    "segment train @pku/train.txt -o %segmenter",
    "segment run %segmenter @zh-wiki/raw.txt",
    "parse train @ud-ewt/train.conllu -o %parser",
    "parse run %parser @ud-ewt/dev.conllu",
    "align train @hansards/train.fr @hansards/train.en -o %aligner",
    "align run %aligner @hansards/train.fr @hansards/train.en",
    "translate train @multi30k/train.de @multi30k/train.en -o %translator "
    "--dev =multi30k/val.de =multi30k/val.en",
    "translate run %translator @multi30k/test2016.de",
    "decipher train @tatoeba/mono.es @tatoeba/mono.en -o %decipherer",
    "decipher run %decipherer @multi30k/val.fr",
    "edit train @reports/train.src @reports/train.tgt -o %editor",
    "edit run %editor @reports/test.src",
]
EVENTS = [
    "trends train @headlines/headlines.tsv -o %trends",
    "trends run %trends",
]
ALL_COMMANDS = (*NGRAMS, *OTHERS, *EVENTS)
_WORD = re.compile(r"[A-Za-z]{4,}|[一-龥]")


def grown_lines(name: str, copies: int) -> Iterator[str]:
    """The lines of so many copies of a data file.

    Each further copy respells a fifth of the words, so that it has new words and n-grams as more text would.
    """
    lines = read_lines(name)
    yield from lines
    separator = " " if "conll2000" in name else "\t"
    text_column = 0 if "conll2000" in name else 1 if name.endswith("conllu") else -1
    for copy in range(1, copies):

        def respell(match: re.Match[str], copy: int = copy) -> str:
            word = match[0]
            if zlib.crc32(word.lower().encode()) % 5 != copy % 5:
                return word
            return word + chr(ord("a") + copy) if word.isascii() else chr(ord(word) ^ copy)

        # The utterances of each copy of an N-best file need new ids.
        id_prefix = f"{copy}-" if name.startswith("nbest") else ""
        for line in lines:
            cells = line.split(separator)
            if len(cells) > text_column:
                cells[text_column] = _WORD.sub(respell, cells[text_column])
            yield id_prefix + separator.join(cells)


def prepare_arguments(command: str, copies: int) -> list[str]:
    """Writes the data files that a command needs, and returns its arguments with paths for the marks."""
    arguments = []
    for word in command.split():
        mark, name = word[0], word[1:]
        path = Path(f"{copies}-{name.replace('/', '-')}")
        if mark in "@=" and not path.exists():
            with path.open("w", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in grown_lines(name, copies if mark == "@" else 1))
        arguments.append(str(path) if mark in "@=%" else word)
    return [*CORPUSCLE, *arguments]


@cache
def run_once(command: str, copies: int) -> Usage:
    """Runs a command, after the commands that make its models."""
    for other in ALL_COMMANDS:
        if other != command and any(model in command.split() for model in re.findall(r"-o (%\w+)", other)):
            run_once(other, copies)
    return run_command(*prepare_arguments(command, copies))


def label(command: str) -> str:
    return "`" + " ".join(command.split()[:2] + re.findall(r"--kind \w+|--order \d", command)) + "`"


def tenfold(commands: list[str]) -> None:
    header("", "Time", "Tenfold", "Ratio", "Memory", "Tenfold", "Ratio")
    for command in commands:
        small, large = (run_once(command, copies) for copies in (1, 10))
        row(
            label(command),
            f"{small.seconds:.1f} s",
            f"{large.seconds:.1f} s",
            f"{large.seconds / small.seconds:.1f}",
            f"{small.private_mb:,.0f} MB",
            f"{large.private_mb:,.0f} MB",
            f"{large.private_mb / small.private_mb:.1f}",
        )


def ngrams() -> None:
    tenfold(NGRAMS)


def others() -> None:
    tenfold(OTHERS)


def events() -> None:
    tenfold(EVENTS)


def interrupt() -> None:
    """How long each command takes to stop, when it gets Ctrl-C at three points of its run."""
    waits = []
    for command in ALL_COMMANDS:
        full_seconds = run_once(command, 1).seconds
        arguments = prepare_arguments(command, 1)
        for share in (0.15, 0.4, 0.7):
            with subprocess.Popen(
                arguments,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            ) as process:
                time.sleep(share * full_seconds)
                start = time.perf_counter()
                process.send_signal(signal.SIGINT)
                if process.wait() not in (0, 130, -signal.SIGINT):
                    sys.exit(f"failed: {command}")
                waits.append((time.perf_counter() - start, label(command)))
    longest, name = max(waits)
    print(f"\nThe longest of {len(waits)} waits is {longest:.2f} s, in {name}.")


if __name__ == "__main__":
    run_parts(ngrams, others, events, interrupt)
