"""Trends: counting pairs beside gensim's `Phrases`, the cost of finding events, and their recall."""

import random
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle.trends import Pair
from measure import best_seconds, data_file, file_megabytes, plain_file, read_lines, run_corpuscle
from record import comparison_table, header, row, run_parts

COPIES = 10
RANKINGS: dict[str, dict[str, Any]] = {
    "Relative change": {},
    "Relative change, `--apart 1`": {"apart": 1},
    "Relative change, incremental": {"incremental": True},
    "Change": {"score": "change"},
    "Mutual information": {"score": "mi", "significance": 0},
    "Count": {"score": "count", "significance": 0},
}


def headlines_file(name: str) -> Path:
    return data_file(f"headlines/{name}.tsv")


def grown_lines(lines: list[str]) -> Iterator[str]:
    """Copies of the dated lines, each in later years. A further copy respells a tenth of the long words."""
    for copy in range(COPIES):
        rng = random.Random(copy)
        spellings: dict[str, str] = {}
        shift = timedelta(weeks=157 * copy)
        for day, text in (line.split("\t") for line in lines):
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
        "".join(f"{line}\n" for line in grown_lines(read_lines("headlines/headlines.tsv"))), "utf-8"
    )
    return {"`headlines`": plain_file("headlines/headlines.tsv"), "Ten times the text": Path("more.tsv")}


def sentences(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8") as lines:
        yield from (line.partition("\t")[2].lower().split() for line in lines)


def compare_counting(name: str, path: Path, rounds: int) -> None:
    """Both tools count all pairs of neighbouring words between spaces; Corpuscle does so for each week."""
    from gensim.models.phrases import Phrases

    def count_like_gensim(threads: int | None = None) -> corpuscle.Trends:
        options: dict[str, Any] = {"window": 1, "stop_words": 0, "keep_duplicates": True}
        return corpuscle.Trends("week", tokenize="whitespace", **options, threads=threads).fit(path)

    word_lists = list(sentences(path))
    timings = best_seconds(
        rounds,
        all_cores=count_like_gensim,
        one_core=lambda: count_like_gensim(threads=1),
        defaults=lambda: corpuscle.Trends("week").fit(path),
        gensim_file=lambda: Phrases(sentences(path)),
        gensim_lists=lambda: Phrases(word_lists),
    )
    compare = comparison_table("gensim", name)
    compare("From the file", timings["all_cores"], timings["gensim_file"], "s")
    compare("The same on one core", timings["one_core"], timings["gensim_file"], "s")
    compare("gensim is given lists of words", timings["all_cores"], timings["gensim_lists"], "s")
    compare("Our defaults, with a window of 5", timings["defaults"], timings["gensim_file"], "s")
    scores = count_like_gensim().scores(min_count=1, seasonal=False)
    pairs = set(map(frozenset, zip(scores["word1"], scores["word2"], strict=True)))
    gensim_pairs = {
        frozenset(key.split(" ")) for key in Phrases(word_lists, delimiter=" ").vocab if " " in key
    }
    overlap = len(pairs & gensim_pairs) / len(pairs | gensim_pairs)
    print(f"\nOf all the pairs that either has, {overlap:.1%} are in both.")


def counting() -> None:
    for (name, path), rounds in zip(texts().items(), (5, 2), strict=True):
        compare_counting(name, path, rounds)


def cost() -> None:
    header("Whole commands", "Period", "`train`", "`run`", "`events`", "`report`", "Peak memory", "Model")
    model = Path("model")
    for name, path in texts().items():
        for period in ("week", "day"):
            commands = [
                ("train", path, "--period", period, "-o", model),
                ("run", model),
                ("events", model),
                ("report", model, "-o", "page"),
            ]
            usages = [run_corpuscle("trends", *command, rounds=3) for command in commands]
            row(
                name,
                period,
                *(f"{usage.seconds:.2f} s" for usage in usages),
                f"{max(usage.resident_mb for usage in usages):,.0f} MB",
                f"{file_megabytes(model):,.0f} MB",
            )


def recall() -> None:
    model = corpuscle.Trends("week").fit(headlines_file("headlines"))
    seasonal_months = {
        frozenset(words.split()): {*map(int, months.split(","))}
        for words, months in (line.split("\t") for line in read_lines("headlines/seasonal.tsv")[1:])
    }

    def count_in_season(pairs: list[Pair]) -> int:
        """How many seasonal pairs are listed in a week whose Thursday is in their months."""
        listings = (
            (frozenset((pair.word1, pair.word2)), (pair.period + timedelta(days=3)).month) for pair in pairs
        )
        return len({words for words, month in listings if month in seasonal_months.get(words, ())})

    header("Ranking", "Events in the top 20", "In the top 5", "Seasonal pairs in the top 20", "Listed as")
    for name, scoring in RANKINGS.items():
        is_baseline = scoring.get("significance") == 0
        scoring = scoring | {"seasonal": not is_baseline}
        events = (model.evaluate(headlines_file("events"), top, **scoring).found for top in (20, 5))
        seasonal = count_in_season(model.top(recurring=not is_baseline, **scoring))
        row(name, *events, seasonal, "any other" if is_baseline else "recurring")


if __name__ == "__main__":
    run_parts(counting, cost, recall)
