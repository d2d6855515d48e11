import pickle
import re
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CorpuscleError, CorpuscleWarning, Editor, InputError, OptionError, load
from support import dictations, saved, say

SPOKEN, WRITTEN = dictations(300)
NEW_SPOKEN, NEW_WRITTEN = dictations(40, seed=1)
START = "history the patient is a forty year old with asthma"
OPENING = "HISTORY: The patient is a 40-year-old with asthma."
each_method = pytest.mark.parametrize("method", ["joint", "rules"])


@cache
def trained(method):
    return Editor(method).fit(SPOKEN, WRITTEN, dev=dictations(30, seed=2))


def copy(method):
    return pickle.loads(pickle.dumps(trained(method)))


@pytest.mark.parametrize(("method", "max_error_rate"), [("joint", 0.5), ("rules", 3)])
def test_learns_the_house_style(method, max_error_rate):
    edited, unedited = trained(method).evaluate(NEW_SPOKEN, NEW_WRITTEN)
    assert edited.token_error_rate < max_error_rate
    assert unedited.token_error_rate > 60
    assert min(edited.punctuation.recall, edited.headings.precision, edited.headings.recall) > 95
    assert unedited.headings == (0, 0, 80)


@each_method
@given(st.integers(10, 999_999).filter(lambda value: value % 1000))
def test_values_that_training_never_saw_come_out_right(method, value):
    document = trained(method).edit(f"{START} plan start aspirin {say(value)} milligrams daily")
    assert re.search(rf"\b{value} mg daily\.", document.replace(",", ""))


@each_method
def test_dates_units_and_long_lists_that_training_never_saw_come_out_right(method):
    said = f"{START} i saw the patient on july fourth nineteen ninety nine plan start aspirin twelve"
    document = trained(method).edit(said + " micrograms daily" + " next return in ten days" * 4)
    assert "on 07/04/1999." in document
    assert "12 mcg" in document
    assert re.findall(r"\n(\d)\. ", document) == list("12345")


@each_method
@given(st.lists(st.sampled_from(SPOKEN[0].split()) | st.text("qxzé猫ß", min_size=1, max_size=4), max_size=20))
def test_an_unknown_word_is_never_lost(method, words):
    document = trained(method).edit(" ".join(words)).upper()
    assert all(
        part.upper() in document
        for word in words
        if word not in SPOKEN[0].split()
        for part in word.replace("猫", " 猫 ").split()
    )


@each_method
@given(
    st.lists(
        st.sampled_from([*SPOKEN[0].split(), "uh,", "(Um)", "-", "<nl>", "\n", "猫。"]) | st.text(max_size=3),
        max_size=20,
    )
)
def test_tokens_spell_the_document_and_point_into_the_transcript(method, words):
    said = " ".join(words)
    text, tokens, edits = trained(method).analyze(said)
    assert text == trained(method).edit(said)
    assert "".join("".join(token.text for token in tokens).split()) == "".join(text.split())
    assert all(0 <= token.source[0] <= token.source[-1] < len(said.split()) for token in tokens)
    assert [token.source[0] for token in tokens] == sorted(token.source[0] for token in tokens)
    assert all(0 <= token_or_edit.confidence <= 1 for token_or_edit in tokens + edits)


@each_method
def test_each_token_and_edit_has_its_words(method):
    said = f"uh {START} plan start motrin two hundred milligrams daily"
    _, tokens, edits = trained(method).analyze(said)
    sources = {token.text: " ".join(said.split()[token.source.start : token.source.stop]) for token in tokens}
    assert (
        sources.items()
        >= {
            "40-year-old": "forty year old",
            "200": "two hundred",
            "mg": "milligrams",
            "HISTORY:": "history",
            ".": "daily",
        }.items()
    )
    made = {(edit.kind, edit.before, edit.after) for edit in edits if edit.confidence > 0.5}
    assert made >= {
        ("delete", "uh", ""),
        ("number", "two hundred", "200"),
        ("replace", "milligrams", "mg"),
        ("case", "motrin", "Motrin"),
        ("punctuation", "", "."),
    }


@each_method
@pytest.mark.parametrize(
    ("said", "wanted"),
    [
        ("She reports fever, uh, nausea, and asthma.", "She reports fever, nausea, and asthma."),
        ("Um, she denies fever. Uh. He denies asthma?", "She denies fever. He denies asthma?"),
        ('She denies "McBurney" (iPhone) pain!', 'She denies "McBurney" (iPhone) pain!'),
        ('She denies "um" fever at 3:30 p.m. on Friday.', "She denies fever at 3:30 p.m. on Friday."),
        ("She denies pre- or post-war asthma. www.a.org", "She denies pre- or post-war asthma. www.a.org."),
        (
            "Plan. Return in ten days.\nnext call if fever returns",
            "\n\nPLAN:\n1. Return in 10 days.\n2. Call if fever returns.",
        ),
        ("blood pressure is 120/80. she denies fever", "Blood pressure is 120/80. She denies fever."),
    ],
)
def test_marks_and_capitals_that_are_given_stay_and_are_not_doubled(method, said, wanted):
    document = trained(method).edit(
        f"History the patient is a 40 year old with asthma. {said}".replace(".\n", "\n")
    )
    assert document == f"{OPENING} {wanted}".replace(" \n", "\n")


@each_method
def test_no_value_is_changed(method):
    document = trained(method).edit(
        f"{START} blood pressure is 4 4 7 7 plan start aspirin two hundred and five milligrams"
    )
    assert " 4 4 7 7" in document.replace(",", "")
    assert " 205 mg" in document
    assert " 98.05" in trained(method).edit(f"{START} temperature is ninety eight point oh five plan")
    chatty = Editor(method).fit(
        ["oh it is is so", "five five cats oh"] * 20, ["It is so.", "Five cats."] * 20
    )
    assert "five five five oh five" in chatty.edit("it is five five five oh five").lower()


def test_swapped_sides_are_noticed():
    with pytest.warns(CorpuscleWarning, match="are the two swapped"):
        Editor().fit(WRITTEN[:20], SPOKEN[:20])


@each_method
def test_finished_documents_and_capitals_alone_do_no_harm(method):
    editor = trained(method)
    assert editor.edit_batch([transcript.upper() for transcript in NEW_SPOKEN]) == editor.edit_batch(
        NEW_SPOKEN
    )
    assert editor.evaluate(NEW_WRITTEN, NEW_WRITTEN).token_error_rate < 1
    assert editor.edit_batch(["", " ", "?!", "uh um"]) == ["", "", "?!", ""]


def test_a_recognisers_own_marks_are_overruled_if_training_had_them():
    rough = [transcript.replace(" denies", ", denies").replace(" is a", ". Is a") for transcript in SPOKEN]
    said = "history the patient. Is a forty year old with asthma she, denies fever plan"
    assert Editor().fit(rough, WRITTEN).edit(said).startswith(f"{OPENING} She denies fever.")


@each_method
def test_any_language_and_spoken_commands(method):
    things = [(a, b) for a in ("猫", "狗", "鱼", "鸟") for b in ("跑", "吃", "睡")] * 4
    editor = Editor(method, numbers="none").fit(
        [f"{a} 嗯 {b}了 但是 one {b}吗 换行 好" for a, b in things],
        [f"{a}{b}了，但是one{b}吗？\n好。" for a, b in things],
    )
    assert editor.edit("马嗯跑了但是one睡吗换行好") == "马跑了，但是one睡吗？\n好。"


def test_the_cost_of_a_deletion_and_viterbi():
    kept = ["It is well made.", "It is made.", "It is made."] * 30
    editor = Editor().fit(["it is well made"] * 90, kept)
    assert (
        editor.edit("it is well made")
        == editor.set_params(decoding="viterbi").edit("it is well made")
        == "It is made."
    )
    (deletion,) = (edit for edit in editor.analyze("it is well made").edits if edit.kind == "delete")
    assert deletion.confidence == pytest.approx(2 / 3, abs=0.12)
    assert (
        editor.set_params(decoding="min-risk", deletion_cost=4).edit("it is well made") == "It is well made."
    )
    assert copy("joint").set_params(decoding="viterbi").evaluate(NEW_SPOKEN, NEW_WRITTEN).token_error_rate < 1


@each_method
def test_a_speaker_is_added_without_changing_anyone_else(method):
    def in_adas_style(text):
        return text.replace("hypertension", "HTN").replace(", and", " and")

    editor, (spoken, written) = copy(method), dictations(120, seed=3)
    before, wanted = editor.edit_batch(NEW_SPOKEN), list(map(in_adas_style, NEW_WRITTEN))
    editor.add(spoken[:60], list(map(in_adas_style, written[:60])), "ada")
    editor.add(spoken[60:], list(map(in_adas_style, written[60:])), ["ada"] * 59 + ["bo"])
    editor.save("m")
    editor = load("m")
    assert editor.speakers_ == ["ada", "bo"]
    assert (
        editor.edit_batch(NEW_SPOKEN)
        == editor.edit_batch([NEW_SPOKEN[0], *NEW_SPOKEN], ["ada"] + ["new"] * len(NEW_SPOKEN))[1:]
        == before
    )
    assert "with HTN." in editor.edit(
        START.replace("asthma", "hypertension") + " plan return in ten days", "ada"
    )
    general, adapted = (editor.evaluate(NEW_SPOKEN, wanted, name).token_error_rate for name in (None, "ada"))
    assert adapted < 0.5 * general
    with pytest.warns(CorpuscleWarning, match="knows none of the speakers, such as 'cy'"):
        editor.edit(START, "cy")
    with pytest.warns(CorpuscleWarning, match="knows none of the speakers"):
        editor.analyze(START, "cy")


def test_rules_can_be_read():
    rules = trained("rules").rules()
    assert len(rules) == trained("rules").info()["parameters"]
    assert {"delete [uh]", "write “mg” for [milligrams]"} <= {rule.text for rule in rules}
    assert all(rule.mended - rule.caused >= 3 for rule in rules)
    assert len(Editor("rules", min_gain=50).fit(SPOKEN, WRITTEN).rules()) < len(rules)


@each_method
def test_the_same_bytes_at_any_thread_count(method):
    names = ["a", "b", ""] * 20
    files = [
        saved(
            Editor(method, threads=threads).fit(
                SPOKEN[:60], WRITTEN[:60], names, dev=(NEW_SPOKEN, NEW_WRITTEN, names[:40])
            )
        )
        for threads in (1, 3)
    ]
    assert files[0] == files[1] == saved(load("saved.model"))
    assert load("saved.model").get_params() == Editor(method).get_params()


@each_method
def test_one_long_document_teaches_as_much_as_its_parts(method):
    editor = Editor(method).fit([" ".join(SPOKEN)], ["\n\n".join(WRITTEN)])
    assert editor.evaluate([" ".join(NEW_SPOKEN)], ["\n\n".join(NEW_WRITTEN)]).token_error_rate < 3


def test_pairs_that_teach_nothing_are_skipped_counted_and_named():
    with pytest.warns(CorpuscleWarning) as caught:
        editor = Editor().fit(
            [*SPOKEN[:9], "", SPOKEN[9], ""],
            [*WRITTEN[:9], "Hello.", "Prices rose again in May, we hear.", ""],
        )
    assert [str(warning.message).partition(": ")[2] for warning in caught] == [
        "skipped 1 of 12 pair(s) with an empty side: line 10",
        "skipped 1 of 12 pair(s) whose sides have too little in common: line 11",
    ]
    assert (editor.skipped_, editor.info()["training_pairs"]) == ([9, 10], 9)


@each_method
def test_one_word_is_enough_to_train_on(method):
    assert (
        Editor(method)
        .fit(["hello"], ["Hello."])
        .edit("good day, 5 twenty")
        .lower()
        .startswith("good day, 5 twenty")
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Editor().fit(["a", "b"], ["A."]), InputError, r"has 2 line\(s\) but the written text has 1"),
        (lambda: Editor().fit(["a"], ["A."], ["x", "y"]), InputError, "the speakers has 2"),
        (lambda: Editor().fit(["a"], ["A."], [1]), InputError, "name must be a str"),
        (lambda: Editor().fit(["a"], [None]), InputError, "must be a str"),
        (lambda: Editor().fit([], []), InputError, "nothing to train on: the text is empty"),
        (lambda: Editor().fit(["a"], [""]), InputError, "one side of every pair is empty"),
        (lambda: Editor().fit(["a b c d"], ["E f g h."]), InputError, "in the same order"),
        (lambda: Editor().fit(["a"], ["A."], dev=([], [])), InputError, "nothing to tune on"),
        (lambda: Editor().fit(["a"], ["A."], dev="a"), OptionError, "dev must be"),
        (lambda: Editor("neural").fit([], []), OptionError, "method must be one of"),
        (lambda: Editor("rules", order=2).fit([], []), OptionError, "order is an option of the method joint"),
        (lambda: Editor(order=99).fit([], []), OptionError, "order must be from 1 to 5"),
        (lambda: Editor("rules", deletion_cost=2).fit([], []), OptionError, "rules have no decoding"),
        (lambda: Editor(deletion_cost=0).fit([], []), OptionError, "must be from 0.001 to 1000"),
        (lambda: Editor(deletion_cost=2, decoding="viterbi").fit([], []), OptionError, "not for viterbi"),
        (lambda: Editor().edit("a"), CorpuscleError, "not fitted"),
        (lambda: trained("joint").edit(["a"]), InputError, "use edit_batch"),
        (lambda: trained("joint").edit_batch(["a", "b"], ["x"]), InputError, "the speakers has 1"),
        (lambda: trained("joint").edit("a " * (1 << 24)), InputError, "the limit is 16 MiB"),
        (lambda: trained("joint").rules(), OptionError, "only an editor of the method rules"),
        (lambda: trained("rules").rules("x"), InputError, 'no speaker "x"'),
        (lambda: trained("rules").evaluate([""], [""]), InputError, "no text to evaluate"),
        (lambda: copy("joint").add(["a"], ["A."], [""]), InputError, "transcript 1 has no speaker"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.filterwarnings("ignore:.*too little in common")
def test_real_earnings_calls(data):
    train, dev = (
        [data / f"earnings-edited/{part}.{side}.gz" for side in ("src", "tgt")] for part in ("train", "dev")
    )
    edited, unedited = Editor().fit(*train).evaluate(*dev)
    assert edited.token_error_rate < 0.65 * unedited.token_error_rate


@each_method
def test_unspaced_words_stay_so_and_blank_lines_at_the_end_are_no_mismatch(method):
    assert "東京。タワー" in trained(method).edit(f"{START} 東京。タワー")
    expected = trained(method).evaluate(NEW_SPOKEN, NEW_WRITTEN)
    assert trained(method).evaluate([*NEW_SPOKEN, ""], NEW_WRITTEN, [""] * 43) == expected
    assert trained(method).evaluate(NEW_SPOKEN, [*NEW_WRITTEN, " "]) == expected
