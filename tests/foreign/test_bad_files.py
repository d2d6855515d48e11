"""Cut, damaged and false files. The whole ones are the seeds of the fuzz targets."""

import struct
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

from corpuscle import CorpuscleError, ModelError, load
from support import write

SEEDS = {
    path.name: path.read_bytes() for path in sorted(Path(__file__).parents[2].glob("rust/fuzz/seeds/*/*"))
}
EDGES = [0, 1, 2, 255, 2**16, 2**31 - 1, 2**31, 2**32 - 1, 0x7FC00000]

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")


def opened(data):
    Path("m").unlink(missing_ok=True)
    return load(write("m", bytes(data)), threads=1)


def patched(name, offset, replacement):
    replacement = struct.pack("<I", replacement) if isinstance(replacement, int) else replacement
    return SEEDS[name][:offset] + replacement + SEEDS[name][offset + len(replacement) :]


def use(model):
    model.info()
    if model.kind == "crf":
        return model.predict_marginals([[{"w": "a"}, ["z"]]]), model.state_features_
    if model.kind == "classifier":
        return model.predict(["the café", ""]), list(model.explain(["a x"]))
    return (
        model.score_batch(["a b c a", "d z"]),
        model.next_words("a b"),
        model.sample(max_length=9),
        model.compile(),
    )


@pytest.mark.parametrize("name", SEEDS)
def test_every_cut_is_noticed(name):
    data = SEEDS[name]
    assert opened(data).info()["bytes"] == len(data)
    for size in {*range(0, len(data), len(data) // 150 + 1), *range(200), len(data) - 1}:
        with pytest.raises(ModelError, match="cut short" if size > 60 else None):
            opened(data[:size])


@pytest.mark.parametrize("name", SEEDS)
@given(data=st.data())
def test_damage_is_harmless(name, data):
    damaged = bytearray(SEEDS[name])
    offsets = st.integers(4, 200) | st.integers(0, len(damaged) - 4)
    changes = data.draw(st.dictionaries(offsets, st.sampled_from(EDGES), min_size=1, max_size=3))
    note(changes)
    for offset, value in changes.items():
        struct.pack_into("<I", damaged, offset, value)
    with suppress(CorpuscleError):
        use(opened(damaged))


@pytest.mark.parametrize(
    ("name", "offset", "replacement", "message"),
    [
        ("probing.bin", 49, b"4", "format version 4, and only version 5"),
        ("probing.bin", 34, b"incomplete\n", "never finished"),
        ("probing.bin", 60, struct.pack(">f", 1), "big-endian"),
        ("probing.bin", 76, 1, "old 32-bit format"),
        ("probing.bin", 88, 21, "order 21"),
        ("probing.bin", 88, 0, "order is under 2"),
        ("probing.bin", 92, struct.pack("<f", 1e30), "cut short"),
        ("probing.bin", 92, 0x7FC00000, "multiplier"),
        ("probing.bin", 96, 6, "model type 6"),
        ("probing.bin", 104, 3, "probing version 3"),
        ("probing.bin", 108, 2**30, "cut short"),
        ("probing.bin", 116, 3, "damaged"),
        ("trie.bin", 104, 0, "trie version 0"),
        ("trie.bin", 116, 3, "damaged"),
        ("trie.bin", len(SEEDS["trie.bin"]) - 2, b"?", "words do not match"),
        ("plain.bin", 0, struct.pack(">I", 793712314), "big-endian"),
        ("plain.bin", 4, 13, "version 13"),
        ("plain.bin", 8, 2**16, "does not fit"),
        ("plain.bin", 8, 2**30, "more than 65536 dimensions"),
        ("plain.bin", 28, 2**30, "n-grams longer"),
        ("plain.bin", 32, 9, "loss 9"),
        ("plain.bin", 36, 2, "word vectors"),
        ("plain.bin", 40, 0, "no buckets"),
        ("plain.bin", 64, struct.pack("<3I", 2**31, 2**31 - 5, 5), "damaged"),
        ("pruned.ftz", 40, 2**31 - 1, "pruned from over"),
        ("pruned.ftz", 84, 2**31, "cut short"),
        ("model.crfsuite", 12, 101, "version 101"),
        ("model.crfsuite", 12, struct.pack(">I", 100), "big-endian"),
        ("model.crfsuite", 20, 2**31, "number of its names"),
        ("model.crfsuite", 28, 2**31, "cut short"),
        ("model.crfsuite", 68, 99, "a weight"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_false_header_is_named(name, offset, replacement, message):
    with pytest.raises(ModelError, match=f"^m: .*{message}"):
        opened(patched(name, offset, replacement))


def test_a_hash_table_without_a_free_bucket_does_not_hang():
    data = SEEDS["probing.bin"]
    trigrams = struct.unpack_from("<Q", data, 124)[0]
    size, words = 12 * int(1.5 * trigrams), data.rindex(b"<unk>\0")
    with pytest.raises(ModelError, match="full"):
        opened(patched("probing.bin", words - size, b"\1" * size)).score("a b c")
