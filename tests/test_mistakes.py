"""Mistakes that would silently give a poor model get an error or a warning."""

from pathlib import Path

import pytest

import corpuscle
from corpuscle import CorpuscleWarning, InputError, cli
from kinds import golden
from support import PAIRS, bilingual, prose, quietly, segmented, templated, train, write

TEXT = templated(300)


def warnings_of(call):
    with pytest.warns(CorpuscleWarning) as caught:
        call()
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", [corpuscle.ClassModel, corpuscle.MaxentModel])
def test_tuning_on_the_training_text(kind):
    text = prose(300, words=50)
    assert "40 of the development sentences" in warnings_of(lambda: kind().fit(text, dev=text[:40]))


@pytest.mark.parametrize("kind", [corpuscle.ClassModel, corpuscle.MaxentModel, corpuscle.SentenceModel])
def test_labels_for_a_language_model(kind):
    with pytest.raises(TypeError):
        kind().fit(["good day", "bad day"], ["yes", "no"])


def test_swapped_development_files():
    source, target, _ = bilingual(200)
    dev_source, dev_target, _ = bilingual(60, seed=1)
    fit = corpuscle.Translator(rounds=1).fit
    assert "swapped" in warnings_of(lambda: fit(source, target, dev=[dev_target, dev_source]))


def test_swapped_files_to_evaluate():
    source, target, _ = bilingual(200)
    test_source, test_target, _ = bilingual(20, seed=1)
    with quietly():
        evaluate = corpuscle.Translator(rounds=1).fit(source, target).evaluate
    assert evaluate(test_source, test_target).bleu > 50
    assert "swapped" in warnings_of(lambda: evaluate(test_target, test_source))


@pytest.mark.parametrize("separator", ["\t", " "])
def test_columns_to_parse(separator):
    columns = write("columns", f"the{separator}D\ncat{separator}N\nsat{separator}V\n\n" * 10)
    parser = golden("v1-parser")
    with pytest.raises(InputError, match=r'has columns.*format="lines"'):
        list(parser.run(columns))
    assert b"".join(parser.run(columns, format="lines")).count(b"\n\n") >= 30


def test_a_segmenter_from_raw_text():
    lines = ["".join(line.split()) for line in segmented(100)]
    text = [f"{first} {second}" for first, second in zip(lines[::2], lines[1::2], strict=True)]
    assert "very long words" in warnings_of(lambda: corpuscle.Segmenter().fit(text))


def test_readings_before_their_words():
    swapped = [" ".join("_".join(pair.split("_")[::-1]) for pair in line.split()) for line in PAIRS]
    assert "word first" in warnings_of(lambda: corpuscle.Converter().fit(swapped))


def test_an_arpa_file_as_text():
    train(TEXT, lowercase=True).export("model.arpa")
    with pytest.raises(corpuscle.InputError, match="is an ARPA model"):
        corpuscle.NgramModel().fit(Path("model.arpa"))
    assert "ngram" in train(corpuscle.TextFile("model.arpa", format="lines"))


@pytest.mark.parametrize(
    "data", ["missing.txt", "text.en", ["notes.txt"], ("text.en", "notes.txt"), ["notes.txt", "missing.txt"]]
)
def test_a_file_name_as_text(data):
    write("text.en", TEXT)
    write("notes.txt", TEXT)
    with pytest.raises(corpuscle.InputError, match=r"pass Path\("):
        corpuscle.NgramModel().fit(data)


def test_a_text_may_be_the_name_of_a_file():
    write("notes.txt", TEXT)
    assert "notes.txt" in train(iter(["notes.txt"])).vocabulary_
    assert "notes.txt" in train(["notes.txt", "a b"]).vocabulary_
    for name in ("translator", "decipherer"):
        assert golden(f"v1-{name}").translate("notes.txt")
    assert golden("v1-translator").candidates("notes.txt")
    assert golden("v1-converter").convert("notes.txt")
    assert golden("v1-converter").candidates("notes.txt")
    assert golden("v1-segmenter").segment("notes.txt")
    assert golden("v1-confusables").correct("notes.txt")
    assert golden("v1-editor").analyze("notes.txt")
    assert golden("v1-editor").edit("notes.txt")
    assert golden("v1-parser").parse("notes.txt")
    assert golden("v1-aligner").posteriors("notes.txt", "notes.txt") is not None
    assert golden("v1-maxent").predict(["notes.txt", "b"]) is not None


def test_the_base_of_the_classifiers():
    with pytest.raises(corpuscle.OptionError, match="MaxentClassifier"):
        corpuscle.Classifier().fit(["a", "b"], [0, 1])


def test_a_classifier_scores_a_file():
    file = write("file.tsv", "yes\tgood day\nno\tbad day\nyes\tgood one\nno\tbad one\n")
    with quietly():
        assert corpuscle.MaxentClassifier(strength=0.1).fit(file).score(file) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lm", "score"], "run, sample"),
        (["lm", "train", "hello there", "-o", "model"], "pipe it in"),
        (["cluster", "train", "text", "--classes", "4", "-o", "my.model"], "use --save"),
        (["tag", "train", "slashed", "-o", "model"], "one token a line"),
    ],
)
def test_a_command_shows_the_way_out(capsys, words, message):
    write("text", "\n".join(TEXT))
    write("slashed", "a/D cat/N\nthe/D dog/N\na/D big/A dog/N\n")
    cli.run(words)
    assert message in capsys.readouterr().err
