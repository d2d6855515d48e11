import pickle
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import Converter, CorpuscleWarning, InputError, OptionError, TextFile, load
from support import PAIRS, quietly, saved, train, write

KANA = ["ねこははしをわたる。", "わたしははしでたべる。"]
TEXTS = ["猫は橋を渡る。", "私は箸で食べる。"]
WORDS = [" ".join(token.split("_")[0] for token in line.split()) for line in PAIRS]


def fit(pairs=PAIRS, lm="ngram", **options):
    with quietly():
        return Converter(lm, **options).fit(pairs)


@pytest.fixture(scope="module")
def converter():
    return fit()


@pytest.mark.parametrize("lm", ["ngram", "class", "maxent", "words", "chars"])
def test_the_context_decides_under_any_language_model(lm):
    fitted = {
        "words": train(WORDS),
        "chars": train([line.replace(" ", "") for line in WORDS], tokenize="chars"),
    }
    model = fit(lm=fitted.get(lm, lm), threads=3)
    assert saved(model) == saved(fit(lm=fitted.get(lm, lm), threads=1))
    for copy in (model, load("saved.model"), pickle.loads(pickle.dumps(model))):
        assert copy.convert_batch(KANA) == TEXTS
        assert copy.convert("ぬＸ 漢") in ("ぬＸ 漢", "ヌＸ 漢")


def test_a_given_model_is_the_one_that_decides():
    for word in ("橋", "箸"):
        assert fit(lm=train([word] * 50, order=2)).convert("はし") == word


def test_every_script_reads_alike(converter):
    forms = ["ぱんをたべる。", "パンヲタベル。", "ﾊﾟﾝｦﾀﾍﾞﾙ｡", "は\u309aんをたへ\u3099る。"]
    assert converter.convert("\n".join(forms)).split("\n") == ["パンを食べる。"] * 4


def test_new_words_are_spelled_from_the_parts_of_known_ones(converter):
    assert "発生だ" in [text for text, _ in converter.candidates("はっせいだ", 20)]
    assert converter.convert("ねっとだ") == "ネットだ"


@given(st.text("ねこはしをぬーっA1 \t漢<>_", max_size=12), st.integers(1, 9))
def test_candidates_differ_fall_in_score_and_read_as_the_input(converter, kana, nbest):
    readings = {"猫": "ねこ", "橋": "はし", "箸": "はし", "発": "はっ"} | {
        chr(ord(hiragana) + 0x60): hiragana for hiragana in "ねこはしをぬっ"
    }
    texts, scores = zip(*converter.candidates(kana, nbest), strict=True)
    assert len(set(texts)) == len(texts) <= nbest
    assert list(scores) == sorted(scores, reverse=True)
    assert {text.translate(str.maketrans(readings)) for text in texts} == {kana}


def test_a_long_line_is_converted_in_parts(converter):
    first, second = converter.candidates(KANA[0] * 300, 2)
    assert first.text == converter.convert(KANA[0] * 300) == TEXTS[0] * 300 != second.text
    assert len(converter.convert("ぬ" * 2500)) == 2500


def test_evaluation_counts_edits(converter):
    scores = converter.evaluate([PAIRS[0], "", "ネコ_ねこ は_は 橋_はし を_を 渡る_わたる 。_。"])
    assert scores == (100 * 2 / 15, 50, 2, 15, 2)


@pytest.mark.parametrize("token", ["猫", "猫_", "_ねこ"])
def test_a_malformed_token_is_named_or_skipped(converter, token):
    path = write("pairs", [*PAIRS[:2], f"私_わたし {token}", *PAIRS[2:]])
    for call in (Converter().fit, converter.evaluate):
        with pytest.raises(InputError, match=f'pairs, line 3: "{token}" is not a word and its reading'):
            call(path)
    with pytest.warns(CorpuscleWarning) as caught:
        assert saved(Converter().fit(TextFile(path, errors="skip"))) == saved(converter)
    assert "skipped 1 line" in str(caught[0].message)


def test_odd_words_are_words():
    model = fit(["\u3000_くうはく <s>_かいし </s>_おわり a_b_えーびー"] * 9)
    assert model.convert("くうはくかいしおわりえーびー") == "\u3000<s></s>a_b"


def test_bad_options_and_texts(converter, model):
    for options, message in [
        ({"lm": "big"}, "one of"),
        ({"lm": model, "order": 2}, "own order"),
        ({"order": 30}, "order"),
    ]:
        with pytest.raises(OptionError, match=message):
            fit(**options)
    with pytest.raises(InputError, match="no text to train on"):
        fit([""])
    with pytest.raises(OptionError, match="from 1 to 1,000"):
        converter.candidates("あ", 10**6)


def test_a_model_of_other_words_is_warned_of(model):
    with pytest.warns(CorpuscleWarning, match="knows only 0% of the words"):
        Converter(model).fit(PAIRS)


@pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
@pytest.mark.parametrize("kind", ["ngram", "class"])
def test_max_params_bounds_the_language_models(kind):
    rng = random.Random(0)
    words = [
        f"{chr(0x5400 + number)}_{chr(0x304B + number % 20)}{chr(0x304B + number // 20)}"
        for number in range(60)
    ]
    text = [" ".join(rng.choices(words, k=8)) for _ in range(500)]
    small, larger = (Converter(kind, max_params=size).fit(text).info()["parameters"] for size in (1000, 2000))
    # The dictionary counts too, with at most five entries for each word.
    assert small <= 1000 + 5 * len(words)
    assert small <= larger <= 2000 + 5 * len(words)
    with pytest.raises(OptionError, match=r"alone need \d+ parameters; raise max_params"):
        Converter(kind, max_params=10).fit(text)
    with pytest.raises(OptionError, match="only ngram and class"):
        Converter("maxent", max_params=1000).fit(text)
