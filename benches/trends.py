"""Trends: counting pairs beside gensim's `Phrases`, the cost of finding events, and their recall."""

import random
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle.trends import Pair
from measure import data, fastest, lines, ours, plain
from record import beside, header, row, run_parts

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
    return data(f"headlines/{name}.tsv")


def longer(rows: list[str]) -> Iterator[str]:
    """The text again and again in later years. In each copy a tenth of the words are spelled anew."""
    for copy in range(TIMES):
        rng, spellings, shift = random.Random(copy), dict[str, str](), timedelta(1099 * copy)
        for day, text in (line.split("\t") for line in rows):
            for word in text.split():
                if word not in spellings:
                    spellings[word] = (
                        f"q{copy}{word}" if copy and len(word) > 4 and rng.random() < 0.1 else word
                    )
            yield f"{date.fromisoformat(day) + shift}\t{' '.join(map(spellings.__getitem__, text.split()))}"


@cache
def texts() -> dict[str, Path]:
    """Plain files of the headlines, and of ten times as many."""
    Path("more.tsv").write_text(
        "".join(f"{line}\n" for line in longer(lines("headlines/headlines.tsv"))), "utf-8"
    )
    return {"`headlines`": plain("headlines/headlines.tsv"), "Ten times the text": Path("more.tsv")}


def sentences(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8") as rows:
        yield from (line.partition("\t")[2].lower().split() for line in rows)


def count(name: str, path: Path, rounds: int) -> None:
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
    compare = beside("gensim", name)
    compare("From the file", times["ours"], times["file"], "s")
    compare("The same on one core", times["one"], times["file"], "s")
    compare("gensim is given lists of words", times["ours"], times["split"], "s")
    compare("Our defaults, with a window of 5", times["usual"], times["file"], "s")
    found = same().scores(min_count=1, seasonal=False)
    pairs = set(map(frozenset, zip(found["word1"], found["word2"], strict=True)))
    theirs = {frozenset(key.split(" ")) for key in Phrases(split, delimiter=" ").vocab if " " in key}
    print(f"\nOf all the pairs that either has, {len(pairs & theirs) / len(pairs | theirs):.1%} are in both.")


def counting() -> None:
    for (name, path), rounds in zip(texts().items(), (5, 2), strict=True):
        count(name, path, rounds)


def cost() -> None:
    header("Whole commands", "Period", "`train`", "`run`", "`events`", "`report`", "Peak memory", "Model")
    model = Path("model")
    for name, path in texts().items():
        for period in ("week", "day"):
            calls = [("train", path, "--period", period, "-o", model), ("run", model), ("events", model)]
            used = [ours("trends", *call, rounds=3) for call in (*calls, ("report", model, "-o", "page"))]
            sizes = (max(own.resident for own in used), model.stat().st_size / 1e6)
            row(name, period, *(f"{own.seconds:.2f} s" for own in used), *(f"{own:,.0f} MB" for own in sizes))


def recall() -> None:
    model = corpuscle.Trends("week").fit(file("headlines"))
    seasons = {
        frozenset(pair.split()): {*map(int, months.split(","))}
        for pair, months in (line.split("\t") for line in lines("headlines/seasonal.tsv")[1:])
    }

    def in_season(listed: list[Pair]) -> int:
        """The seasonal pairs that are listed in a week whose Thursday is in their months."""
        pairs = ((frozenset(own[1:3]), (own.period + timedelta(3)).month) for own in listed)
        return len({pair for pair, month in pairs if month in seasons.get(pair, ())})

    header("Ranking", "Events in the top 20", "In the top 5", "Seasonal pairs in the top 20", "Listed as")
    for name, scoring in RANKINGS.items():
        baseline = scoring.get("significance") == 0
        scoring = scoring | {"seasonal": not baseline}
        events = (model.evaluate(file("events"), top, **scoring).found for top in (20, 5))
        seasonal = in_season(model.top(recurring=not baseline, **scoring))
        row(name, *events, seasonal, "any other" if baseline else "recurring")


if __name__ == "__main__":
    run_parts(counting, cost, recall)
