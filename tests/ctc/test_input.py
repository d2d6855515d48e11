"""Logits, labels and references, as toolkits save them and with mistakes."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from corpuscle import CorpuscleWarning, CTCDecoder, InputError
from speech import LABELS, SENTENCES, heard, recordings
from support import write

FRAMES = heard(SENTENCES[0])
COLUMNS = {label: column for column, label in reversed(list(enumerate(LABELS)))}


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f4", np.longdouble])
def test_logits_and_probabilities_give_the_same_words(decoder, dtype):
    shifts = np.linspace(-20, 20, len(FRAMES))[:, None]
    padded = np.concatenate([FRAMES, np.full((3, 32), -100), np.zeros((3, 32))])
    masked = np.where(FRAMES < -10, -np.inf, FRAMES)
    for frames in (FRAMES, np.exp(FRAMES), FRAMES + shifts, FRAMES[None], padded, masked):
        assert decoder.decode(frames.astype(dtype)) == SENTENCES[0]
    assert decoder.decode(np.asfortranarray(FRAMES.astype(dtype))) == SENTENCES[0]


def test_no_frames_give_no_words(decoder):
    assert decoder.decode_batch([FRAMES[:0], [], np.zeros((1, 0, 32))]) == ["", "", ""]
    assert decoder.transcribe(FRAMES[:0]).words == []
    assert decoder.decode_batch([]) == []


def with_value(value):
    frames = FRAMES.copy()
    frames[7, 3] = value
    return frames


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (with_value(np.nan), "frame 7 has NaN"),
        (with_value(np.inf), "frame 7 has an infinite score"),
        (FRAMES.T, "seems transposed"),
        (FRAMES[:32].T, "seems transposed"),
        (FRAMES[:, :30], "has 30 labels in each frame, but the decoder has 32"),
        (FRAMES.argmax(1), "holds int64"),
        (np.stack([FRAMES, FRAMES]), "that is a batch"),
    ],
)
def test_a_bad_array_is_named_with_its_utterance(decoder, frames, message):
    np.savez("logits.npz", good=FRAMES, bad=frames)
    for logits in ("logits.npz", {"good": FRAMES, "bad": frames}):
        with pytest.raises(InputError, match=f"utterance bad.*{message}"):
            decoder.decode_batch(logits)
    with pytest.raises(InputError, match=message):
        decoder.stream().feed(frames)


def test_archives_and_folders_give_the_same_lines(decoder):
    logits, references = recordings(SENTENCES[:3])
    np.savez_compressed("all.npz", **logits)
    write("all.npz.gz", gzip.compress(Path("all.npz").read_bytes()))
    Path("folder/z").mkdir(parents=True)
    np.save("folder/u0.npy", logits["u0"])
    np.savez("folder/u1.npz", logits["u1"])
    np.save("folder/z/u2.npy", logits["u2"])
    write("folder/._u0.npy", "junk")
    write("folder/notes.txt", "junk")
    expected = "".join(f"{key}\t{text}\n" for key, text in references.items()).encode()
    for source in (logits, Path("all.npz"), "all.npz.gz", "folder"):
        assert b"".join(decoder.run(source)) == expected
    with pytest.raises(InputError, match="two utterances have the id u0"):
        decoder.decode_batch(["folder", "all.npz"])


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_bad_files_are_refused_and_never_unpickled(decoder):
    np.savez("objects.npz", u=np.array([Trap()]))
    np.save("objects.npy", {"u": Trap()})
    np.savez("whole.npz", u=FRAMES)
    whole = Path("whole.npz").read_bytes()
    write("cut.npz", whole[:900])
    write("flipped.npz", whole[:900] + b"flip" + whole[904:])
    write("text.npz", "u\thello\n")
    Path("empty").mkdir()
    for name, message in {
        "objects.npz": "objects.npz: u holds pickled objects",
        "objects.npy": "holds pickled objects",
        "cut.npz": "cut short, damaged",
        "flipped.npz": "cut short, damaged",
        "text.npz": "neither .npz nor .npy",
        "empty": "has no .npy",
    }.items():
        with pytest.raises(InputError, match=message):
            decoder.decode_batch(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COLUMNS),
        json.dumps(LABELS, indent=1),
        json.dumps({"labels": LABELS, "is_bpe": False}),
        "\ufeff" + "\r\n".join(LABELS) + "\r\n\r\n",
        "\n".join(LABELS).replace("|", " "),
        "".join(f"{label} {column}\n" for label, column in COLUMNS.items()) + "#0 32\n#1 33\n",
        "".join(f"{label}\t{-column / 2:g}\n" for column, label in enumerate(LABELS)),
    ],
)
def test_each_file_of_labels(text):
    assert CTCDecoder(write("labels", text)).decode(FRAMES) == CTCDecoder(LABELS).decode(FRAMES)


def test_a_folder_of_transformers_has_added_labels_up_to_the_size_of_the_model():
    write("vocab.json", json.dumps({"<pad>": 0, "a": 1}))
    write("added_tokens.json", json.dumps({"</s>": 3, "<s>": 2}))
    assert CTCDecoder(Path()).info()["labels"] == 4
    write("config.json", json.dumps({"vocab_size": 2}))
    assert CTCDecoder(Path()).info()["labels"] == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 0, "b": 2}', "gives 'b' the column 2, where 1 is due"),
        ('{"eng": {"a": 0}}', "a vocabulary for each language"),
        ('{"a": 0,', "not valid JSON"),
        ("", "has no labels"),
        ("some running text\nand more of it\n", "is no list of labels"),
    ],
)
def test_bad_labels(text, message):
    with pytest.raises(InputError, match=message):
        CTCDecoder(write("labels", text)).fit()


def test_references_must_cover_the_utterances(decoder):
    logits, references = recordings(SENTENCES[:3])
    with pytest.raises(InputError, match=r"1 utterance\(s\) have no reference: u2"):
        decoder.evaluate(logits, write("references", ["u0\ta", "u1\tb"]))
    with pytest.raises(InputError, match="have no ids"):
        decoder.evaluate(list(logits.values()), SENTENCES[:2])
    with pytest.warns(CorpuscleWarning, match="that have no logits: more"):
        assert decoder.evaluate(logits, references | {"more": "words"}).wer == 0
