"""A local Dask cluster beside one process, and beside the same jobs written with Dask bags."""

import resource
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import corpuscle
from corpuscle.distributed import Cluster
from measure import best_seconds, plain_file, run_corpuscle
from record import comparison_table, header, row, run_parts


def drain(call: Callable[[], Iterator[bytes]]) -> Callable[[], object]:
    """A job that consumes all the blocks of output that `call` yields."""
    return lambda: sum(map(len, call()))


def overhead() -> None:
    """The cluster is running already, and has the cores that the one process has."""
    text = plain_file("lm-large/train.txt")
    fivefold = plain_file("lm-large/train.txt", copies=5)
    headlines = plain_file("headlines/headlines.tsv")
    corpuscle.NgramModel().fit(text).save("model")
    lm = corpuscle.load("model")

    def filter_in_one_process() -> int:
        # The public `filter` yields a string for each line, which is more work than the cluster's blocks.
        answers = lm._filter(keep=0.5).answers(fivefold, with_rejected=False)
        return sum(answer.counts["kept"] for answer in answers)

    start = time.perf_counter()
    with Cluster() as cluster:
        drain(partial(cluster.run, lm.run, headlines))()
        startup_seconds = time.perf_counter() - start
        compare = comparison_table("One process", our_name="Cluster")
        pruned_model = partial(corpuscle.NgramModel, min_count=[1, 2])
        jobs: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
            "Scoring": (drain(partial(cluster.run, lm.run, fivefold)), drain(partial(lm.run, fivefold))),
            "Keeping the better half": (
                drain(partial(cluster.filter, lm, fivefold, keep=0.5)),
                filter_in_one_process,
            ),
            "Training, order 5": (
                lambda: cluster.fit(corpuscle.NgramModel(), text),
                lambda: corpuscle.NgramModel().fit(text),
            ),
            "The same with `--min-count 1,2`": (
                lambda: cluster.fit(pruned_model(), text),
                lambda: pruned_model().fit(text),
            ),
            "Training trends": (
                lambda: cluster.fit(corpuscle.Trends(), headlines),
                lambda: corpuscle.Trends().fit(headlines),
            ),
        }
        for name, (on_cluster, in_one_process) in jobs.items():
            seconds = best_seconds(2, cluster=on_cluster, one_process=in_one_process)
            compare(name, seconds["cluster"], seconds["one_process"], "s")
    worker_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
    print(f"\nThe cluster starts in {startup_seconds:.1f} s. Its largest worker reaches {worker_mb:,.0f} MB.")


def shuffled() -> None:
    """What the workers send each other while they train an n-gram model, for each word of the text."""
    text = plain_file("lm-large/train.txt")
    header("For each word", "Bytes of counts", "Bytes of probabilities", "N-grams kept", "Bytes of model")
    for order, min_count, shard_size in ((3, 1, "8M"), (5, 1, "8M"), (5, 1, "64M"), (5, 2, "64M")):
        with Cluster(shard_size=shard_size) as cluster:
            info = cluster.fit(corpuscle.NgramModel(order, min_count=[1, min_count]), text).info()
        count_bytes, probability_bytes = cluster.shuffled_
        totals = (count_bytes, probability_bytes, sum(info["ngrams"]), info["bytes"])
        cells = (f"{total / info['training_words']:.2f}" for total in totals)
        row(f"Order {order}, `--min-count 1,{min_count}`, shards of {shard_size}", *cells)


def _trigrams(line: str) -> list[tuple[str, ...]]:
    words = ["<s>", *line.split(), "</s>"]
    return [tuple(words[start : start + 3]) for start in range(len(words))]


@cache
def _kenlm_model(path: str) -> Any:
    import kenlm

    return kenlm.Model(path)


def _score_partition(lines: list[str], path: str) -> list[str]:
    """A partition's scores as one string, as Corpuscle sends them, since Dask is slow to send long lists."""
    score = _kenlm_model(path).score
    return ["".join(f"{score(line):.4f}\n" for line in lines)]


def bags() -> None:
    """Both run on the same cluster. The bag only counts trigrams, while Corpuscle makes the model too."""
    import dask.bag

    from distributed import Client, LocalCluster

    small = plain_file("lm-small/train.txt")
    large = plain_file("lm-large/train.txt")
    arpa = str(Path("small.arpa").resolve())
    run_corpuscle("lm", "train", small, "--order", 3, "-o", arpa)
    lm = corpuscle.load(arpa)
    with (
        LocalCluster(threads_per_worker=1, dashboard_address=None) as local,
        Client(local) as client,
        Cluster(client) as cluster,
    ):
        compare = comparison_table("Dask bag")
        scores = dask.bag.read_text(large, blocksize="8MB").map_partitions(_score_partition, arpa)
        counts = dask.bag.read_text(small, blocksize="1MB").map(_trigrams).flatten().frequencies().count()
        seconds = best_seconds(3, cluster=drain(partial(cluster.run, lm.run, large)), bag=scores.compute)
        compare("Scoring, beside the `kenlm` module", seconds["cluster"], seconds["bag"], "s")
        seconds = best_seconds(
            3, cluster=lambda: cluster.fit(corpuscle.NgramModel(3), small), bag=counts.compute
        )
        compare("Training trigrams, beside counting them", seconds["cluster"], seconds["bag"], "s")


if __name__ == "__main__":
    run_parts(overhead, shuffled, bags)
