"""`as_published` is a preset of ordinary options, and the papers' own methods work."""

import pytest

from corpuscle import (
    Decipherer,
    DecisionList,
    Editor,
    MarginPerceptron,
    MaxentClassifier,
    OptionError,
    Segmenter,
    TransformationList,
    Translator,
    load,
)
from support import as_lines, bilingual, dictations, quietly, saved, segmented, topics, write

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")

SOURCE, TARGET, _ = bilingual(400)
DEV, TEST = bilingual(40, seed=1)[:2], bilingual(60, seed=2)[:2]
TEXTS, LABELS = topics(120)
NOTES = [as_lines(side) for side in dictations(150)]
TABLE = [f"{label}\t{text}" for text, label in zip(TEXTS, LABELS, strict=True)]


@pytest.mark.parametrize(
    ("task", "cls", "flags", "options", "texts"),
    [
        ("classify", MaxentClassifier, ["--strength", 1], {"strength": 1}, [TABLE]),
        ("classify", DecisionList, ["--method", "decision-list"], {}, [TABLE]),
        ("classify", TransformationList, ["--method", "tbl"], {}, [TABLE]),
        ("classify", MarginPerceptron, ["--method", "perceptron"], {}, [TABLE]),
        ("segment", Segmenter, [], {}, [segmented(60)]),
        ("translate", Translator, ["--max-gaps", 1], {"max_gaps": 1}, [SOURCE, TARGET]),
        ("decipher", Decipherer, ["--rounds", 2], {"rounds": 2}, [SOURCE, TARGET]),
        ("edit", Editor, [], {}, NOTES),
        ("edit", Editor, ["--method", "rules"], {"method": "rules"}, NOTES),
    ],
)
def test_the_flag_the_preset_and_its_options_give_one_model(command, task, cls, flags, options, texts):
    files = [write(f"text{number}", "\n".join(text) + "\n") for number, text in enumerate(texts)]
    command(task, "train", *files, "--as-published", *flags, "-o", "flag.model")
    preset = cls.as_published(**options)
    assert preset.get_params() != cls(**options).get_params()
    from_flag = saved(load("flag.model"))
    assert saved(preset.fit(*files)) == from_flag
    assert saved(cls(**preset.get_params() | {"threads": 1}).fit(*files)) == from_flag


def test_a_given_option_overrides_the_preset(command):
    assert Translator.as_published(lexicalised_reordering=True).lexicalised_reordering
    assert not MaxentClassifier.as_published(solver="gis").plain_step
    text = write("text", "\n".join(segmented(60)))
    command("segment", "train", text, "--as-published", "--word-features", "-o", "model")
    assert load("model").word_features


def test_a_given_option_without_effect_is_still_refused():
    with pytest.raises(OptionError, match="needs partial text"):
        Segmenter.as_published(adapt="none").fit(segmented(60))


@pytest.mark.parametrize(
    ("model", "texts", "message"),
    [
        (MaxentClassifier(plain_step=True), [TEXTS, LABELS], 'plain_step needs solver="scgis"'),
        (Translator(max_cepts=3), [SOURCE, TARGET], "leave max_cepts out"),
        (Translator(lexicons=(), dwl_bigrams=False), [SOURCE, TARGET], "only the lexicon dwl"),
        (Translator(max_gaps=1, max_cepts=0), [SOURCE, TARGET], "max_cepts"),
        (Decipherer(contexts="counts"), [SOURCE, TARGET], 'needs start="ranks"'),
        (Decipherer(tolerance=0), [SOURCE, TARGET], "tolerance must be above 0"),
        (Editor(realign=True), NOTES, "realign is an option of the method rules"),
        (Editor("rules", single_pass=True), NOTES, "single_pass is an option of the method joint"),
        (Segmenter(train_on_raw=True), [segmented(9)], "needs unlabelled text"),
    ],
)
def test_options_that_contradict_each_other(model, texts, message):
    with pytest.raises(OptionError, match=message):
        model.fit(*texts)


@pytest.mark.parametrize("prior", ["gaussian", "exponential"])
def test_the_plain_step_descends_to_the_same_optimum_more_slowly(prior):
    def objectives(plain_step):
        model = MaxentClassifier(
            prior=prior,
            strength=0.5,
            solver="scgis",
            plain_step=plain_step,
            tolerance=1e-7,
            max_iterations=5000,
        )
        return [objective for _, objective in model.fit(TEXTS, LABELS).trace_]

    plain, fast = objectives(True), objectives(False)
    assert plain[-1] == pytest.approx(fast[-1], rel=1e-2)
    assert plain[:5] == sorted(plain[:5], reverse=True)
    assert len(plain) > len(fast)


def test_the_plain_baseline_has_the_features_of_the_papers():
    model = Translator.as_published().fit(SOURCE, TARGET, dev=DEV)
    sizes = {name: len(weights) for name, weights in model.weights_.items()}
    fixed = dict.fromkeys(["WordPenalty0", "PhrasePenalty0", "UnknownWordPenalty0", "Distortion0", "LM0"], 1)
    assert sizes == fixed | {"TranslationModel0": 4}
    assert model.evaluate(*TEST).bleu > 70


def test_gaps_let_a_library_of_cepts_take_a_split_negation_whole():
    negated = next(line for line in TEST[0] if "ne" in line.split())
    plain, gapped = (Translator.as_published(max_gaps=gaps).fit(SOURCE, TARGET, dev=DEV) for gaps in (0, 3))
    assert plain.info()["gapped_pairs"] == 0 < gapped.info()["gapped_pairs"]
    assert "NOT" in gapped.translate(negated).split()
    larger = Translator.as_published(max_gaps=0, max_cepts=3, tune="none").fit(SOURCE, TARGET)
    assert larger.info()["phrase_pairs"] > plain.info()["phrase_pairs"]


def test_plain_interpolation_keeps_only_the_pairs_of_both_tables():
    heuristic, forced, interpolated = (
        Translator.as_published(phrases=phrases).fit(SOURCE, TARGET, dev=DEV)
        for phrases in ("heuristic", "forced", "interpolated")
    )
    assert (
        forced.info()["phrase_pairs"]
        == interpolated.info()["phrase_pairs"]
        < heuristic.info()["phrase_pairs"]
    )
    assert len(interpolated.weights_["TranslationModel0"]) == 6
    assert interpolated.evaluate(*TEST).bleu > 70


def test_ranks_give_a_word_only_candidates_of_like_frequency():
    def text(prefix):
        return [f"{prefix}{rank} {prefix}{rank}" for rank in range(40) for _ in range(60 - rank)]

    with quietly():
        model = Decipherer.as_published(candidates=5, rounds=1, edits=False).fit(text("f"), text("e"))
    distances = [abs(int(entry.source[1:]) - int(entry.target[1:])) for entry in model.lexicon(5)]
    assert len(distances) >= 40
    assert max(distances) <= 4


@pytest.mark.parametrize("method", ["joint", "rules"])
def test_the_papers_editors_learn_and_keep_numbers(method):
    spoken, written = dictations(40, seed=1)
    model = Editor.as_published(method=method).fit(*NOTES, dev=dictations(10, seed=2))
    scores = model.evaluate(spoken, written)
    assert scores.edited.token_error_rate < scores.unedited.token_error_rate / 3
    assert "987" in model.edit("start motrin nine hundred eighty seven milligrams")
    assert "zyx" in model.edit("the uh zyx").lower()
    saved(model)
    assert load("saved.model").edit_batch(spoken) == model.edit_batch(spoken)


@pytest.mark.parametrize("cls", [MaxentClassifier, DecisionList])
def test_a_classifiers_preset_takes_a_matrix(cls):
    rows, labels = [[1, 0], [0, 1]] * 9, ["a", "b"] * 9
    assert cls.as_published().fit(rows, labels).score(rows, labels) == 1


def test_given_links_are_the_cepts_of_the_preset():
    source, target, links = bilingual(100)
    model = Translator.as_published(max_gaps=2, tune="none").fit(source, target, links=links)
    assert model.info()["cepts"] == "links"
