"""What the search finds. Its slow twin, which sums over every alignment, is in the core."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corpuscle
from corpuscle import CorpuscleWarning, CTCDecoder, InputError, OptionError
from kinds import golden
from speech import LABELS, SENTENCES, frames_of, heard, letters, recordings
from support import quietly, saved, train

MISHEARD = frames_of(*letters("the cook cuts the s"), {"A": 0.3, "O": 0.7}, *"UCE")


def test_a_language_model_mends_what_was_misheard(decoder):
    assert CTCDecoder(LABELS).decode(MISHEARD) == "THE COOK CUTS THE SOUCE"
    assert decoder.decode(MISHEARD) == "the cook cuts the sauce"


def test_an_unknown_word_that_was_heard_well_comes_through(decoder):
    assert decoder.decode(heard("the cook cuts the quinces", mistakes=0)) == "the cook cuts the quinces"


def test_every_kind_of_language_model_serves_and_is_saved_inside(lm):
    lm.export("lm.arpa")
    with quietly():
        models = [
            corpuscle.ClassModel().fit(SENTENCES),
            corpuscle.MaxentModel().fit(SENTENCES),
            corpuscle.MixtureModel([lm, train(SENTENCES, order=1)]).fit(SENTENCES),
            corpuscle.load("lm.arpa"),
            lm.compile("compact"),
        ]
    for model in models:
        CTCDecoder(LABELS, model).save("decoder")
        assert corpuscle.load("decoder").decode(MISHEARD) == "THE COOK CUTS THE SAUCE"
    with pytest.raises(OptionError, match="whole-sentence model"):
        CTCDecoder(LABELS, golden("v1-sentence")).fit()


@pytest.mark.parametrize(
    ("labels", "blank", "sounds"),
    [
        (["▁the", "▁s", "a", "o", "uce", "▁", "<blk>"], 6, ["▁the", "▁s", {"a": 0.3, "o": 0.7}, "uce"]),
        (["the", "s", "[PAD]", "##a", "##o", "##uce"], 2, ["the", "s", {"##a": 0.3, "##o": 0.7}, "##uce"]),
        (["the", "s@@", "a@@", "o@@", "uce"], 5, ["the", "s@@", {"a@@": 0.3, "o@@": 0.7}, "uce"]),
        ([*" theasouc"], 9, [*"the s", {"a": 0.3, "o": 0.7}, *"uce"]),
        (["-", *"|THEASOUC"], 0, [*"THE|S", {"A": 0.3, "O": 0.7}, *"UCE"]),
    ],
)
def test_each_convention_of_labels(labels, blank, sounds):
    frames = frames_of(*sounds, labels=labels, blank=blank)
    decoder = CTCDecoder(labels, train(["the sauce"] * 3, order=2), lowercase=True, lm_weight=1)
    words = decoder.transcribe(frames).words
    assert [word.word for word in words] == ["the", "sauce"]
    assert (words[0].start, words[1].end) == (0, len(frames) - 1)
    assert words[0].confidence > 0.99 > words[1].confidence > 0.5
    assert decoder.info()["blank"] == blank


def test_a_blank_of_any_name_can_be_given():
    frames = frames_of("a", "a", labels=["a", "x", "b"], blank=1)
    assert CTCDecoder(["a", "x", "b"], blank=1).decode(frames) == "aa"
    with pytest.raises(OptionError, match="blank must be"):
        CTCDecoder(["a", "x", "b"], blank=4).fit()


@pytest.mark.parametrize(
    ("written", "options"),
    [
        (str.upper, {}),
        (str.capitalize, {}),
        (lambda text: f"{text.capitalize()}.", {"tokenize": "words"}),
        (str.lower, {"tokenize": "chars"}),
        (lambda text: " ".join(text.replace(" ", "|")), {}),
        (lambda text: " ".join(text.replace(" ", "|")).replace("|", "<space>"), {}),
    ],
)
def test_the_model_is_matched_to_the_labels_in_any_case_and_tokens(written, options):
    model = train(list(map(written, SENTENCES)), order=4, **options)
    assert CTCDecoder(LABELS, model).decode(MISHEARD) == "THE COOK CUTS THE SAUCE"


def test_a_model_that_the_labels_cannot_write_is_refused():
    with pytest.raises(InputError, match=r"only 0% of the language model's words, and not .кот"):
        CTCDecoder(LABELS, train(["кот кот спит"])).fit()


def test_a_script_without_spaces_is_scored_by_characters():
    labels = ["<pad>", *"我们门好"]
    frames = frames_of("我", {"们": 0.4, "门": 0.6}, "好", labels=labels)
    assert CTCDecoder(labels, train(["我们好"] * 3 + ["门"], tokenize="chars")).decode(frames) == "我们好"


def test_hot_words_and_phrases_win_where_they_were_nearly_heard(decoder):
    frames = frames_of(*letters("my aunt washes the car"), {"R": 0.6, "L": 0.4}, *"OT")
    assert decoder.decode(frames) == "my aunt washes the carrot"
    for hot_words in (["Carlot"], ["the carlot"], ["", " carlot ", "quince"]):
        assert decoder.decode(frames, hot_words=hot_words) == "my aunt washes the carlot"
    assert decoder.decode(frames, hot_words=["a carlot"]) == "my aunt washes the carrot"


def test_hot_words_leave_words_that_begin_alike(decoder):
    logits, _ = recordings(SENTENCES)
    hot_words = ["carpet", "carrots", "carpent", "cookie", "washer", "nobody wants"]
    assert decoder.decode_batch(logits, hot_words=hot_words) == decoder.decode_batch(logits)


def test_a_hot_word_that_no_labels_write_is_named(decoder):
    with pytest.warns(CorpuscleWarning, match='such as "R2D2"'):
        decoder.decode(MISHEARD, hot_words=["R2D2"])
    with pytest.raises(InputError, match="has a tab"):
        decoder.decode(MISHEARD, hot_words=["sauce\t10"])


def test_candidates_differ_and_are_in_the_order_of_their_scores(decoder):
    ranked = decoder.candidates(heard(SENTENCES[5]), 6)
    scores = [each.acoustic_score + each.language_score for each in ranked]
    assert len({each.text for each in ranked}) == 6
    assert scores == sorted(scores, reverse=True)
    assert ranked[0].text == SENTENCES[5]


@given(st.integers(0, 47), st.lists(st.integers(0, 70), max_size=6).map(sorted))
def test_a_stream_gives_what_the_whole_does(decoder, index, cuts):
    frames = heard(SENTENCES[index], index, mistakes=0.4)
    stream = decoder.stream(hot_words=["cooks"], nbest=3)
    for piece in np.split(frames, cuts):
        stream.feed(piece)
        assert stream.text() == stream.transcript().text
    assert stream.candidates() == decoder.candidates(frames, 3, hot_words=["cooks"])


def test_batches_and_threads_give_what_single_calls_do(decoder):
    logits = list(recordings(SENTENCES, mistakes=0.4)[0].values())
    expected = list(map(decoder.transcribe, logits))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(decoder.transcribe, logits)) == expected
    assert decoder.transcribe_batch(iter(logits)) == expected
    assert pickle.loads(pickle.dumps(decoder)).decode_batch(logits) == [each.text for each in expected]


def test_tuning_lowers_the_errors_and_keeps_what_was_given(lm):
    logits, references = recordings(SENTENCES, mistakes=0.5)
    # So sure a recogniser needs more of the language model than the default gives.
    logits = {key: 3.5 * frames for key, frames in logits.items()}
    tuned = CTCDecoder(LABELS, lm, word_bonus=0.25).fit(logits, references)
    assert tuned.training_.wer < tuned.untuned_.wer < tuned.training_.greedy_wer
    assert tuned.training_ == tuned.evaluate(logits, references)
    assert tuned.weights_["word_bonus"] == 0.25
    alone = CTCDecoder(LABELS, lm, word_bonus=0.25, threads=1)
    assert saved(alone.fit(list(logits.values()), list(references.values()))) == saved(tuned)


def test_errors_are_counted_in_words_and_characters_without_case(decoder):
    rates = decoder.evaluate([MISHEARD], ["The cook cuts  a sauce"])
    assert (rates.wer, rates.greedy_wer, rates.gain) == (20, 40, 20)
    assert (rates.cer, rates.greedy_cer) == pytest.approx((100 * 3 / 21, 100 * 4 / 21))


def test_labels_in_the_wrong_order_are_noticed(lm):
    with pytest.raises(InputError, match="even greedy decoding has"):
        CTCDecoder(sorted(LABELS), lm).fit(*recordings())
    logits, _ = recordings()
    with pytest.warns(CorpuscleWarning, match="is seldom a frame's best label"):
        CTCDecoder(LABELS[::-1], lm).fit(logits)
    with pytest.warns(CorpuscleWarning, match="of the recogniser's words"):
        CTCDecoder(LABELS[:5] + LABELS[:4:-1], lm).fit(logits)


def test_a_changed_option_takes_effect_at_once(decoder):
    decoder.save("decoder")
    changed = corpuscle.load("decoder").set_params(lm_weight=0, unknown_penalty=0, spelling_weight=0)
    changed.lowercase = False
    assert changed.decode(MISHEARD) == "THE COOK CUTS THE SOUCE"
    assert changed.weights_["word_bonus"] == decoder.weights_["word_bonus"]


@pytest.mark.parametrize(
    ("text", "labels", "sounds", "expected"),
    [
        ("Bu sınır", " businrı", [*"bu s", {"ı": 0.4, "i": 0.6}, *"nır"], "bu sınır"),
        ("iki kız", " İKIZ", [*"İKİ K", {"I": 0.4, "İ": 0.6}, "Z"], "iki kız"),
        ("Ο δρόμος", " οδρόμςσ", [*"ο δρόμο", {"ς": 0.4, "σ": 0.6}], "ο δρόμος"),
        ("The Sauce", " theasoucÉ", [*"the s", {"a": 0.4, "o": 0.6}, *"uce"], "the sauce"),
    ],
)
def test_case_is_matched_by_the_rules_of_the_language(text, labels, sounds, expected):
    labels = ["", *labels]
    decoder = CTCDecoder(labels, train([text] * 3, order=2), lowercase=True)
    assert decoder.decode(frames_of(*sounds, labels=labels)) == expected


def test_hot_words_have_any_case_where_the_labels_have_both():
    labels = ["", *" sumncaSUMNCA"]
    frames = frames_of(*"Su", {"m": 0.3, "n": 0.7}, *"ac", labels=labels)
    assert {CTCDecoder(labels).decode(frames, hot_words=[word]) for word in ("sumac", "SUMAC")} == {"Sumac"}


def test_what_no_label_can_write_is_no_error(decoder):
    assert decoder.evaluate([MISHEARD], ["<s> The cook, [noise] cuts the sauce. </s>"]).cer == 0
    labels = ["<pad>", *"我们好"]
    rates = CTCDecoder(labels).evaluate([frames_of(*"我好", labels=labels)], ["我们 好"])
    assert rates.wer == rates.cer == pytest.approx(100 / 3)


def test_a_model_of_segmented_text_gets_a_warning():
    with pytest.warns(CorpuscleWarning, match="a script that has none"):
        CTCDecoder(["<pad>", *"|我们好"], train(["我们 好"])).fit()


def test_weights_are_refused_without_a_model_or_out_of_range(lm):
    with pytest.raises(OptionError, match="lm_weight must be left out"):
        CTCDecoder(LABELS, lm_weight=1).fit()
    with pytest.raises(OptionError, match="lm_weight must be from 0"):
        CTCDecoder(LABELS, lm, lm_weight=-1).fit()
