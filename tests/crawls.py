"""Small corpora of shards, and a slow, obvious twin of curating them."""

import json
import random
from pathlib import Path

from xopen import xopen

from corpuscle import load
from support import topics


def pages(count, seed=1):
    """Records whose texts have two lines."""
    texts, _ = topics(2 * count, seed=seed)
    rng = random.Random(seed)
    return [
        {"id": index, "text": "\n".join(texts[2 * index : 2 * index + 2]), "stars": rng.randint(1, 5)}
        for index in range(count)
    ]


def write_records(path, records):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with xopen(path, "wt", threads=0, encoding="utf-8") as file:
        file.writelines(f"{json.dumps(record)}\n" for record in records)
    return Path(path)


def read_records(path):
    with xopen(path, "rb", threads=0) as file:
        return list(map(json.loads, file))


def write_shards(folder, records, count):
    for shard in range(count):
        write_records(Path(folder, f"{shard}.jsonl.gz"), records[shard::count])
    return Path(folder)


def all_records(folder):
    """Those of a folder's shards, by id."""
    records = (record for path in Path(folder).glob("[!.]*.jsonl*") for record in read_records(path))
    return sorted(records, key=lambda record: record["id"])


def contents(folder):
    """The bytes of each file below a folder, the hidden ones too."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def curated_one_by_one(records, models):
    """The records with their scores and `rejected_by`, under the conditions of the fixture `curator`."""
    classifier, language_model = load(models["topic"]), load(models["ppl"])
    for record in records:
        probabilities = classifier.predict_proba([record["text"]])[0]
        topic = str(classifier.classes_[probabilities.argmax()])
        ppl = language_model.perplexity(record["text"])
        reason = "topic in t0,t1" if topic not in ("t0", "t1") else "ppl < 170" if ppl >= 170 else None
        yield record | {"topic": topic, "topic_score": probabilities.max(), "ppl": ppl, "rejected_by": reason}
