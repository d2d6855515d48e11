"""The stand-in for pyctcdecode: beside the real one, and under transformers."""

import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from corpuscle import CorpuscleWarning, OptionError
from corpuscle.compat import pyctcdecode
from speech import LABELS, SENTENCES, frames_of, heard, letters
from support import train

MISHEARD = frames_of(*letters("the cook cuts the s"), {"A": 0.3, "O": 0.7}, *"UCE")
RIGHT = "THE COOK CUTS THE SAUCE"


@pytest.fixture(autouse=True)
def _arpa_file():
    train(list(map(str.upper, SENTENCES)), order=3).export("lm.arpa")


@pytest.fixture
def real():
    pytest.importorskip("kenlm", reason="needs make peers")
    return pytest.importorskip("pyctcdecode", reason="needs make peers")


@pytest.mark.parametrize(
    "labels", [LABELS, [*"_ ab"], [*"ab|"], ["[UNK]", "▁a", "b", "<s>"], ["[PAD]", "[UNK]", "a", "##b"]]
)
def test_labels_are_kept_as_pyctcdecode_keeps_them(real, labels):
    assert pyctcdecode.Alphabet.build_alphabet(labels).dumps() == real.Alphabet.build_alphabet(labels).dumps()


def test_beams_are_those_of_pyctcdecode(real):
    frames = heard(SENTENCES[1], mistakes=0)
    ours, theirs = (module.build_ctcdecoder(LABELS, "lm.arpa") for module in (pyctcdecode, real))
    (text, _, words, acoustic, score), expected = ours.decode_beams(frames)[0], theirs.decode_beams(frames)[0]
    assert (text, words) == (expected[0], expected[2])
    assert (acoustic, score) == pytest.approx(expected[3:], abs=0.01)


def test_each_reads_the_folder_of_the_other(real):
    for writer, reader in ((real, pyctcdecode), (pyctcdecode, real)):
        Path(writer.__name__).mkdir()
        writer.build_ctcdecoder(LABELS, "lm.arpa", alpha=0.7).save_to_dir(writer.__name__)
        decoder = reader.BeamSearchDecoderCTC.load_from_dir(writer.__name__)
        assert (decoder.decode(MISHEARD), decoder._language_model.alpha) == (RIGHT, 0.7)


def test_each_argument_counts():
    decoder = pickle.loads(pickle.dumps(pyctcdecode.build_ctcdecoder(LABELS, "lm.arpa")))
    assert decoder.decode_batch(None, [MISHEARD] * 2) == [RIGHT] * 2
    assert decoder.decode(MISHEARD, token_min_logp=-0.1).endswith("SOUCE")
    assert decoder.decode(MISHEARD, hotwords={"SOUCE"}, hotword_weight=20).endswith("SOUCE")
    assert len(decoder.decode_beams(MISHEARD, beam_prune_logp=-30)) == 2
    assert len(decoder.decode_beams(MISHEARD, beam_prune_logp=-30, prune_history=True)) == 1
    assert len(decoder.decode_beams_batch(None, [MISHEARD], beam_prune_logp=-1)[0]) == 1
    decoder.reset_params(alpha=0)
    assert decoder.decode(MISHEARD).endswith("SOUCE")
    with pytest.raises(OptionError, match="stream"):
        decoder.decode(MISHEARD, lm_start_state=object())
    with pytest.warns(CorpuscleWarning, match="all count as known"):
        pyctcdecode.build_ctcdecoder(LABELS, "lm.arpa", ["COOK"])


UNDER_TRANSFORMERS = """
import json
from pathlib import Path

from corpuscle.compat import pyctcdecode

pyctcdecode.install()

import numpy as np
from transformers import Wav2Vec2CTCTokenizer, Wav2Vec2FeatureExtractor, Wav2Vec2ProcessorWithLM

from speech import LABELS, SENTENCES, heard

Path("vocab.json").write_text(json.dumps({label: column for column, label in enumerate(LABELS)}))
decoder = pyctcdecode.build_ctcdecoder(LABELS, "lm.arpa")
made = Wav2Vec2ProcessorWithLM(Wav2Vec2FeatureExtractor(), Wav2Vec2CTCTokenizer("vocab.json"), decoder)
made.save_pretrained("saved")
processor = Wav2Vec2ProcessorWithLM.from_pretrained("saved", alpha=0.6)
assert isinstance(processor.decoder, pyctcdecode.BeamSearchDecoderCTC)
assert processor.language_model.alpha == 0.6

texts = [text.upper() for text in SENTENCES[:2]]
batch = np.full((2, 70, len(LABELS)), -100, "f4")
for row, frames in zip(batch, map(heard, texts)):
    row[: len(frames)] = frames
assert processor.batch_decode(batch).text == texts
assert processor.batch_decode(batch, alpha=0).text != texts
found = processor.decode(batch[0], alpha=0.5, hotwords=["COOK"], output_word_offsets=True, n_best=2)
assert found.text[0] == texts[0] != found.text[1]
assert found.word_offsets[0][1] == {"word": "COOK", "start_offset": 8, "end_offset": 15}
"""


@pytest.mark.skipif(not find_spec("transformers"), reason="needs make peers")
def test_the_processor_of_transformers_runs_on_it():
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent.parent), "HF_HUB_OFFLINE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", UNDER_TRANSFORMERS], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
