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

from measure import CORPUSCLE, Usage, command, lines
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
_WORD = re.compile(r"[A-Za-z]{4,}|[一-龥]")


def copies(name: str, times: int) -> Iterator[str]:
    """The lines of a file, so many times. Each further copy renames a fifth of the words, so that it has
    new words and n-grams as more text would."""
    text = lines(name)
    yield from text
    # The one cell that holds words.
    separator, cell = (" ", 0) if "conll2000" in name else ("\t", 1 if name.endswith("conllu") else -1)
    for copy in range(1, times):

        def rename(word: re.Match[str], copy: int = copy) -> str:
            if zlib.crc32(word[0].lower().encode()) % 5 != copy % 5:
                return word[0]
            return word[0] + chr(97 + copy) if word[0].isascii() else chr(ord(word[0]) ^ copy)

        for line in text:
            cells = line.split(separator)
            if len(cells) > cell:
                cells[cell] = _WORD.sub(rename, cells[cell])
            yield f"{copy}-" * name.startswith("nbest") + separator.join(cells)


def arguments(line: str, times: int) -> list[str]:
    """One of the commands, with its files made."""
    found = []
    for word in line.split():
        mark, name = word[0], word[1:]
        path = Path(f"{times}-{name.replace('/', '-')}")
        if mark in "@=" and not path.exists():
            with path.open("w", encoding="utf-8") as file:
                file.writelines(f"{own}\n" for own in copies(name, times if mark == "@" else 1))
        found.append(str(path) if mark in "@=%" else word)
    return [*CORPUSCLE, *found]


@cache
def usage(line: str, times: int) -> Usage:
    """Runs a command once, after those that make its models."""
    for other in (*NGRAMS, *OTHERS, *EVENTS):
        if other != line and any(model in line.split() for model in re.findall(r"-o (%\w+)", other)):
            usage(other, times)
    return command(*arguments(line, times))


def label(line: str) -> str:
    return "`" + " ".join(line.split()[:2] + re.findall(r"--kind \w+|--order \d", line)) + "`"


def tenfold(commands: list[str]) -> None:
    header("", "Time", "Tenfold", "Ratio", "Memory", "Tenfold", "Ratio")
    for line in commands:
        one, ten = (usage(line, times) for times in (1, 10))
        times = f"{one.seconds:.1f} s", f"{ten.seconds:.1f} s", f"{ten.seconds / one.seconds:.1f}"
        row(
            label(line),
            *times,
            f"{one.private:,.0f} MB",
            f"{ten.private:,.0f} MB",
            f"{ten.private / one.private:.1f}",
        )


def ngrams() -> None:
    tenfold(NGRAMS)


def others() -> None:
    tenfold(OTHERS)


def events() -> None:
    tenfold(EVENTS)


def interrupt() -> None:
    waits = []
    for line in (*NGRAMS, *OTHERS, *EVENTS):
        whole, own = usage(line, 1).seconds, arguments(line, 1)
        for share in (0.15, 0.4, 0.7):
            with subprocess.Popen(
                own,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            ) as process:
                time.sleep(share * whole)
                start = time.perf_counter()
                process.send_signal(signal.SIGINT)
                if process.wait() not in (0, 130, -signal.SIGINT):
                    sys.exit(f"failed: {line}")
                waits.append((time.perf_counter() - start, label(line)))
    longest, name = max(waits)
    print(f"\nThe longest of {len(waits)} waits is {longest:.2f} s, in {name}.")


if __name__ == "__main__":
    run_parts(ngrams, others, events, interrupt)
