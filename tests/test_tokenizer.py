"""`tokenize="words"` on text as people type it, and the versions of the tokeniser."""

import pytest

from corpuscle import CRF, ColumnFile, InputError, MixtureModel, Parser, Translator, Trends, load
from kinds import golden
from support import conllu, quietly, saved, train, treebank, write


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("don't", "DON’T"),
        ("izmir diyarbakır", "İZMİR DİYARBAKIR"),
        ("hochwasser", "Hoch\u00adwasser"),
        ("straße", "STRASSE"),
        ("οδός", "ΟΔΌΣ"),
        ('צה"ל', "\u200fצה״ל"),
        ("oui !", "oui\u202f!"),
        ("café", "cafe\u0301"),
    ],
)
def test_spellings_of_one_word(plain, typed):
    model = train([plain], order=2, tokenize="words", lowercase=True)
    assert model.score(typed) == model.score(plain)


@pytest.mark.parametrize(
    "word", ["👩\u200d💻", "🇵🇹", "1️⃣", "👍🏽", "instal·lació", 'צה"ל', "user_name", "report.pdf"]
)
def test_one_token(word):
    assert train(["a"], order=2, tokenize="words").evaluate([f"中{word}文"]).tokens == 4


def test_a_segmenter_does_not_cut_a_word_of_an_alphabet():
    with quietly():
        model = Trends(segmenter=golden("v1-segmenter")).fit([("2020-01-01", "他们user_name今天")])
    assert "user_name" in model._model.split("他们user_name今天")


def test_unicode_spaces_between_tokens():
    model = train(["a b c", "10\u00a0000"], order=2)
    assert model.score("a \u00a0 b\u2028c\u00a0") == model.score("a b c")
    assert model.evaluate(["10\u00a0000"]).oov == 0


@pytest.fixture(scope="module")
def identity_translator():
    """A translator from English to English, whose output shows only tokenising and detokenising."""
    subjects = ["We", "They", "The cooks"]
    predicates = ["like it.", "don't like the soup, or the tea.", "said, “we like it.”"]
    lines = [f"{subject} {predicate}" for subject in subjects for predicate in predicates] * 3
    lines.append("So the cooks said they like it.")
    with quietly():
        return Translator(tokenize="words", tune="none").fit(lines, lines)


@pytest.mark.parametrize(
    "text",
    [
        "We like it, e.g. the U.S. soup.",
        "We like the U.S.",
        "They like C++, C# or AT&T.",
        "We like report.pdf or -5% tea.",
        'The soup, 5\'11" or 12" tea.',
        "“We like it!” they said. “The cooks don’t.”",
        "They said, “We like it.”",
        "We like .NET, .5 or *.txt or ./tea :) so.",
        "We like x = y or x=y.",
        "We like it. 'The tea' or the U.S...",
        "We like it. They like Dr. Soup - or f(x) = a+b.",
    ],
)
def test_text_comes_back_as_it_was_written(identity_translator, text):
    assert identity_translator.translate(text) == text


def test_a_model_keeps_its_tokenizer():
    old = golden("v1-maxent")
    assert (old.info()["tokenizer_version"], golden("v2-maxent").info()["tokenizer_version"]) == (1, 2)
    old.save("again")
    assert load("again").info() == old.info()
    assert golden("v1-pruned").evaluate(["a\u2028b"]).tokens == 2
    assert golden("v1-trends").add([("2020-01-01", "a b")]).info()["tokenizer_version"] == 1


def test_taggers_and_parsers_keep_their_spaces():
    line = "the \u00a0 cook\u2028stirs"
    assert golden("v1-parser").parse(line).words == ["the", "\u00a0", "cook\u2028stirs"]
    parser = Parser(iterations=1).fit(write("trees", conllu(treebank(5))))
    assert parser.parse(line).words == parser.parse_batch(write("line", [line]))[0].words == line.split()
    tagger = CRF().fit(write("tags", "a X\nb Y\n"))
    assert len(tagger.predict(ColumnFile(write("line", ["a \u00a0 b"]), format="lines"))[0]) == 2


def test_an_arpa_file_keeps_its_tokenizer():
    arpa = saved(train(["don't"], order=2, tokenize="words"), "m.arpa")
    assert load("m.arpa").evaluate(["don’t"]).oov == 0
    earlier = load(write("earlier.arpa", arpa.replace(b',"tokenizer_version":2', b"")))
    assert earlier.evaluate(["don’t"]).oov == 1
    with pytest.raises(InputError, match="version of the tokeniser"):
        MixtureModel([earlier, load("m.arpa")], weights=[0.5, 0.5]).fit()


def test_models_of_split_text_mix_whatever_their_versions():
    mixed = MixtureModel([golden("v1-pruned"), train(["a b"], order=2)], weights=[0.5, 0.5]).fit()
    assert mixed.score("a b") < 0
