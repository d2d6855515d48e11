"""Trends: counting pairs beside gensim's `Phrases`, the cost of finding events, and their recall.

Give the names of some parts to run only those.
"""

import random
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle.trends import Pair
from measure import CORPUSCLE, command, data_folder, fastest, gzip_lines, run_parts, table

TIMES = 10
RANKINGS: dict[str, dict[str, Any]] = {
    "Relative change": {},
    "Relative change, `--apart 1`": {"apart": 1},
    "Relative change, incremental": {"incremental": True},
    "Change": {"score": "change"},
    "Mutual information": {"score": "mi", "significance": 0},
    "Count": {"score": "count", "significance": 0},
}


def file(name: str) -> Path:
    return data_folder() / f"headlines/{name}.tsv.gz"


def longer(lines: list[str]) -> Iterator[str]:
    """The text again and again in later years. In each copy a tenth of the words are spelled anew."""
    for copy in range(TIMES):
        rng, spellings, shift = random.Random(copy), dict[str, str](), timedelta(1099 * copy)
        for day, text in (line.split("\t") for line in lines):
            for word in text.split():
                if word not in spellings:
                    spellings[word] = (
                        f"q{copy}{word}" if copy and len(word) > 4 and rng.random() < 0.1 else word
                    )
            yield f"{date.fromisoformat(day) + shift}\t{' '.join(map(spellings.__getitem__, text.split()))}"


def texts(folder: Path) -> dict[str, Path]:
    """Plain files of the headlines, and of ten times as many."""
    paths = {"headlines": folder / "one.tsv", f"{TIMES} times": folder / "more.tsv"}
    if not paths["headlines"].exists():
        lines = gzip_lines(file("headlines"))
        for path, own in zip(paths.values(), (lines, longer(lines)), strict=True):
            path.write_text("".join(f"{line}\n" for line in own), "utf-8")
    return paths


def sentences(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8") as lines:
        yield from (line.partition("\t")[2].lower().split() for line in lines)


def compare(name: str, path: Path, rounds: int) -> None:
    """Both count all neighbours between spaces; we do so for each week."""
    from gensim.models.phrases import Phrases

    def same(threads: int | None = None) -> corpuscle.Trends:
        options: dict[str, Any] = {"window": 1, "stop_words": 0, "keep_duplicates": True}
        return corpuscle.Trends("week", tokenize="whitespace", **options, threads=threads).fit(path)

    split = list(sentences(path))
    times = fastest(
        rounds,
        ours=same,
        one=lambda: same(1),
        usual=lambda: corpuscle.Trends("week").fit(path),
        file=lambda: Phrases(sentences(path)),
        split=lambda: Phrases(split),
    )
    with table(f"gensim, {name}") as row:
        row("From the file", times["ours"], times["file"], "s")
        row("The same on one core", times["one"], times["file"], "s")
        row("gensim is given lists of words", times["ours"], times["split"], "s")
        row("Our defaults, with a window of 5", times["usual"], times["file"], "s")
    found = same().scores(min_count=1, seasonal=False)
    ours = set(map(frozenset, zip(found["word1"], found["word2"], strict=True)))
    theirs = {frozenset(key.split(" ")) for key in Phrases(split, delimiter=" ").vocab if " " in key}
    print(f"\n{len(ours):,} and {len(theirs):,} different pairs; {len(ours & theirs):,} are in both")


def counting(folder: Path) -> None:
    for (name, path), rounds in zip(texts(folder).items(), (5, 2), strict=True):
        compare(name, path, rounds)


def cost(folder: Path) -> None:
    print("\n| | Period | `train` | `run` | `events` | `report` | Peak memory | Model |\n" + "|---" * 8 + "|")
    model = folder / "model"
    for name, path in texts(folder).items():
        for period in ("week", "day"):
            calls = [("train", path, "--period", period, "-o", model), ("run", model), ("events", model)]
            calls.append(("report", model, "-o", folder / "page"))
            used = [min(command(*CORPUSCLE, "trends", *call) for _ in range(3)) for call in calls]
            sizes = f"{max(own.resident for own in used):,.0f} MB | {model.stat().st_size / 1e6:,.0f} MB"
            print(
                f"| {name} | {period} | {' | '.join(f'{own.seconds:.2f} s' for own in used)} | {sizes} |",
                flush=True,
            )


def recall(_: Path) -> None:
    model = corpuscle.Trends("week").fit(file("headlines"))
    seasons = {
        frozenset(pair.split()): {*map(int, months.split(","))}
        for pair, months in (line.split("\t") for line in gzip_lines(file("seasonal"))[1:])
    }

    def in_season(listed: list[Pair]) -> int:
        """The seasonal pairs that are listed in a week whose Thursday is in their months."""
        pairs = ((frozenset(own[1:3]), (own.period + timedelta(3)).month) for own in listed)
        return len({pair for pair, month in pairs if month in seasons.get(pair, ())})

    print("\n| Ranking | Events in the top 20 | In the top 5 | Seasonal pairs in the top 20 | Listed as |")
    print("|---|---|---|---|---|")
    for name, scoring in RANKINGS.items():
        plain = scoring.get("significance") == 0
        scoring = scoring | {"seasonal": not plain}
        events = " | ".join(str(model.evaluate(file("events"), top, **scoring).found) for top in (20, 5))
        seasonal = in_season(model.top(recurring=not plain, **scoring))
        print(f"| {name} | {events} | {seasonal} | {'any other' if plain else 'recurring'} |")


if __name__ == "__main__":
    run_parts(counting, cost, recall)
