import json

import pytest

from corpuscle import InputError, OptionError, Translator, load
from corpuscle.translate.translator import LEXICONS
from support import bilingual, saved, write

# Long sentences have far more alignments than those that count.
TRAIN = [[" ".join(side[start : start + 3]) for start in range(0, 900, 3)] for side in bilingual(900)[:2]]
DEV, TEST = bilingual(30, seed=1)[:2], bilingual(40, seed=2)[:2]


def untuned(text=TRAIN, **options):
    return Translator(tune="none", **options).fit(*text)


@pytest.fixture(scope="module")
def forced():
    return untuned(phrases="forced")


def test_forced_alignment_shrinks_the_table_and_keeps_the_quality(forced):
    description = forced.info()
    assert description["reached"] > 0.95
    assert description["phrase_pairs"] < 0.5 * untuned().info()["phrase_pairs"]
    assert forced.evaluate(*TEST).bleu > 90
    assert "reached" not in untuned().info()


def test_the_length_of_a_new_pair_counts_only_by_length():
    # No pair is in two sentences, so the standard penalty favours one pair for the whole.
    text = [
        [" ".join(f"{side}{line}.{position}" for position in range(4)) for line in range(30)] for side in "st"
    ]
    model = Translator(tune="none", phrases="forced", estimate="full", split_words=False)
    standard, length = (
        model.set_params(leave_out=leave_out)
        .fit(*text, links=["0-0 1-1 2-2 3-3"] * 30)
        .info()["mean_phrase_length"]
        for leave_out in ("standard", "length")
    )
    assert standard > 3.5 > length


def test_without_leaving_out_sentences_are_memorised(forced):
    memorised = untuned(phrases="forced", leave_out="none").info()["mean_phrase_length"]
    assert memorised > 1.2 * forced.info()["mean_phrase_length"]


@pytest.mark.parametrize(
    "options",
    [
        {"estimate": "weighted"},
        {"estimate": "full"},
        {"passes": 2},
        {"max_gaps": 2},
    ],
    ids=str,
)
def test_each_option_of_forced_alignment_counts_and_repeats(forced, options):
    model = untuned(phrases="forced", threads=1, **options)
    assert model.info()["mean_phrase_length"] != forced.info()["mean_phrase_length"]
    assert model.evaluate(*TEST).bleu > 90
    assert saved(model) == saved(untuned(phrases="forced", threads=3, **options))
    assert load("saved.model").get_params() == {**model.get_params(), "threads": None}


@pytest.mark.parametrize("interpolation", ["fixed", "features"])
def test_interpolation_keeps_every_pair_and_is_tuned_again(interpolation):
    plain = Translator(rounds=2, lexicons=(), split_words=False)
    model = Translator(**plain.get_params()).set_params(phrases="interpolated", interpolation=interpolation)
    plain.fit(*TRAIN, dev=DEV), model.fit(*TRAIN, dev=DEV)
    assert model.info()["phrase_pairs"] == plain.info()["phrase_pairs"]
    assert model.dev_scores_[: len(plain.dev_scores_)] == plain.dev_scores_ != model.dev_scores_
    assert len(model.weights_["TranslationModel0"]) == len(plain.weights_["TranslationModel0"]) + 3
    model.export("out")
    assert Translator.from_moses("out").translate_batch(TEST[0]) == model.translate_batch(TEST[0])


def test_held_out_pairs_are_aligned_in_the_end(forced):
    description = Translator(phrases="forced", rounds=1).fit(*TRAIN).info()
    assert (description["training_pairs"], description["reached"]) == (
        300,
        pytest.approx(forced.info()["reached"], abs=0.02),
    )


@pytest.mark.parametrize("lexicon", LEXICONS)
def test_a_lexicon_expects_the_true_words_and_says_why(lexicon):
    model = untuned(lexicons=lexicon)
    by_word = {entry.word: entry for entry in model.rank_words("da nb vc db nd", 5)}
    assert by_word.keys() == {"AD", "BN", "CV", "BD", "DN"}
    assert "vc" in by_word["CV"].triggers[0].words
    if lexicon != "dwl":
        assert sum(trigger.weight for trigger in by_word["CV"].triggers) == pytest.approx(1, abs=1e-4)
    assert model.rank_words("") == model.rank_words("unknown") == []


@pytest.mark.parametrize("lexicon", ["triplet", "dwl"])
def test_a_far_word_decides_the_sense(lexicon):
    filler = [f"w{n % 7} w{n % 5} w{n % 3}" for n in range(60)]
    senses = [("river", "FLUSS", "UFER"), ("money", "GELD", "BANK")]
    source = [f"{cue} {words} x x x x x x x bank" for words in filler for cue, _, _ in senses]
    target = [f"{cue} {words.upper()} X X X X X X X {sense}" for words in filler for _, cue, sense in senses]
    links = [" ".join(f"{n}-{n}" for n in range(12))] * len(source)

    def last_words(lexicons):
        model = Translator(tune="none", lexicons=lexicons, distortion_limit=0).fit(
            source, target, links=links
        )
        return [line.split()[-1] for line in model.translate_batch(source[:2])]

    assert last_words([lexicon]) == ["UFER", "BANK"]
    assert len(set(last_words(()))) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: untuned(phrases="best"), OptionError, "one of heuristic, forced"),
        (lambda _: untuned(passes=2), OptionError, "passes serves only phrases that are forced or"),
        (lambda _: untuned(phrases="forced", interpolation="features"), OptionError, "are interpolated"),
        (
            lambda _: untuned(phrases="interpolated", interpolation="features"),
            OptionError,
            "choose a tuner",
        ),
        (lambda _: untuned(phrases="forced", passes=0), OptionError, "from 1 to 100"),
        (lambda _: untuned(lexicons=["dwl", "none"]), OptionError, "each lexicon must be one of"),
        (lambda _: untuned(lexicons=3), OptionError, "a list of names"),
        (lambda _: untuned(lexicons="none").rank_words("da"), OptionError, "has no lexicon"),
        (lambda model: model.rank_words("da", lexicon="ibm1"), OptionError, "one of triplet, dwl"),
        (lambda model: model.rank_words("da " * 200), InputError, "200 words is too long"),
    ],
)
def test_bad_input_is_named(forced, call, error, message):
    with pytest.raises(error, match=message):
        call(forced)


def test_the_command_line(cli, forced):
    write("s", TRAIN[0]), write("t", TRAIN[1])
    train = ("translate", "train", "s", "t", "--tune", "none", "-o", "m")
    assert (
        "forced alignment reached" in cli(*train, "--phrases", "forced", "--lexicons", "dwl,triplet").stderr
    )
    assert saved(load("m")) == saved(forced)
    rows = cli("translate", "words", "m", "--top", 1, "--triggers", 1, stdin="\nvc").stdout.split("\t")
    assert (rows[:2], rows[3][:4], len(rows)) == (["2", "CV"], "vc +", 4)
    lines = cli("translate", "words", "m", "--json", "--lexicon", "triplet", stdin="\nvc").stdout.splitlines()
    assert (lines[0], json.loads(lines[1])[0]["triggers"][0]["words"]) == ("[]", ["vc"])
    assert "line 2: " in cli("translate", "words", "m", stdin="\n" + "da " * 200, status=1).stderr
    cli(*train, "--lexicons", "none")
    assert load("m").lexicons == ()
