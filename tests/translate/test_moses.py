import gzip
import math
from pathlib import Path

import pytest

from corpuscle import CorpuscleError, CorpuscleWarning, TextFile, Translator
from support import bilingual, quietly, train, write

INI = """[distortion-limit]
-1
[feature]
Distortion
WordPenalty
KENLM name=words path=/elsewhere/lm.arpa
PhraseDictionaryMemory num-features=2 path=table
LexicalReordering type=msd-bidirectional-fe path=order
[weight]
Distortion0= 0.1
WordPenalty0= -1
words= 0.5
PhraseDictionaryMemory0= 1 2
LexicalReordering0= 1 1 1 1 1 1
"""
TABLE = "a ||| x ||| 0.5 0.25 ||| 0-0\nb ||| y ||| 1 0.5\n"
ORDER = "a ||| x ||| 0.01 0.9 0.09 0.1 0.2 0.7\nb ||| y ||| 0.1 0.2 0.7 0.3 0.6 0.1\n"


def imported(ini=INI, table=TABLE, order=ORDER, **file_options):
    train(["y x", "x"], order=2).export("lm.arpa.gz")
    write("table", table)
    write("order", order)
    return Translator.from_moses(TextFile(write("moses.ini", ini), **file_options))


def lines_of(path):
    return gzip.decompress(path.read_bytes()).decode().splitlines()


def test_features_are_those_of_moses():
    best = imported().candidates("a b")[0]
    assert best.text == "y x"
    assert best.features == {
        "WordPenalty0": [-2],
        "PhrasePenalty0": [2],
        "UnknownWordPenalty0": [0],
        "Distortion0": [-3],
        "LM0": pytest.approx([train(["y x", "x"], order=2).score("y x") * math.log(10)], abs=1e-4),
        "TranslationModel0": pytest.approx([math.log(0.5), math.log(0.125)]),
        "LexicalReordering0": pytest.approx([0, math.log(0.9), math.log(0.7), 0, math.log(0.6), 0]),
    }


@pytest.mark.parametrize("tokenize", ["whitespace", "words", "chars"])
def test_a_translator_survives_export_and_import(tokenize):
    source, target, _ = bilingual(60)
    odd = ["|||", "a|b", "&#124;", "_", "<s>", "[x]", "&#91;x&#93;", "#", "&amp;"]
    source += [f"da {word} nb" for word in odd] * 3
    target += [f"AD {word} BN" for word in odd] * 3
    model = Translator(tune="none", lexicons=(), split_words=False, tokenize=tokenize).fit(source, target)
    model.export("out/moses")
    assert "[x]" not in Path("out/moses/phrase-table").read_text("utf-8").split()
    back = Translator.from_moses("out/moses/moses.ini")
    assert back.info()["phrase_pairs"] == model.info()["phrase_pairs"]
    for line in [*bilingual(5, seed=1)[0], *source[-len(odd) :]]:
        first, second = (translator.candidates(line, 1)[0] for translator in (model, back))
        assert (second.text, second.score) == (first.text, pytest.approx(first.score, abs=1e-3))


def test_a_comment_may_start_anywhere():
    ini = INI.replace("\n", "#note\n").replace("path=table", "filterable=false path=table")
    assert imported(ini).candidates("a b") == imported().candidates("a b")


def test_a_huge_score_is_exported_as_a_number():
    imported(table=TABLE.replace("0.25", "1e99")).export("out")
    assert Translator.from_moses("out").translate("a") == "x"


def test_what_moses_cannot_use_is_counted():
    model = Translator(tune="none", max_gaps=2).fit(*bilingual(100)[:2])
    with pytest.warns(CorpuscleWarning) as caught:
        model.export("out")
    description = model.info()
    assert f"left out {description['gapped_pairs']:,} gapped" in str(caught[0].message)
    assert "left out the lexicons" in str(caught[1].message)
    assert "DwlLexicon0" not in Translator.from_moses("out").weights_
    assert (
        len(Path("out/phrase-table").read_text().splitlines())
        == description["phrase_pairs"] - description["gapped_pairs"]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "Distortion\n",
            "Distortion\nOpSequenceModel path=x\n",
            "line 5: Corpuscle lacks the feature OpSequenceModel",
        ),
        ("name=words", "name=words oov-feature=1", "line 6: .* argument oov-feature"),
        ("-fe ", "-fe-collapseff ", "line 8: .* reordering type"),
        ("WordPenalty\n", "WordPenalty\nWordPenalty\n", "line 6: .* at most 1"),
        ("= 1 2", "= 1", "line 7: .* 1 weight.* needs 2"),
        ("= 1 2", "= 1 x", "line 13: .* not all numbers"),
        ("words=", "LM0=", "line 12: no feature is called LM0"),
        ("path=table", "path=none", "line 7: there is no file none"),
        pytest.param("path=table", "path=" + "x" * 300, "line 7: there is no file x", id="long path"),
        pytest.param("[dist", "# corpuscle: " + "[" * 100_000 + "\n[dist", "line 1: .* damaged", id="deep"),
        ("[dist", '# corpuscle: {"beam": "x"}\n[dist', "moses.ini: .* damaged"),
        ("-1\n[", "far\n[", "line 2: 'far' is not"),
        ("[feature]", "[ttable-file]", "convert an older one"),
        ("[distortion-limit]", "hello", "line 1: not a moses.ini"),
    ],
)
def test_a_bad_configuration_is_named(old, new, message):
    with pytest.raises(CorpuscleError, match=message):
        imported(INI.replace(old, new))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("c ||| z", "not a source"),
        ("c ||| z ||| 1", "1 scores"),
        ("c ||| z ||| 1 -2", "not a score"),
        ("c [X] ||| z [X] ||| 1 1", "hierarchical"),
    ],
)
def test_a_bad_table_is_named_or_counted(line, cause):
    with pytest.raises(CorpuscleError, match=f"table, line 1: .*{cause}"):
        imported(table=f"{line}\n{TABLE}")
    with pytest.warns(CorpuscleWarning, match="skipped 1 line"):
        assert imported(table=f"{line}\n{TABLE}", errors="skip").candidates("a b") == imported().candidates(
            "a b"
        )


def test_the_recorded_translations_and_scores_of_moses(data):
    folder = data / "moses-sample/fr-en-lexro"
    with quietly():
        model = Translator.from_moses(folder / "moses.ini.gz")
    expected = [line.split("=", 1)[1].strip() for line in lines_of(folder / "expected.gz")]
    translations = [model.candidates(line, 1)[0] for line in lines_of(folder / "input.gz")]
    assert [translation.text for translation in translations] == expected[:5]
    assert [translation.score for translation in translations] == pytest.approx(
        list(map(float, expected[5:])), abs=0.01
    )


def test_the_recorded_features_of_a_factored_model(data):
    folder = data / "moses-sample/de-en-nbest"
    with quietly():
        translations = Translator.from_moses(folder / "moses.ini.gz").candidates(
            lines_of(folder / "input.gz")[0], 20
        )
    text, features, *_ = lines_of(folder / "expected.gz")[2].split("=", 1)[1].split(" ||| ")
    recorded = next(translation for translation in translations if translation.text == text)
    assert recorded.features["TranslationModel0"] == pytest.approx(
        list(map(float, features.split()[-5:])), abs=1e-4
    )


def test_the_recorded_phrases_of_moses(data):
    folder = data / "moses-sample/extract"
    model = Translator(tune="none", lexicons=(), split_words=False)
    model.fit(folder / "fr.gz", folder / "en.gz", links=folder / "align.fr-en.gz").export("out")
    rows = (line.split(" ||| ") for line in Path("out/phrase-table").read_text("utf-8").splitlines())
    extracted = {(row[0], " ".join(word.split("|")[0] for word in row[1].split())) for row in rows}
    assert extracted == {tuple(line.split(" ||| ")[:2]) for line in lines_of(folder / "expected.extract.gz")}
