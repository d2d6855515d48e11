import json
import pickle
import shutil
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle.compat import kenlm as stand_in
from support import corpora, prose, train, write

marked = st.lists(st.sampled_from([*"aabbcz", "<s>", "</s>", "<unk>", "\n", "\t"]), max_size=9).map(" ".join)
DECODE = """
import json, sys
import numpy as np
if sys.argv[1] == "stand-in":
    import corpuscle.compat.kenlm
    sys.modules["kenlm"] = corpuscle.compat.kenlm
import pyctcdecode

labels, rng, transcripts = ["", " ", *"w0123456789"], np.random.default_rng(0), []
decoder = pyctcdecode.build_ctcdecoder(labels, sys.argv[2] or None, alpha=0.8)
for text in sys.argv[3:]:
    frames = [index for character in text for index in (labels.index(character), 0)]
    logits = rng.normal(size=(len(frames), len(labels))) + 3.5 * np.eye(len(labels))[frames]
    transcripts.append(decoder.decode(logits, beam_width=20))
print(json.dumps(transcripts))
"""


@given(corpora, st.lists(marked, max_size=5), st.integers(2, 5), st.booleans(), st.booleans())
def test_the_real_module_agrees(corpus, texts, order, bos, eos):
    real = pytest.importorskip("kenlm")
    train(corpus, order=order).export("m.arpa")
    numbers, names = [], []
    for module in (stand_in, real):
        config = module.Config()
        config.show_progress, config.arpa_complain = False, module.ARPALoadComplain.NONE
        model, states = module.Model("m.arpa", config), [module.State()]
        values = [model.order, *(word in model for word in ("a", b"b", "z", "<s>", "</s>", "<unk>"))]
        for text in texts + corpus[:2]:
            values += [
                model.score(text, bos, eos),
                *(value for row in model.full_scores(text, bos, eos) for value in row),
            ]
            (model.BeginSentenceWrite if bos else model.NullContextWrite)(states[-1])
            for word in text.split():
                states.append(module.State())
                full = model.BaseFullScore(states[-2], word, states[-1])
                values += [
                    full.log_prob,
                    full.ngram_length,
                    full.oov,
                    model.BaseScore(states[-2], word, module.State()),
                ]
        numbers.append([*map(float, values), model.perplexity(corpus[0]), len(set(states))])
        names.append((model.path, repr(model)))
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-5)
    assert names[0] == names[1]


@pytest.mark.skipif(not shutil.which("lmplz"), reason="lmplz is not on the path")
@pytest.mark.parametrize(("order", "min_count"), [(2, 1), (4, 1), (4, 2)])
def test_lmplz_estimates_the_same_model(lines, order, min_count):
    options = f"-o {order} -S 50M -T . --prune 0 {min_count - 1} --text {write('text', lines)} --arpa m.arpa"
    subprocess.run(["lmplz", *options.split()], check=True, capture_output=True)
    model, texts = train(lines, order=order, min_count=[1, min_count]), prose(100, seed=1)
    assert model.score_batch(texts) == pytest.approx(
        list(map(stand_in.Model("m.arpa").score, texts)), rel=1e-3
    )


def test_pyctcdecode_gives_the_same_transcripts(model):
    pytest.importorskip("kenlm")
    pytest.importorskip("pyctcdecode")
    model.export("m.arpa")
    texts = [text for text in prose(200, seed=1) if "-" not in text][:12]

    def decode(module, path):
        return json.loads(subprocess.check_output([sys.executable, "-c", DECODE, module, path, *texts]))

    assert decode("stand-in", "m.arpa") == decode("real", "m.arpa") != decode("real", "")


def test_it_opens_corpuscle_models_and_pickles(model, model_file):
    again, state = pickle.loads(pickle.dumps(stand_in.LanguageModel(bytes(model_file)))), stand_in.State()
    again.BeginSentenceWrite(state)
    steps = [again.BaseScore(state, word, state) for word in ("w1", "w2", "</s>")]
    assert again.score(b"w1 w2") == model.score("w1 w2") == pytest.approx(sum(steps))


def test_a_model_that_does_not_load_is_an_os_error():
    for path in ("missing", write("text", "a b")):
        with pytest.raises(OSError, match=str(path)):
            stand_in.Model(path)
