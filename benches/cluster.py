"""A local Dask cluster beside one process, and beside the same jobs written with Dask bags."""

import resource
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle.distributed import Cluster
from measure import fastest, ours, plain
from record import beside, header, row, run_parts


def drain(call: Callable[[], Iterator[bytes]]) -> Callable[[], object]:
    return lambda: sum(map(len, call()))


def overhead() -> None:
    """The cluster is running already, and has the cores that the one process has."""
    text, more = plain("lm-large/train.txt"), plain("lm-large/train.txt", 5)
    dated = plain("headlines/headlines.tsv")
    corpuscle.NgramModel().fit(text).save("model")
    lm, started = corpuscle.load("model"), time.perf_counter()
    with Cluster() as cluster:
        drain(partial(cluster.run, lm.run, dated))()
        starting, compare = time.perf_counter() - started, beside("One process", name="Cluster")
        pruned = partial(corpuscle.NgramModel, min_count=[1, 2])
        jobs: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
            "Scoring": (drain(partial(cluster.run, lm.run, more)), drain(partial(lm.run, more))),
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
            compare(name, timed["ours"], timed["theirs"], "s")
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
    print(f"\nThe cluster starts in {starting:.1f} s. Its largest worker reaches {largest:,.0f} MB.")


def shuffled() -> None:
    text = plain("lm-large/train.txt")
    header("For each word", "Bytes of counts", "Bytes of probabilities", "N-grams kept", "Bytes of model")
    for order, least, size in ((3, 1, "8M"), (5, 1, "8M"), (5, 1, "64M"), (5, 2, "64M")):
        with Cluster(shard_size=size) as cluster:
            told = cluster.fit(corpuscle.NgramModel(order, min_count=[1, least]), text).info()
        figures = (*cluster.shuffled_, sum(told["ngrams"]), told["bytes"])
        cells = (f"{own / told['training_words']:.2f}" for own in figures)
        row(f"Order {order}, `--min-count 1,{least}`, shards of {size}", *cells)


def _ngrams(line: str) -> list[tuple[str, ...]]:
    words = ["<s>", *line.split(), "</s>"]
    return [tuple(words[at : at + 3]) for at in range(len(words))]


@cache
def _kenlm(path: str) -> Any:
    import kenlm

    return kenlm.Model(path)


def _scores(lines: list[str], path: str) -> list[str]:
    """One text for a partition, as Corpuscle sends it: Dask is slow to send long lists."""
    score = _kenlm(path).score
    return ["".join(f"{score(line):.4f}\n" for line in lines)]


def bags() -> None:
    """On one cluster. The bag only counts trigrams, while Corpuscle makes the model too."""
    import dask.bag

    from distributed import Client, LocalCluster

    small, large, arpa = (
        plain("lm-small/train.txt"),
        plain("lm-large/train.txt"),
        str(Path("small.arpa").resolve()),
    )
    ours("lm", "train", small, "--order", 3, "-o", arpa)
    lm, bag = corpuscle.load(arpa), dask.bag.read_text
    with (
        LocalCluster(threads_per_worker=1, dashboard_address=None) as local,
        Client(local) as client,
        Cluster(client) as cluster,
    ):
        compare = beside("Dask bag")
        scores = bag(large, blocksize="8MB").map_partitions(_scores, arpa)
        counts = bag(small, blocksize="1MB").map(_ngrams).flatten().frequencies().count()
        timed = fastest(3, ours=drain(partial(cluster.run, lm.run, large)), theirs=scores.compute)
        compare("Scoring, beside the `kenlm` module", timed["ours"], timed["theirs"], "s")
        timed = fastest(3, ours=lambda: cluster.fit(corpuscle.NgramModel(3), small), theirs=counts.compute)
        compare("Training trigrams, beside counting them", timed["ours"], timed["theirs"], "s")


if __name__ == "__main__":
    run_parts(overhead, shuffled, bags)
