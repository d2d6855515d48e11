"""`normalize` and `pieces`, against SentencePiece and datatrove themselves."""

import json
import math
import pickle
import re
import shutil
import subprocess
import sys
import unicodedata
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import (
    ClassModel,
    CorpuscleWarning,
    InputError,
    MaxentModel,
    MixtureModel,
    ModelError,
    NgramModel,
    OptionError,
    SentenceModel,
    Translator,
    load,
)
from pieces import SCRIPTS, mixed_texts, piece_model, processor
from support import quietly, saved, train, write

VARIANTS = {
    "unigram": {},
    "bpe": {"model_type": "bpe"},
    "characters": {"model_type": "char"},
    "bytes": {"byte_fallback": True, "vocab_size": 1100},
    "as Llama": {
        "model_type": "bpe",
        "byte_fallback": True,
        "vocab_size": 1100,
        "normalization_rule_name": "identity",
        "remove_extra_whitespaces": False,
        "allow_whitespace_only_pieces": True,
    },
    "no rules": {"normalization_rule_name": "identity"},
    "case folding": {"normalization_rule_name": "nmt_nfkc_cf"},
    "across words": {"split_by_whitespace": False},
    "suffix": {"treat_whitespace_as_suffix": True},
    "no prefix": {"add_dummy_prefix": False},
    "symbols": {"user_defined_symbols": "ＡＢ,cat,--,<x>"},
    "bpe symbols": {"model_type": "bpe", "user_defined_symbols": "ＡＢ,cat,--,<x>"},
}
raw_texts = st.lists(
    st.sampled_from([*" ".join(SCRIPTS).split(" "), *"    .-0"]) | st.text(max_size=3), max_size=12
).map("".join)


@cache
def model_of(variant):
    return train(mixed_texts(50), order=1, pieces=piece_model(**VARIANTS[variant]))


def tokens(model, text):
    return [score.word for score in model.score_words(text)[:-1]]


def their_pieces(model, text):
    """As KenLM gets them: joined, and split at ASCII white space."""
    return [
        piece.decode()
        for piece in " ".join(processor(model.pieces).encode(text, out_type=str)).encode().split()
    ]


def one_line(text):
    return re.sub("[\r\n]", "\t", text)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_pieces_are_those_of_sentencepiece(variant):
    model = model_of(variant)
    # The last text is so long that SentencePiece resets its sum of scores.
    texts = [*SCRIPTS, *mixed_texts(100, seed=1), " ".join(mixed_texts(1500, seed=2))]
    for text in map(one_line, texts):
        assert tokens(model, text) == their_pieces(model, text)


@given(st.sampled_from(list(VARIANTS)), raw_texts.map(one_line))
def test_any_text_has_the_pieces_of_sentencepiece(variant, text):
    assert tokens(model_of(variant), text) == their_pieces(model_of(variant), text)


def test_a_rule_of_the_users_may_span_a_space():
    rules = write("rules.tsv", "61 20 62\t63\n").resolve()
    model = train(["a b"], order=1, pieces=piece_model(normalization_rule_tsv=str(rules)))
    assert "".join(tokens(model, "a b a")) == "▁c▁a"


@pytest.fixture(scope="module")
def datatrove():
    perplexity = pytest.importorskip("datatrove.utils.perplexity", reason="`make peers` installs it")
    return perplexity.KenlmModel("", "")


def ccnet_normalized(text, datatrove):
    """CCNet's steps in its order. Datatrove has its last two from there."""
    decomposed = unicodedata.normalize("NFD", text.strip().lower())
    zeroed = re.sub(r"\d", "0", "".join(each for each in decomposed if unicodedata.category(each) != "Mn"))
    return datatrove.remove_non_printing_char(datatrove.replace_unicode_punct(zeroed))


@pytest.mark.parametrize("rules", ["ccnet", "datatrove"])
def test_every_character_is_normalised_as_in_the_pipeline(rules, datatrove):
    model = train(["a"], order=1, tokenize="chars", normalize=rules)
    theirs = datatrove.normalize if rules == "datatrove" else lambda text: ccnet_normalized(text, datatrove)
    # Unicode 16 made this mark a spacing one.
    known = [
        character
        for character in map(chr, range(sys.maxunicode + 1))
        if unicodedata.category(character) not in ("Cn", "Cs", "Co") and character != "\U0001171e"
    ]
    runs = [" ".join(known[start : start + 50]) for start in range(0, len(known), 50)]
    for text in [*SCRIPTS, *mixed_texts(300), *runs]:
        assert "".join(tokens(model, text)) == theirs(text) or not theirs(text).strip()


@pytest.mark.parametrize("structure", ["probing", "trie"])
def test_a_kenlm_file_gives_datatroves_figure_in_every_command(structure, datatrove, command):
    kenlm = pytest.importorskip("kenlm")
    build_binary = shutil.which("build_binary") or pytest.skip("`make kenlm-programs` builds it")
    datatrove.tokenizer._model = processor(piece_model())
    prepared = [datatrove.tokenizer.tokenize(datatrove.normalize(text)) for text in mixed_texts(500)]
    train(prepared, order=3).save("theirs.arpa")
    subprocess.run([build_binary, structure, "theirs.arpa", "theirs.bin"], check=True, capture_output=True)
    datatrove._model = kenlm.Model("theirs.bin")
    write("sp.model", piece_model())
    command("lm", "compile", "theirs.bin", "--pieces", "sp.model", "--normalize", "datatrove", "-o", "ours")
    Path("sp.model").unlink()
    texts = [*SCRIPTS, *mixed_texts(100, seed=3, words=400)]
    texts = [text for text in texts if datatrove.tokenizer.tokenize(datatrove.normalize(text))]
    # The last digit may round the other way.
    expected = pytest.approx(list(map(datatrove.get_perplexity, texts)), abs=0.11, rel=1e-5)
    assert load("ours").perplexity_batch(texts).tolist() == expected
    write("in.jsonl", [json.dumps({"text": text}) for text in texts])
    for verb, flag in (("run", "--perplexity"), ("filter", "--scores")):
        command("lm", verb, "ours", "in.jsonl", flag, "-o", "figures")
        assert list(map(float, Path("figures").read_text().split())) == expected
    command("curate", "in.jsonl", "--score", "figure=ours", "-o", "out")
    assert [json.loads(line)["figure"] for line in Path("out/in.jsonl").read_bytes().splitlines()] == expected


@pytest.mark.parametrize(
    "make",
    [
        lambda **steps: NgramModel(order=2, **steps),
        lambda **steps: ClassModel(order=2, **steps),
        lambda **steps: MaxentModel(order=2, strength=1.0, **steps),
        lambda **steps: SentenceModel(order=2, samples=300, features=["length"], **steps),
    ],
)
def test_every_kind_trains_on_raw_text_as_on_prepared_text_and_keeps_its_steps(make):
    steps = {"normalize": "ccnet", "pieces": write("sp.model", piece_model())}
    texts = mixed_texts(150, words=8)
    cutter = train(texts, order=1, **steps)
    texts = [text for text in texts if tokens(cutter, text)]
    prepared = [" ".join(tokens(cutter, text)) for text in texts]
    with quietly():
        model, plain = make(**steps).fit(texts), make().fit(prepared)
    model.save("model")
    for same in (model, load("model"), pickle.loads(pickle.dumps(model))):
        assert same.score_batch(texts).tolist() == pytest.approx(plain.score_batch(prepared).tolist())
        assert (same.info()["normalize"], same.info()["pieces"]) == ("ccnet", len(processor(piece_model())))


def test_records_and_strings_train_the_same_model_and_so_do_the_options_of_a_loaded_one():
    texts = mixed_texts(100)
    model = train(texts, order=2, normalize="datatrove", pieces=piece_model())
    first = saved(model)
    records = write("in.jsonl", [json.dumps({"text": text}) for text in texts])
    assert saved(train(records, **load("saved.model").get_params()), "again") == first


def test_models_that_are_made_from_one_keep_its_steps():
    texts = mixed_texts(200)
    model = train(texts, order=3, normalize="datatrove", pieces=piece_model())
    mixture = MixtureModel([model, model.prune(max_params=2000)]).fit(texts[:20])
    for derived in (model.compile("compact"), model.prune(threshold=1e-4), mixture, mixture.flatten()):
        derived.save("derived")
        assert tokens(load("derived"), SCRIPTS[0]) == tokens(model, SCRIPTS[0])
    assert model.next_words("THE 7") == model.next_words("the 0")
    assert not any("▁" in sentence for sentence in model.sample(20))
    with pytest.warns(CorpuscleWarning, match="cannot hold normalize and pieces"):
        model.export("model.arpa")
    again = load("model.arpa").compile(normalize="datatrove").compile(pieces=piece_model())
    assert again.score(texts[0]) == pytest.approx(model.score(texts[0]), abs=1e-3)


def test_without_normalising_each_line_is_a_sentence():
    model = model_of("unigram")
    assert model.score("the cats\ncost") == pytest.approx(model.score("the cats") + model.score("cost"))
    assert math.isnan(model.perplexity(" \n"))


def test_steps_that_do_not_fit_the_model_are_refused(model):
    unigram = model_of("unigram")
    with pytest.raises(OptionError, match="none of its words has the mark"):
        model.compile(pieces=piece_model())
    with pytest.raises(OptionError, match="none of its words has the mark"):
        train(["the cat\t2"], counts=True, pieces=piece_model())
    with pytest.raises(OptionError, match="not among them"):
        unigram.compile(pieces=piece_model(model_type="bpe"))
    with pytest.raises(OptionError, match="makes the tokens"):
        train(["a"], pieces=piece_model(), lowercase=True)
    with pytest.raises(InputError, match="split text differently"):
        MixtureModel([unigram, model_of("bpe")], weights=[1, 1]).fit()
    with pytest.raises(InputError, match="split text differently"):
        unigram.filter_measures(["a"], against=model_of("bpe"))
    with pytest.raises(ModelError, match="plain words"):
        Translator(lm=unigram).fit(["a"], ["b"])
    with pytest.raises(ModelError, match="whole words"):
        train(["a"], pieces=piece_model(model_type="word"))


def test_a_file_that_is_no_whole_sentencepiece_model_is_named():
    for contents in (b"", b"<unk>\t0\n", piece_model()[:-1], piece_model()[:2000]):
        with pytest.raises(ModelError, match=r"sp\.model: this is not a whole SentencePiece model"):
            train(["a"], pieces=write("sp.model", contents))


@given(
    st.lists(st.tuples(st.floats(0, 1, exclude_max=True), st.integers(0, 255)), max_size=30), st.booleans()
)
def test_a_damaged_sentencepiece_model_is_refused_or_works(changes, in_pieces):
    contents = bytearray(piece_model())
    for place, byte in changes:
        contents[int(place * (3000 if in_pieces else len(contents)))] = byte
    try:
        model = train(SCRIPTS, order=1, pieces=bytes(contents))
    except ModelError:
        return
    assert model.score(SCRIPTS[0]) < 0
