import json
import pickle
from itertools import pairwise
from pathlib import Path

import pytest

from corpuscle import (
    ClassModel,
    CorpuscleWarning,
    InputError,
    MixtureModel,
    OptionError,
    Translator,
    load,
    on_progress,
)
from corpuscle.translate.translator import CEPTS, TUNERS
from support import bilingual, quietly, saved, train, write

TRAIN, DEV, TEST = bilingual(400), bilingual(40, seed=1), bilingual(40, seed=2)


@pytest.fixture(scope="module")
def translator():
    return Translator().fit(*TRAIN[:2], dev=DEV[:2])


def untuned(*text, links=None, **options):
    return Translator(tune="none", **options).fit(*text, links=links)


@pytest.mark.parametrize("tune", TUNERS[:3])
def test_each_tuner_learns_and_repeats(tune):
    # These references keep the order of the source, which the first weights do not favour.
    dev = [DEV[0], [" ".join(w[::-1].upper() for w in line.split() if len(w) == 2) for line in DEV[0]]]
    model = Translator(tune=tune, rounds=3, threads=1).fit(*TRAIN[:2], dev=dev)
    assert model.dev_scores_[-1] > 1.02 * model.dev_scores_[0]
    assert saved(model) == saved(Translator(tune=tune, rounds=3, threads=3).fit(*TRAIN[:2], dev=dev))
    scores = load("saved.model").evaluate(*dev)
    assert model.dev_scores_[-1] == pytest.approx(
        scores.nist if tune == "smooth-nist" else scores.bleu, abs=0.05
    )


def test_it_translates_and_travels(translator):
    assert translator.evaluate(*TEST[:2]).bleu > 95
    saved(translator)
    assert load("saved.model").get_params() == translator.get_params()
    for copy in (load("saved.model"), pickle.loads(pickle.dumps(translator))):
        assert copy.candidates(TEST[0][0]) == translator.candidates(TEST[0][0])


def test_pairs_are_held_out_and_then_used():
    model = Translator(rounds=1).fit(*TRAIN[:2])
    assert len(model.dev_scores_) >= 2
    assert model.info()["training_pairs"] == 400
    assert model.info()["phrase_pairs"] == untuned(*TRAIN[:2]).info()["phrase_pairs"]
    with pytest.warns(CorpuscleWarning, match="not tuned: 30 pair"):
        Translator().fit(TRAIN[0][:30], TRAIN[1][:30])


def test_candidates_add_up(translator):
    for source, best in zip(TEST[0], translator.translate_batch(TEST[0]), strict=True):
        translations = translator.candidates(source, 15, threshold=9)
        assert translations[0].text == best
        assert len({translation.text for translation in translations}) == len(translations) > 1
        assert all(first.score > second.score - 1e-4 for first, second in pairwise(translations))
        for translation in translations:
            weighted = (
                zip(values, translator.weights_[name], strict=True)
                for name, values in translation.features.items()
            )
            assert translation.score == pytest.approx(
                sum(a * b for pairs in weighted for a, b in pairs), abs=1e-3
            )
            for side, text in (("source_positions", source), ("target_positions", translation.text)):
                covered = [position for pair in translation.phrases for position in getattr(pair, side)]
                assert sorted(covered) == list(range(len(text.split())))


@pytest.mark.parametrize("side", [0, 1])
def test_gaps_carry_over_to_new_words(side):
    rows = [row for row in zip(*TRAIN, strict=True) if "ne vc" not in row[0]]
    *texts, links = zip(*rows, strict=True)
    if side:
        links = [" ".join("-".join(link.split("-")[::-1]) for link in line.split()) for line in links]
    pair, gapped = ["da nb ne vc pas db nd", "AD BN NOT CV BD DN"], ["ne _ pas", "NOT"]
    model = untuned(texts[side], texts[1 - side], links=links, max_gaps=2)
    best = model.candidates(pair[side], 1)[0]
    assert best.text == pair[1 - side]
    assert any(gapped[0] in phrase[side] for phrase in best.phrases)
    assert untuned(texts[side], texts[1 - side], links=links, max_gaps=0).info()["gapped_pairs"] == 0


@pytest.mark.parametrize("cepts", CEPTS)
def test_both_sources_of_cepts_give_gapped_pairs(cepts):
    model = untuned(*TRAIN[:2], max_gaps=3, cepts=cepts)
    assert model.info()["gapped_pairs"] > 100
    assert model.evaluate(*TEST[:2]).bleu > 90


def test_gaps_are_tuned_after_the_rest(translator):
    model = Translator(max_gaps=2).fit(*TRAIN[:2], dev=DEV[:2])
    assert model.dev_scores_[: len(translator.dev_scores_)] == translator.dev_scores_
    assert model.evaluate(*DEV[:2]).bleu == pytest.approx(model.dev_scores_[-1], abs=0.05)
    ratios = [model.weights_[name][0] / translator.weights_[name][0] for name in ("LM0", "Distortion0")]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-4)


def test_a_gap_that_nothing_fills_still_gives_a_translation():
    model = untuned(["not x", "not y"], ["ne X pas", "ne Y pas"], links=["0-0 0-2 1-1"] * 2, max_gaps=1)
    assert model.translate_batch(["not z", "not"], beam=1) == ["ne z pas", "not"]


def test_any_left_to_right_model_serves():
    with quietly():
        classes = ClassModel().fit(TRAIN[1])
        mixture = MixtureModel([classes, train(TRAIN[1], order=2)]).fit(DEV[1])
    for lm in (classes, mixture, train(TRAIN[1], lowercase=True).compile("compact")):
        model = pickle.loads(pickle.dumps(untuned(*TRAIN[:2], lm=lm)))
        best = model.candidates(TEST[0][0], 1)[0]
        assert best.features["LM0"][0] / 2.302585 == pytest.approx(lm.score(best.text), abs=1e-3)
        assert saved(model.lm) == saved(lm)
    with pytest.warns(CorpuscleWarning, match="lacks most words"):
        untuned(*TRAIN[:2], lm=train(TRAIN[0]))


def test_every_line_gets_an_answer(translator):
    lines = ["", "da Zürich ||| _ <unk>", "<s> da nb </s>", "da\nnb", " ", " . ".join(TEST[0] * 3)]
    outputs = translator.translate_batch(lines)
    assert sorted(outputs[1].split()) == ["<unk>", "AD", "Zürich", "_", "|||"]
    assert [outputs[0], *outputs[2:5]] == ["", "AD BN", "AD BN", ""]
    assert len(outputs[5].split()) == pytest.approx(len(" . ".join(TEST[1] * 3).split()), rel=0.02)
    assert len({translation.text for translation in translator.candidates(lines[5], 5)}) == 5
    assert translator.translate("da nb\n\ndb") == "AD BN\n\nBD"
    assert translator.translate("nb ac", distortion_limit=0, max_length=1) == "BN CA"


def test_rare_words_are_taken_apart():
    source, target = (
        ["wasser", "flasche", "arbeit", "kinder", "kinders"] * 9,
        ["water", "bottle", "work", "kids", "kids"] * 9,
    )
    text = ["wasserflasche", "arbeitsflasche", "wasser-flasche", "wasser2", "xyzzy"]
    model = untuned(source, target, distortion_limit=0)
    assert model.translate_batch(text) == ["water bottle", "work bottle", "water bottle", "wasser2", "xyzzy"]
    assert model.translate_batch(["arbeitxflasche", "wasser Wasserflasche"]) == [
        "arbeitxflasche",
        "water Wasserflasche",
    ]
    assert [phrase.source_positions for phrase in model.candidates("arbeit wasserflasche")[0].phrases] == [
        [0],
        [1],
        [1],
    ]
    assert model.translate_batch(text, split_words=False) == text
    assert untuned(source, target, split_words=False).translate_batch(text) == text


def test_ordinary_text_goes_in_and_comes_out():
    def dress(line, form):
        words = line.lower().split()
        return form.format(words[0].title(), " ".join(words[1:]))

    forms = [("{} {} !", "{} {}!"), ("« {} {} »", '"{} {}"'), ("{} {} (50 %).", "{} {} (50%).")]
    texts = [
        [
            [dress(line, forms[number % 3][side]) for number, line in enumerate(corpus[side])]
            for side in (0, 1)
        ]
        for corpus in (TRAIN, TEST)
    ]
    model = untuned(*texts[0], tokenize="words")
    assert sum(map(str.__eq__, model.translate_batch(texts[1][0]), texts[1][1])) >= 32
    assert (
        model.translate("Da Paris! Db nc (10:30 a@b.fr) 東京都.") == "Ad Paris! Bd cn (10:30 a@b.fr) 東京都."
    )
    assert model.translate("da nb vc Paris!") == "ad bn cv Paris!"
    assert (
        untuned(
            ["ab c", "b a", "c"],
            ["AB C", "B A", "C"],
            tokenize="chars",
            links=["0-0 1-1 2-2 3-3", "0-0 1-1 2-2", "0-0"],
            distortion_limit=0,
        ).translate("c ba")
        == "C BA"
    )


def test_markers_are_no_words_and_phrases_outrank_parts():
    source, target = (
        ["<s> a b </s>", "<unk>", "pommes frites", "pomme", "frite"],
        ["x y", "z", "chips", "apple", "fried"],
    )
    model = untuned(source, target, links=["0-0 1-0 2-1 3-1", "0-0", "0-0 1-0", "0-0", "0-0"])
    assert model.translate_batch(["a", "b", "<unk>", "new", "pommes frites", "pommes"]) == [
        "x",
        "y",
        "z",
        "new",
        "chips",
        "pommes",
    ]
    assert len(model.candidates("new new")) == 1


def test_a_poor_development_text_is_reported():
    with pytest.warns(CorpuscleWarning) as caught:
        Translator(rounds=1).fit(*TRAIN[:2], dev=[["", *TRAIN[0][:30]], ["AD", *TRAIN[1][:30]]])
    assert "1 pair(s) with an empty side" in str(caught[0].message)
    assert "30 of the development sentences are in the training text" in str(caught[1].message)


def test_each_stage_reports_and_can_be_stopped():
    def listen(stage, done, total):
        if stage in ("tuning", "translating the development text"):
            raise TimeoutError

    with on_progress(listen), pytest.raises(TimeoutError):
        Translator(rounds=1000, beam=5000, threshold=100).fit(*TRAIN[:2], dev=bilingual(2000, seed=3)[:2])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: untuned(["a", "b"], ["c"]), InputError, "source has 2 line.* target has 1"),
        (lambda _: untuned(["a"], ["b"], links=[""]), InputError, "no words are linked"),
        (lambda _: untuned(["a"], ["b"], links=["0-1"]), InputError, "line 1: 0-1 is outside"),
        (lambda _: untuned(["a"], ["b"], links=["", ""]), InputError, "its links have 2"),
        (
            lambda _: untuned(["a"], ["b"], links=["0-0"], cepts="factors", max_gaps=1),
            OptionError,
            "posteriors",
        ),
        (lambda _: untuned(["a"], ["b"], max_phrase=17), OptionError, "from 1 to 16"),
        (lambda _: untuned(["a"], ["b"], lm="text"), OptionError, "must be a language model"),
        (lambda _: untuned(["a"], ["b"], max_gaps=0, cepts="factors"), OptionError, "raise max_gaps"),
        (lambda _: Translator().fit(["a"], ["b"], dev=[["a"]]), OptionError, "at least one text"),
        (lambda _: Translator().fit(["a"], ["b"], dev=[["a"], [""]]), InputError, "is empty"),
        (lambda translator: translator.translate("a", beam=0), OptionError, "beam must be from 1"),
        (lambda translator: translator.translate("a", table_limit=21), OptionError, "only be lowered"),
        (lambda translator: translator.translate("a", threshold=1e39), OptionError, "finite"),
        (lambda translator: translator.translate("a", width=3), OptionError, "no option 'width'"),
        (lambda translator: translator.translate(["a"]), InputError, "translate_batch"),
        (lambda translator: translator.evaluate(["a"], ["b"], ["b", "c"]), InputError, "reference 2 has 2"),
    ],
)
def test_bad_input_is_named(translator, call, error, message):
    with pytest.raises(error, match=message):
        call(translator)


def test_the_command_line(cli, translator):
    for name, lines in zip(
        ("s", "t", "dev.s", "dev.t", "test.s", "test.t"), (*TRAIN[:2], *DEV[:2], *TEST[:2]), strict=True
    ):
        write(name, lines)
    assert (
        "development BLEU" in cli("translate", "train", "s", "t", "--dev", "dev.s", "dev.t", "-o", "m").stderr
    )
    assert Path("m").read_bytes() == saved(translator)
    assert cli("translate", "run", "m", stdin="da nb\n\nq").stdout == "AD BN\n\nq\n"
    assert cli("translate", "run", "m", "--no-split-words", stdin="Nepas").stdout == "Nepas\n"
    assert cli("translate", "run", "m", "--trace", stdin="q\n\n").stdout == "q\tq => q\n\n"
    assert json.loads(cli("translate", "run", "m", "--json", stdin="q").stdout)["phrases"][0]["target"] == "q"
    rows = [
        line.split(" ||| ")
        for line in cli(
            "translate", "run", "m", "--nbest", 2, "--trace", stdin="|||\n\nda nb"
        ).stdout.splitlines()
    ]
    assert [row[:2] for row in rows[:3]] == [["0", "&#124;" * 3], ["1", ""], ["2", "AD BN"]]
    assert ({len(row) for row in rows}, rows[0][4]) == ({5}, "0=0")
    cli("translate", "run", "m", "test.s", "-o", "out")
    scores = json.loads(
        cli("translate", "eval", "m", "test.s", "test.t", "--against", "test.s", "--json").stdout
    )
    assert scores == json.loads(
        cli("translate", "score", "out", "test.t", "--against", "test.s", "--json").stdout
    )
    assert scores["gain_low"] > 50
    cli("translate", "export", "m", "-o", "moses")
    cli("translate", "import", "moses", "-o", "back")
    assert json.loads(cli("info", "back", "--json").stdout)["imported"]
    assert (
        "400 line(s) but dev.t has 40" in cli("translate", "train", "s", "dev.t", "-o", "x", status=1).stderr
    )
