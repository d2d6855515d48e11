"""What the editor writes reads back as what was said."""

import random
import re
from functools import cache
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import Editor, InputError
from support import dictations, say

START = "history the patient is a forty year old with asthma"
UNITS = {"mg": "milligrams", "%": "percent"}
FILLERS = {"uh", "um", "and"}
each_method = pytest.mark.parametrize("method", ["joint", "rules"])


@cache
def trained(method):
    """Its documents tempt it: they join numbers in many ways, drop "mm", and have a stutter of letters."""
    rng, (spoken, written) = random.Random(0), dictations(200)
    for _ in range(200):
        low, high = rng.randint(1, 9), rng.randint(10, 99)
        said, text = rng.choice(
            [
                (f"take {say(low)} {say(high)} milligrams", f"Take {low}-{high} mg"),
                (f"take {say(low)} {say(low + 1)} tablets", f"Take {low}-{low + 1} tablets"),
                (f"the rate is {say(low)} {say(high)}", f"The rate is {low}{high}"),
                (f"it rose {say(high)} percent", f"It rose {high}%"),
                (f"it began in nineteen {say(high)}", f"It began in 19{high}"),
                (f"close with {say(low)} oh silk", f"Close with {low}-0 silk"),
                ("mm it is mm a a b b test", "It is a B test"),
            ]
        )
        spoken.append(f"{START} {said}")
        written.append(f"HISTORY: The patient is a 40-year-old with asthma. {text}.")
    return Editor(method).fit(spoken, written)


@cache
def trained_on(method, pairs):
    return Editor(method).fit(*zip(*pairs, strict=True))


def edit(method, said):
    """What follows the opening, without the numbers of a list's items."""
    return re.sub(r"\n\d\. ", " ", trained(method).edit(f"{START} {said}").partition("asthma")[2])


def ways_to_say(digits):
    """In groups of digits, or as one number."""
    ways = {say(int(digits))} if len(digits) <= 6 and digits == str(int(digits)) else set()
    if len(digits) == 4 and digits[0] != "0":
        ways.add(f"{say(int(digits[:2]))} hundred {say(int(digits[2:]))}".removesuffix(" zero"))
    for size in (1, 2):
        if len(digits) > size:
            ways |= set(map(" ".join, product(ways_to_say(digits[:size]), ways_to_say(digits[size:]))))
    return ways


def reads_back(text, said):
    """Whether some way to read `text` aloud gives the `said` words."""
    rests = {" ".join("zero" if word == "oh" else word for word in said if word not in FILLERS) + " "}
    for token in re.findall(r"\d+(?:,\d{3})*|(?<=\d)[./](?=\d)|(?<= )\.(?=\d)|%|[a-z]+", text.lower()):
        if token[0].isdigit():
            ways = ways_to_say(token.replace(",", ""))
        else:
            ways = {{".": "point", "/": "over", "oh": "zero", **UNITS}.get(token, token)} - FILLERS
        later = {rest[len(way) + 1 :] for rest in rests for way in ways if rest.startswith(f"{way} ")}
        # "Point five" is written 0.5.
        rests = later | {rest for rest in rests if not ways or (token == "0" and rest.startswith("point"))}
    return "" in rests


number_words = st.integers(0, 99).map(say) | st.integers(1, 9).map(say) | st.integers(100, 99_999).map(say)
between = st.sampled_from(["oh", "point", "over", "uh", "milligrams", "percent", "days", "tablets"])


@each_method
@settings(max_examples=1500)
@given(
    st.sampled_from(["take", "the rate is", "blood pressure is", "temperature is", "it began in"]),
    st.lists(st.tuples(number_words, st.lists(between, max_size=1)), min_size=1, max_size=3),
)
def test_any_number_words_read_back(method, start, parts):
    said = " ".join([start, *(word for number, rest in parts for word in (number, *rest))])
    said = said.removesuffix(" oh").removesuffix(" over").removesuffix(" point")
    assert reads_back(edit(method, said), said.split())


@each_method
@given(st.integers(1, 9), st.integers(1, 99), st.integers(40, 99))
def test_a_number_that_is_said_in_short_is_never_cut_in_two(method, hundreds, rest, low):
    short, value = f"{say(hundreds)} {'oh ' * (rest < 10)}{say(rest)}", str(100 * hundreds + rest)
    assert re.findall(r"\d+", edit(method, f"take {short} milligrams")) in ([value], [])
    pressure = re.findall(r"\d+", edit(method, f"blood pressure is {short} over {say(low)}"))
    assert pressure in ([value, str(low)], [str(low)], [])


@each_method
@given(st.integers(21, 98))
def test_two_numbers_never_become_one(method, first):
    numbers = re.findall(r"\d+", edit(method, f"it rose {say(first)} {say(first + 1)} percent"))
    assert numbers in ([str(first), str(first + 1)], [])


@each_method
@pytest.mark.parametrize(
    ("said", "wanted"),
    [
        ("take eight seventy five milligrams", "875 mg"),
        ("blood pressure is one oh five over sixty five", "105/65"),
        ("take two twenty milligram tablets", "two twenty milligram tablets"),
        ("take two three tablets", "2-3 tablets"),
        ("it is 5 mm wide", "5 mm wide"),
        ("it is five mm wide", " mm wide"),
        ("it is b b a b", "b b a b"),
    ],
)
def test_the_right_value(method, said, wanted):
    assert wanted in edit(method, said).lower()


@each_method
def test_a_first_word_is_no_heading(method):
    assert trained(method).edit("she denies fever")[1:] == "he denies fever."


def test_a_size_keeps_its_hyphen():
    assert "3-0 silk" in edit("joint", "close with three oh silk")


def test_a_document_of_too_many_words_is_refused():
    with pytest.raises(InputError, match="over 250000 words"):
        trained("joint").edit("a " * 250_001)


@each_method
@given(st.integers(1, 999), st.integers(1, 999))
def test_a_last_million_scales_only_its_own_part(method, billions, millions):
    texts = [(f"we paid {say(n)} million dollars", f"We paid ${n} million.") for n in range(2, 60)]
    document = trained_on(method, tuple(texts)).edit(
        f"we paid {say(billions)} billion {say(millions)} million dollars"
    )
    assert re.findall(r"\d+", document.replace(",", "")) in ([], [str(billions * 10**9 + millions * 10**6)])


def test_cents_join_their_dollars():
    texts = [(f"we paid {say(n)} dollars", f"We paid ${n}.") for n in range(2, 60)]
    assert "$31.60" in trained_on("joint", tuple(texts)).edit("we paid thirty one dollars sixty cents")
