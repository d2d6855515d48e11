"""CTC decoding, beside pyctcdecode and its port to Rust, ctc-beam-decoder."""

import json
import logging
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import ctc_beam_decoder
import numpy as np
import pyctcdecode
from matplotlib import rc_context
from matplotlib.figure import Figure
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

import corpuscle
from measure import best_seconds, data_file, data_folder, one_core, read_lines, run_corpuscle
from record import PAGE, comparison_table, header, row, run_parts

#: The text of each domain's language model, and its options.
TEXTS = {
    "books": ("lm-large/train.txt", "--order", 4, "--min-count", "1,1,2"),
    "earnings": ("ctc/earnings-text.txt", "--order", 3),
}
PEERS = {"ctc-beam-decoder": ctc_beam_decoder, "pyctcdecode": pyctcdecode}
FRAMES_PER_SECOND = 50


class Recordings(NamedTuple):
    """The utterances of one set."""

    logits: list[NDArray[np.float32]]
    references: list[str]

    def word_errors(self, texts: list[str]) -> float:
        pairs = zip(texts, self.references, strict=True)
        errors = sum(Levenshtein.distance(text.lower().split(), right.split()) for text, right in pairs)
        return 100 * errors / sum(len(right.split()) for right in self.references)


def ctc_file(name: str) -> Path:
    return data_folder() / "ctc" / name


@cache
def recordings(name: str) -> Recordings:
    arrays = np.load(ctc_file(f"{name}.npz"))
    references = dict(line.split("\t") for line in read_lines(f"ctc/{name}.ref.tsv"))
    return Recordings([arrays[key].astype(np.float32) for key in arrays], [references[key] for key in arrays])


@cache
def train(domain: str) -> float:
    """Writes the domain's language model, its ARPA file and its decoder. Gives the seconds of the last."""
    text, *options = TEXTS[domain]
    run_corpuscle("lm", "train", data_file(str(text)), *options, "-o", f"{domain}.lm")
    run_corpuscle("lm", "export", f"{domain}.lm", "-o", f"{domain}.arpa")
    development = ctc_file(f"{domain}-dev.npz"), "--references", data_file(f"ctc/{domain}-dev.ref.tsv")
    models = "--labels", ctc_file("vocab.json"), "--lm", f"{domain}.lm"
    return run_corpuscle("ctc", "train", *development, *models, "-o", domain).seconds


def peer_decoder(peer: str, domain: str, **weights: float) -> Any:
    logging.disable(logging.WARNING)
    renamed = {"<pad>": "", "|": " ", "<unk>": "⁇"}
    labels = [renamed.get(label, label.lower()) for label in json.loads(ctc_file("vocab.json").read_text())]
    return PEERS[peer].build_ctcdecoder(labels, f"{domain}.arpa", **weights)


def decode_each(decoder: Any, logits: list[NDArray[np.float32]], **options: Any) -> list[str]:
    return [decoder.decode(frames, **options) for frames in logits]


@cache
def peer_weights(domain: str) -> dict[str, float]:
    """The best of a grid on the development set. The two peers compute the same scores."""
    decoder, development = peer_decoder("pyctcdecode", domain), recordings(f"{domain}-dev")

    def errors(weights: dict[str, float]) -> float:
        decoder.reset_params(**weights)
        return development.word_errors(decode_each(decoder, development.logits))

    grid = product([0.3, 0.5, 0.8, 1.1], [0.0, 1.5, 3.0], [-10.0, -5.0, -2.0])
    return min(
        (dict(zip(("alpha", "beta", "unk_score_offset"), each, strict=True)) for each in grid), key=errors
    )


@cache
def tuned_peer(peer: str, domain: str) -> Any:
    return peer_decoder(peer, domain, **peer_weights(domain))


def errors() -> None:
    header(
        "Word errors, %",
        "Greedy",
        "Corpuscle, untuned",
        "Tuned",
        "pyctcdecode, untuned",
        "Tuned",
        "`ctc train`",
    )
    for domain in TEXTS:
        seconds, test = train(domain), recordings(f"{domain}-test")
        tuned = corpuscle.load(domain)
        rates = tuned.evaluate(*test)
        untuned = corpuscle.CTCDecoder(tuned.labels, tuned.lm).evaluate(*test)
        untuned_peer = test.word_errors(decode_each(peer_decoder("pyctcdecode", domain), test.logits))
        tuned_errors = test.word_errors(decode_each(tuned_peer("pyctcdecode", domain), test.logits))
        figures = rates.greedy_wer, untuned.wer, rates.wer, untuned_peer, tuned_errors
        row(domain, *(f"{figure:.2f}" for figure in figures), f"{seconds:.1f} s")


def speed() -> None:
    timings, audio_seconds = {}, {}
    for domain in TEXTS:
        train(domain)
        logits = recordings(f"{domain}-test").logits
        audio_seconds[domain] = sum(map(len, logits)) / FRAMES_PER_SECOND
        alone, threaded = (corpuscle.load(domain, threads=threads) for threads in (1, 2))
        peers = {peer: partial(decode_each, tuned_peer(peer, domain), logits) for peer in PEERS}
        with one_core():
            timings[domain] = best_seconds(
                3,
                batch=partial(alone.decode_batch, logits),
                loop=partial(decode_each, alone, logits),
                **peers,
            )
        timings[domain] |= best_seconds(
            15, one=partial(alone.decode_batch, logits * 4), two=partial(threaded.decode_batch, logits * 4)
        )
    for peer in PEERS:
        compare = comparison_table(peer, "Seconds of speech, one core")
        for (domain, seconds), call in product(timings.items(), ("batch", "loop")):
            label = f"{domain}: {'`decode_batch`' if call == 'batch' else '`decode` in a loop'}"
            compare(
                label, audio_seconds[domain] / seconds[call], audio_seconds[domain] / seconds[peer], "s/s"
            )
    gains = (f"{seconds['one'] / seconds['two']:.2f}x on {domain}" for domain, seconds in timings.items())
    print(f"\nTwo cores over one: {' and '.join(gains)}.")


def beams() -> None:
    header("Word errors and time", "Beam", "Corpuscle", *PEERS)
    with rc_context({"svg.hashsalt": "corpuscle", "svg.fonttype": "none", "font.size": 9}):
        figure = Figure(figsize=(8, 3.2), layout="constrained")
        for axes, domain in zip(figure.subplots(1, 2), TEXTS, strict=True):
            for name, points in _by_beam(domain).items():
                axes.plot(*zip(*points, strict=True), "o-", label=name, markersize=4)
            axes.set(xscale="log", title=domain, xlabel="Milliseconds on one core", ylabel="Word errors, %")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        figure.savefig(PAGE.with_name("beams.svg"), metadata={"Date": None, "Creator": None})


def _by_beam(domain: str) -> dict[str, list[tuple[float, float]]]:
    """Prints a row for each beam, and gives each decoder's milliseconds and errors."""
    train(domain)
    test, ours = recordings(f"{domain}-test"), corpuscle.load(domain, threads=1)
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in ("Corpuscle", *PEERS)}
    for beam in (4, 16, 48, 100, 200):
        calls: dict[str, Callable[[], list[str]]] = {
            "Corpuscle": partial(ours.decode_batch, test.logits, beam=beam),
            **{
                peer: partial(decode_each, tuned_peer(peer, domain), test.logits, beam_width=beam)
                for peer in PEERS
            },
        }
        with one_core():
            for name, seconds in best_seconds(2, **calls).items():
                curves[name].append((1000 * seconds, test.word_errors(calls[name]())))
        latest = (points[-1] for points in curves.values())
        row(domain, beam, *(f"{rate:.2f}% in {milliseconds:,.0f} ms" for milliseconds, rate in latest))
    return curves


def length() -> None:
    train("earnings")
    frames = np.concatenate(recordings("earnings-test").logits)
    decoder = corpuscle.load("earnings", threads=1)
    header(
        "One utterance of earnings calls",
        "`decode`",
        "The whole `ctc run --json`",
        "Its memory",
        "Of that, logits",
    )
    for minutes in (6, 60, 600):
        logits = np.resize(frames, (minutes * 60 * FRAMES_PER_SECOND, frames.shape[1]))
        np.savez("long.npz", long=logits)
        seconds = best_seconds(2, decode=partial(decoder.decode, logits))["decode"]
        usage = run_corpuscle("ctc", "run", "earnings", "long.npz", "--json", "--threads", 1)
        sizes = f"{usage.resident_mb:.0f} MB", f"{logits.nbytes / 1e6:.0f} MB"
        row(f"{minutes} minutes", f"{seconds:.3f} s", f"{usage.seconds:.2f} s", *sizes)


if __name__ == "__main__":
    run_parts(errors, speed, beams, length)
