"""What the translator has no evidence for comes through as it is."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import Translator

PAIRS = [
    ("der hund läuft", "the dog runs"),
    ("der müll", "the trash"),
    ("der stein", "the stone"),
    ("der berg", "the mountain"),
    ("der name", "the title"),
    ("der kleine hund", "the small dog"),
    ("der kleinen", "the small"),
    ("um 6 uhr", "at 6:00 sharp"),
    ("7 hund", "8 dog"),
    ("3 hund", "3 dog"),
]


def trained(tokenize):
    source, target = zip(*PAIRS * 5, strict=True)
    return Translator(tune="none", tokenize=tokenize, lowercase=True).fit(source, target)


@pytest.fixture(scope="module", params=["whitespace", "words"])
def translator(request):
    return trained(request.param)


@pytest.mark.parametrize(
    "word",
    [
        *("keinen", "Müller", "Steinberg", "{name}", "{{name}}", "%s", "%(name)s", "${name}", "<br/>"),
        *("hund@berg.example", "https://berg.example/der?name=6", "3,50", "1.250.000", "10:30", "-4"),
    ],
)
def test_it_is_copied_whole(translator, word):
    assert word in translator.translate(f"der hund {word} läuft").split()


@given(st.integers(0, 30))
def test_a_number_keeps_its_value(translator, number):
    for form in ("{}", "um {} uhr", "{} hund"):
        words = translator.translate(form.format(number)).split()
        assert [word for word in words if word[0].isdigit()] == [str(number)]


def test_tags_stay_around_their_words():
    assert (
        trained("words").translate('der <a href="berg">hund</a> läuft') == 'the <a href="berg">dog</a> runs'
    )


@pytest.mark.parametrize("makes_compounds", [True, False])
def test_a_word_is_split_only_in_a_language_that_makes_compounds(makes_compounds):
    stems = {f"ba{a}{b}": f"to{b}{a}" for a in "klmnp" for b in "aeiou"}
    words = {**stems, "haus": "house", "baum": "tree"}
    for number, (stem, meaning) in enumerate(stems.items()):
        words[f"{stem}haus"] = f"{meaning}house" if makes_compounds else f"other{chr(97 + number)}"
    model = Translator(tune="none").fit(list(words) * 5, list(words.values()) * 5)
    assert model.translate("baumhaus", distortion_limit=0) == (
        "tree house" if makes_compounds else "baumhaus"
    )
