"""Language and perplexity for each record of some shards, as users script it today.

Arguments: the fastText, KenLM and SentencePiece files, the output folder, a language to keep or `all`, and
the shards.
"""

import gzip
import json
import sys
from pathlib import Path

import fasttext_new
import kenlm
import sentencepiece
from datatrove.utils.perplexity import KenlmModel


def main(
    fasttext_file: str, kenlm_file: str, pieces_file: str, folder: str, wanted: str, *shards: str
) -> None:
    identifier = fasttext_new.load_model(fasttext_file)
    scorer = KenlmModel("", "")
    scorer._model = kenlm.Model(kenlm_file)
    scorer.tokenizer._model = sentencepiece.SentencePieceProcessor(model_file=pieces_file)
    Path(folder).mkdir()
    for shard in map(Path, shards):
        with gzip.open(shard) as lines, gzip.open(Path(folder, shard.name), "wb", compresslevel=1) as out:
            for record in map(json.loads, lines):
                labels, probabilities = identifier.predict(record["text"].replace("\n", " "))
                record["language"] = labels[0].removeprefix("__label__")
                record["language_score"] = float(probabilities[0])
                if wanted in ("all", record["language"]):
                    record["ppl"] = scorer.get_perplexity(record["text"])
                    out.write(json.dumps(record, ensure_ascii=False).encode() + b"\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
