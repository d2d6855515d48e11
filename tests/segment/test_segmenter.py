import json
import pickle
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, InputError, OptionError, Segmenter, load
from corpuscle.segment import SegmentationScores, strip_markup
from support import saved, segmented, write

TEXT, TEST = segmented(300), segmented(100, seed=1)
#: Another domain, with words of its own.
OTHER, OTHER_TEST = (segmented(count, seed, slice(100, 200)) for count, seed in ((600, 2), (100, 3)))
KNOWN = {word for line in TEXT for word in line.split()}
LINKED = ["".join(word if word in KNOWN else f"[[{word}]]" for word in line.split()) for line in OTHER]


def raw(lines):
    return [line.replace(" ", "") for line in lines]


@pytest.fixture(scope="module", params=["crf", "word", "mixed"])
def segmenter(request):
    if request.param == "mixed":
        return Segmenter(adapt="interpolate").fit(TEXT, partial=LINKED, dev=TEST + OTHER_TEST)
    return Segmenter(request.param).fit(TEXT)


pieces = st.sampled_from([*TEXT[0].split(), *" \t\u3000\u200d\u0301\ufe0f.,'🇫🇷👍🏽１a", "http://", "www."])


@given(st.lists(pieces | st.characters(exclude_categories=["Cs"])).map("".join))
def test_no_character_changes_and_spaces_are_boundaries(segmenter, text):
    for model in (segmenter, segmenter.with_dictionary(["a１", "\u0301a", TEXT[0][0]])):
        words = model.segment(text)
        parts = re.findall(r"[^ \t-\r]+", text)
        assert all(words)
        assert "".join(words) == "".join(parts)
        assert [text[start:end] for start, end in model.offsets(text)] == words
        assert model.segment_batch([text]) == [words]
        assert b"".join(model.run([text])).decode() == " ".join(words) + "\n"


def test_it_learns_and_its_copies_agree(segmenter):
    assert segmenter.evaluate(TEST).f1 > 97
    segmenter.save("m")
    for copy in (load("m"), pickle.loads(pickle.dumps(segmenter))):
        assert copy.offsets_batch(raw(OTHER_TEST)) == segmenter.offsets_batch(raw(OTHER_TEST))
        assert copy.get_params() == segmenter.get_params()


@pytest.mark.parametrize(
    "whole",
    [
        "1,234.50",
        "３．１４",
        "iPhone15",
        "don't",
        "naïve",
        "Москва",
        "https://a.b/c_(d)?e=1",
        "👩🏽‍💻",
        "🇫🇷",
        "१२३४",
        "1️⃣",
        "\u3000",
    ],
)
def test_what_stays_whole(segmenter, whole):
    assert whole in " ".join(segmenter.segment(f"{raw(TEXT)[0]}{whole}{raw(TEXT)[1]}"))


def test_marks_stay_with_their_letter_and_letters_can_be_cut():
    thai = Segmenter().fit(["ก ข ค"] * 5)
    assert not any(word[0] in "ิ่ำ" for word in thai.segment("กิข่คิ่กำ"))
    tags = ["good morning world", "good night moon", "hello world", "hello moon"] * 3
    assert Segmenter(keep_whole=False).fit(tags).segment("hellomorningmoon") == ["hello", "morning", "moon"]


def test_a_text_on_one_line_trains_as_well():
    assert Segmenter().fit([" ".join(TEXT)]).evaluate(TEST).f1 > 97


def test_full_width_forms_are_folded(segmenter):
    assert segmenter.offsets(f"{raw(TEXT)[0]}12ab!") == segmenter.offsets(f"{raw(TEXT)[0]}１２ａｂ！")


def test_a_dictionary_keeps_words_whole(segmenter):
    first, second = (word for word in TEXT[0].split()[:2])
    extended = segmenter.with_dictionary([f"{first}{second} 3 n", "甲乙丙丁"])
    assert extended.segment(f"{first}{second}。甲乙丙丁。") == [first + second, "。", "甲乙丙丁", "。"]
    assert extended.segment(f"{first} {second}") == segmenter.segment(first + second) == [first, second]
    with pytest.warns(CorpuscleWarning, match="New York"):
        extended.with_dictionary(["New York"])
    extended.save("m")
    assert load("m").segment(first + second) == [first + second]


@pytest.mark.parametrize("method", ["crf", "word"])
def test_a_training_dictionary_is_learned_or_kept_whole(method):
    text, test = segmented(150, words=slice(330)), segmented(100, 1, slice(300, 400))
    every = sorted({word for line in text + test for word in line.split()})
    plain = Segmenter(method).fit(text).evaluate(test).f1
    for words in (every, sorted({word for line in test for word in line.split() if len(word) > 1})):
        assert Segmenter(method, dictionary=words).fit(text).evaluate(test).f1 > plain + 5


@pytest.mark.parametrize("method", ["co-training", "self-training"])
def test_raw_text_helps_and_threads_change_nothing(method):
    few, pool = TEXT[:40], raw(segmented(1500, seed=5))
    one, three = (
        Segmenter(unlabelled_method=method, threads=threads).fit(few, unlabelled=pool) for threads in (1, 3)
    )
    assert one.evaluate(TEST).f1 > Segmenter().fit(few).evaluate(TEST).f1 + 2
    assert saved(one) == saved(three)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"partial_method": "decoding"},
        {"adapt": "easy"},
        {"algorithm": "lbfgs", "select": 1},
    ],
)
def test_links_teach_a_new_domain(options):
    adapted = Segmenter(**options).fit(TEXT, partial=LINKED)
    assert adapted.evaluate(OTHER_TEST).f1 > Segmenter().fit(TEXT).evaluate(OTHER_TEST).f1 + 3
    assert adapted.evaluate(TEST).f1 > 95
    assert adapted.info()["partial_sentences"] == 600 * options.get("select", 0.5)


def test_only_the_text_of_a_link_is_taken_for_a_word():
    def learned(line, **options):
        return Segmenter(select=1, **options).fit(TEXT, partial=[line] * 20).segment("甲乙丙丁。")[0]

    assert learned("[[甲乙丙丁]]。") == learned("<a href=x>甲乙丙丁</a>。") == "甲乙丙丁"
    assert learned("[[甲]]乙丙丁。", link_words=False) == "甲"
    for line in ("[http://a.b]甲乙丙丁。", "<a name=x></a>甲乙丙丁。", "\t甲乙丙丁。"):
        assert learned(line) == learned("[[甲乙丙丁]]。", link_words=False) != "甲乙丙丁"


def test_interpolation_follows_the_held_out_text():
    assert (
        Segmenter(adapt="interpolate").fit(TEXT, partial=LINKED, dev=OTHER_TEST).info()["adapted_share"] > 0.5
    )
    single = [re.sub(r"\S", r"[[\g<0>]]", line) for line in raw(TEXT)]
    assert (
        Segmenter(adapt="interpolate", partial_weight=9).fit(TEXT, partial=single).info()["adapted_share"]
        < 0.5
    )


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("甲[[乙]]丙[[丁 (戊)|己]]庚[[辛 (壬)|]]", ["甲 乙 丙 己 庚 辛"]),
        ("'''甲'''是''乙''的'''''丙'''''", ["甲 是 乙 的 丙"]),
        ("{{Infobox\n| a = {{lang|en|[[b]]}}\n| c = {{{1|}}}\n}}\n甲{{cn}}乙", ["甲", "乙"]),
        (
            "[[File:a.jpg|[[甲]]的\n图 [http://a.b 乙]]]丙[[Category:丁]][[en:Ding]][[:Category:戊|己]]",
            ["丙", "己"],
        ),
        ('{| class="t"\n|-\n| 甲 || {{a|}}\n|}\n乙', ["乙"]),
        (
            '甲<ref name="a">{{cite|[[乙]]}}</ref>丙<ref name=a/>丁<!-- [[\n -->戊<math>{{x</math>',
            ["甲 丙 丁戊"],
        ),
        ("== 甲 ==\n* 乙\n#: 丙__NOTOC__", ["甲", "乙", "丙"]),
        ("甲[https://a.b/c 乙]丙[http://a.b]丁[1]", ["甲 乙 丙 丁[1]"]),
        ("甲-{zh-hans:乙;zh-hant:丙}-丁-{戊}-", ["甲乙丁戊"]),
        (
            '<p>甲<a href="x"\n>乙</a>丙<B>丁</B></p><script>a<b</script><p>戊<br/>己',
            ["甲 乙 丙 丁", "戊", "己"],
        ),
        ("<ruby>漢<rt>かん</rt>字<rt>じ</rt></ruby>です", ["漢字です"]),
        ('#REDIRECT [[甲]]\n<a onclick="f(()=>1)">caf&eacute;</a><o:p></o:p>', ["café"]),
        ("甲&amp;乙&#x4e19;&nbsp;1<2 & 3>2", ["甲&乙丙 1<2 & 3>2"]),
    ],
)
def test_markup(markup, text):
    assert strip_markup(markup) == text


@pytest.mark.parametrize(
    "line",
    [
        "甲[[乙",
        "甲]]乙",
        "甲{{乙",
        "甲}}",
        "甲<ref>乙",
        "甲<!-- 乙",
        "[[" * 20 + "]]" * 20,
        "[[a|b}}]]",
        "[[a|{{b]]",
    ],
)
def test_unbalanced_markup_is_skipped_and_counted(line):
    with pytest.warns(CorpuscleWarning, match="wiki: skipped 1 line.* line 2: unbalanced"):
        assert strip_markup(write("wiki", ["前", line, "[[后]]<ref>注</ref>"])) == ["前", "后"]


@pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
@given(
    st.lists(
        st.sampled_from(
            [*"[]{}|<>-'&;#:/!\n 甲_=", "[[", "]]", "{{", "}}", "<ref>", "</ref>", "[http://", "<a "]
        )
    ).map("".join)
)
def test_any_markup_gives_no_more_text_than_it_has(markup):
    assert "".join(strip_markup(markup)).count("甲") <= markup.count("甲")


@pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
@pytest.mark.parametrize("part", ["[[a\r", "#a\r"])
def test_markup_looks_no_further_than_a_carriage_return(part):
    assert strip_markup(write("wiki", ["前", part * 300_000, "后"]))[-1] == "后"


def test_a_tag_has_a_limited_number_of_values():
    assert [strip_markup("<b" + ' a="b"' * count + ">甲")[0][0] for count in (200, 201)] == ["甲", "<"]


def test_scores():
    scores = SegmentationScores.between([(["a", "b", "cd"], ["ab", "cd"]), (["e"], ["e"])], {"e"})
    assert scores == pytest.approx((400 / 7, 50, 200 / 3, 50, 200 / 3, 3, 2))


def test_ideographic_spaces_separate_words_unless_they_stand_alone():
    assert saved(Segmenter().fit([line.replace(" ", "\u3000") for line in TEXT])) == saved(
        Segmenter().fit(TEXT)
    )
    scores = Segmenter().fit(["甲 \u3000 乙"]).evaluate(["甲 \u3000 乙"])
    assert (scores.f1, scores.words) == (100, 3)


def test_the_commands(cli):
    files = [
        "--unlabelled",
        write("raw", raw(OTHER)),
        "--partial",
        write("wiki", LINKED),
        "--dev",
        write("test", TEST),
    ]
    cli(
        "segment",
        "train",
        write("text", TEXT),
        *files,
        "--rounds",
        2,
        "--adapt",
        "easy",
        "--l1",
        0,
        "-o",
        "m",
    )
    model = Segmenter(rounds=2, adapt="easy", c1=0).fit(TEXT, unlabelled=raw(OTHER), partial=LINKED, dev=TEST)
    assert saved(model) == Path("m").read_bytes()
    done = cli(
        "segment",
        "run",
        "m",
        "--dictionary",
        write("words", ["甲乙丙丁"]),
        stdin=f"{raw(TEXT)[0]}\n\n甲乙丙丁",
    )
    assert done.stdout == f"{TEXT[0]}\n\n甲乙丙丁\n"
    assert json.loads(cli("segment", "eval", "m", "test", "--json").stdout) == model.evaluate(TEST)._asdict()


@pytest.mark.parametrize(
    ("options", "texts", "error", "message"),
    [
        ({}, {"data": [" "]}, InputError, "no line has a word"),
        ({}, {"data": raw(TEXT)}, InputError, "put spaces"),
        ({}, {"unlabelled": []}, InputError, "no unlabelled text"),
        ({"dictionary": []}, {}, InputError, "no words"),
        ({"method": "word"}, {"partial": LINKED}, OptionError, "partial needs the method crf"),
        ({"method": "word", "c2": 1}, {}, OptionError, "needs the method crf"),
        ({"adapt": "easy"}, {}, OptionError, "adapt needs partial text"),
        (
            {"rounds": 2, "unlabelled_method": "self-training"},
            {"unlabelled": TEST},
            OptionError,
            "co-training",
        ),
        ({"word_features": False}, {"unlabelled": TEST}, OptionError, "needs word features"),
        ({"select": 0}, {"partial": LINKED}, OptionError, "select"),
    ],
)
def test_bad_training(options, texts, error, message):
    with pytest.raises(error, match=message):
        Segmenter(**options).fit(**{"data": TEXT, **texts})


def linked(lines, words_in_link):
    """The text without spaces, with every other run of so many words as a link."""

    def mark_up(words):
        runs = [
            "".join(words[start : start + words_in_link]) for start in range(0, len(words), words_in_link)
        ]
        return "".join(f"[[{run}]]" if index % 2 else run for index, run in enumerate(runs))

    return [mark_up(line.split()[:-1]) for line in lines]


@pytest.mark.filterwarnings("ignore:the marked-up text is left out")
def test_links_of_another_standard_do_no_harm_by_default():
    every_word = slice(400)
    text, test = segmented(150, words=every_word), segmented(300, seed=1, words=every_word)
    phrases = linked(segmented(1500, seed=2, words=every_word), 2)
    plain = Segmenter().fit(text).evaluate(test).f1
    trusting = Segmenter(adapt="none", link_words=True).fit(text, partial=phrases)
    default = Segmenter().fit(text, partial=phrases)
    assert trusting.evaluate(test).f1 < plain - 1
    assert default.evaluate(test).f1 >= plain


def test_links_that_are_words_are_trusted_on_text_of_their_domain():
    new_words = slice(150, 400)
    words = linked(segmented(1000, seed=2, words=new_words), 1)
    model = Segmenter().fit(segmented(150), partial=words, dev=segmented(60, seed=3, words=new_words))
    assert (model.info()["adapt"], model.info()["link_words"]) == ("none", True)


def test_consistency_counts_the_characters_beside_boundaries(command):
    model = Segmenter().fit(["我们 喜欢 猫"] * 20)
    assert model.consistency(["我们[[喜欢]]猫"]) == (0, 40, 100, 100, 5)
    # The boundary inside a word contradicts the labels of both its characters.
    assert model.consistency(["[[我]]们喜欢猫"]) == (40, 20, 60, 0, 5)
    with pytest.raises(InputError, match="no markup or punctuation"):
        model.consistency(["我们喜欢猫"])
    model.save("model")
    command(
        "segment",
        "eval",
        "model",
        write("wiki", "[[我]]们喜欢猫\n"),
        "--marked-up",
        "--json",
        "-o",
        "scores.txt",
    )
    assert json.loads(Path("scores.txt").read_text())["inconsistency"] == 40


def test_rounds_ask_for_co_training_and_guessed_words_are_learned():
    text, raw = segmented(40), [line.replace(" ", "") for line in segmented(200, seed=1)]
    assert Segmenter().fit(text, unlabelled=raw).info()["unlabelled_method"] == "self-training"
    assert Segmenter(rounds=2).fit(text, unlabelled=raw).info()["unlabelled_method"] == "co-training"
    basic, co_trained = Segmenter.as_published().fit(text), Segmenter.as_published().fit(text, unlabelled=raw)
    assert co_trained.info()["parameters"] > basic.info()["parameters"]
