"""A made-up crawl of any size, and models for it like CCNet's.

Its pages are drawn letter by letter from models of the real pages of three languages. So no page repeats, and
new words keep coming, as they do on the web.
"""

import gzip
import json
import random
import subprocess
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import sentencepiece
from datatrove.utils.perplexity import KenlmModel

from corpuscle import NgramModel
from measure import read_lines, require

LANGUAGES = ("sv", "fr", "da")
#: With this order, 24% of words are new to the model, against 21% in real pages that it has not seen.
LETTER_ORDER = 7
#: The size of CCNet's vocabularies.
PIECES = 65_536
TRAINING_BYTES = 60 << 20


def real_pages(language: str) -> list[str]:
    return [json.loads(line)["text"] for line in read_lines(f"web/{language}.jsonl")]


def pages(language: str, seed: int) -> Iterator[str]:
    """Endless pages, as long as the real ones."""
    real = real_pages(language)
    model = NgramModel(order=LETTER_ORDER, tokenize="chars").fit(real)
    lengths = random.Random(seed)
    for part in range(seed << 20, (seed + 1) << 20):
        text = "\n".join(model.sample(2000, seed=part, max_length=20_000))
        start = 0
        while (end := text.find(" ", start + len(lengths.choice(real)))) > 0:
            yield text[start:end]
            start = end + 1


def write_crawl(folder: Path, shards: int, text_bytes: int) -> None:
    """Shards of JSON Lines under gzip, with so many bytes of text in all, and the languages mixed."""
    folder.mkdir()
    streams = [pages(language, 1) for language in LANGUAGES]
    chance = random.Random(0)
    for shard in range(shards):
        with gzip.open(folder / f"{shard:02}.jsonl.gz", "wt", compresslevel=6, encoding="utf-8") as file:
            size = 0
            while size < text_bytes / shards:
                text = next(chance.choice(streams))
                record = {"id": f"{shard}-{size}", "url": f"https://example.org/{chance.getrandbits(64):x}"}
                file.write(json.dumps(record | {"text": text}, ensure_ascii=False) + "\n")
                size += len(text.encode())


def write_models(pieces: Path, kenlm: Path) -> None:
    """A SentencePiece model and a KenLM 5-gram of its pieces, from other pages of the first language."""
    require("build_binary")
    mean_bytes = sum(map(len, real := real_pages(LANGUAGES[0]))) // len(real)
    texts = list(islice(pages(LANGUAGES[0], 2), TRAINING_BYTES // mean_bytes))
    with pieces.open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=map(KenlmModel("", "").normalize, texts[: len(texts) // 2]),
            model_writer=file,
            vocab_size=PIECES,
            max_sentence_length=1 << 20,
            minloglevel=2,
        )
    arpa = kenlm.with_suffix(".arpa")
    NgramModel(order=5, normalize="datatrove", pieces=pieces).fit(texts).save(arpa)
    subprocess.run(["build_binary", arpa, kenlm], check=True, capture_output=True)
    arpa.unlink()
