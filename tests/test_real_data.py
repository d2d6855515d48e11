"""Results on public corpora. The expected figures are those of KenLM 0.3.0 and of python-crfsuite."""

import gzip
import math

import pytest

from corpuscle import CRF, Segmenter
from support import load_quietly, train

ARPA_PERPLEXITIES = {
    "lmplz-3gram": 368.542,
    "lmplz-3gram-pruned": 391.844,
    "irstlm-3gram": 248.189,
    "irstlm-3gram-pruned": 209.416,
}


@pytest.mark.parametrize(("order", "expected"), [(3, 148.281), (5, 141.186)])
def test_perplexity_is_kenlms(data, order, expected):
    def text(split):
        return (
            gzip.decompress((data / f"lm-small/{split}.txt.gz").read_bytes()).decode().replace("<unk>", "UNK")
        )

    assert train(text("train"), order=order).evaluate(text("test")).perplexity == pytest.approx(
        expected, abs=1e-3
    )


def test_arpa_files_of_other_tools(data):
    models = {path.name.removesuffix(".arpa.gz"): load_quietly(path) for path in data.glob("arpa/*.arpa.gz")}
    perplexities = {
        name: model.evaluate(data / "arpa/sample-test.txt.gz").perplexity for name, model in models.items()
    }
    assert all(map(math.isfinite, perplexities.values()))
    assert {name: perplexities[name] for name in ARPA_PERPLEXITIES} == pytest.approx(
        ARPA_PERPLEXITIES, abs=1e-3
    )


@pytest.mark.filterwarnings("ignore:2 token.*I-LST")
def test_chunking_has_crfsuites_features_and_objective(data):
    options = {"all_possible_states": False, "all_possible_transitions": False, "scheme": "none", "c2": 1}
    crf = CRF(template=data / "conll2000/template.txt.gz", **options).fit(data / "conll2000/train.txt.gz")
    assert crf.info()["parameters"] == 653_566
    assert crf.info()["objective"] == pytest.approx(13191.65, rel=1e-3)
    assert crf.evaluate(data / "conll2000/test.txt.gz").f1 == pytest.approx(93.37, abs=0.1)


def test_segmenting_beats_a_character_crfsuite(data):
    assert Segmenter().fit(data / "zh-gsd/train.txt.gz").evaluate(data / "zh-gsd/test.txt.gz").f1 > 91.37
