"""A local Dask cluster beside one process, and beside the same jobs written with Dask bags."""

import gzip
import resource
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle.distributed import Cluster
from measure import CORPUSCLE, command, data_folder, fastest, run_parts, table


def text_in(folder: Path, name: str = "lm-large/train.txt", times: int = 1) -> Path:
    path = folder / f"{times}-{Path(name).name}"
    path.write_bytes(gzip.decompress((data_folder() / f"{name}.gz").read_bytes()) * times)
    return path


def drain(call: Callable[[], Iterator[bytes]]) -> Callable[[], object]:
    return lambda: sum(map(len, call()))


def overhead(folder: Path) -> None:
    """The cluster is running already, and has the cores that the one process has."""
    text, more, dated = text_in(folder), text_in(folder, times=5), text_in(folder, "headlines/headlines.tsv")
    corpuscle.NgramModel().fit(text).save(folder / "model")
    lm = corpuscle.load(folder / "model")
    started = time.perf_counter()
    with Cluster() as cluster, table("One process") as row:
        drain(partial(cluster.run, lm.report, dated))()
        print(f"| Starting the cluster | {time.perf_counter() - started:.1f} s | | |")
        pruned = partial(corpuscle.NgramModel, min_count=[1, 2])
        jobs: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
            "Scoring": (drain(partial(cluster.run, lm.report, more)), drain(partial(lm.report, more))),
            "Keeping the better half": (
                drain(partial(cluster.filter, lm, more, keep=0.5)),
                lambda: sum(len(own.outputs[0]) for own in lm._filter(keep=0.5).answers(more, False)),
            ),
            "Training, order 5": (
                lambda: cluster.fit(corpuscle.NgramModel(), text),
                lambda: corpuscle.NgramModel().fit(text),
            ),
            "The same with `--min-count 1,2`": (
                lambda: cluster.fit(pruned(), text),
                lambda: pruned().fit(text),
            ),
            "Training trends": (
                lambda: cluster.fit(corpuscle.Trends(), dated),
                lambda: corpuscle.Trends().fit(dated),
            ),
        }
        for name, (spread, alone) in jobs.items():
            timed = fastest(2, ours=spread, theirs=alone)
            row(name, timed["ours"], timed["theirs"], "s")
    print(f"The largest worker: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3:,.0f} MB")


def shuffled(folder: Path) -> None:
    text = text_in(folder)
    print("\n| Bytes for each word | Counts | Probabilities | N-grams kept | Model |\n|---|---|---|---|---|")
    for order, least, size in ((3, 1, "8M"), (5, 1, "8M"), (5, 1, "64M"), (5, 2, "64M")):
        with Cluster(shard_size=size) as cluster:
            told = cluster.fit(corpuscle.NgramModel(order, min_count=[1, least]), text).info()
        figures = (*cluster.shuffled_, sum(told["ngrams"]), told["bytes"])
        cells = " | ".join(f"{own / told['training_words']:.2f}" for own in figures)
        print(f"| Order {order}, `--min-count 1,{least}`, shards of {size} | {cells} |", flush=True)


def _ngrams(line: str) -> list[tuple[str, ...]]:
    words = ["<s>", *line.split(), "</s>"]
    return [tuple(words[at : at + 3]) for at in range(len(words))]


@cache
def _kenlm(path: str) -> Any:
    import kenlm

    return kenlm.Model(path)


def bags(folder: Path) -> None:
    """On one cluster. The bag only counts trigrams, while Corpuscle makes the model too."""
    import dask.bag

    from distributed import Client, LocalCluster

    small, large, arpa = text_in(folder, "lm-small/train.txt"), text_in(folder), str(folder / "small.arpa")
    command(*CORPUSCLE, "lm", "train", small, "--order", 3, "-o", arpa)
    lm, bag = corpuscle.load(arpa), dask.bag.read_text
    with (
        LocalCluster(threads_per_worker=1, dashboard_address=None) as local,
        Client(local) as client,
        Cluster(client) as cluster,
        table("Dask bag") as row,
    ):
        scores = bag(large, blocksize="8MB").map_partitions(
            lambda lines: list(map(_kenlm(arpa).score, lines))
        )
        counts = bag(small, blocksize="1MB").map(_ngrams).flatten().frequencies().count()
        timed = fastest(3, ours=drain(partial(cluster.run, lm.report, large)), theirs=scores.compute)
        row("Scoring, beside the `kenlm` module", timed["ours"], timed["theirs"], "s")
        timed = fastest(3, ours=lambda: cluster.fit(corpuscle.NgramModel(3), small), theirs=counts.compute)
        row("Training trigrams, beside counting them", timed["ours"], timed["theirs"], "s")


if __name__ == "__main__":
    run_parts(overhead, shuffled, bags)
