"""Valid files with a few faults: each gives a result that can be used, or a `CorpuscleError`."""

import json
import math
import re
from contextlib import suppress
from functools import cache

import pytest
from hypothesis import event, given
from hypothesis import strategies as st

from corpuscle import CRF, ColumnFile, CorpuscleError, Editor, Parser, TextFile, Translator, load
from corpuscle.segment import strip_markup
from support import chunked, columns, conllu, dictations, split_labels, treebank, write

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")

NUMBERS = (
    "0 -0 1 -1 +1 2 3 21 100 101 127 128 256 65536 4294967296 999999999 18446744073709551615 0.5 1-2 1.1"
    " 1e14 -1e14 1e-45 1e38 3e38 -3e38 1e39 1e308 -1e999 inf -inf nan 1_0 ٣ ²"
)
ODD_STRINGS = [*"\0\t\n\r\x0b\x0c\x1c\x85\xa0\u2028\u3000\ufeff\u0301 İß猫😀\\#|_?%=,", "", "\n\n", "x" * 300]
numbers = st.sampled_from([*NUMBERS.split(), "9" * 5000])
errors = st.sampled_from(["strict", "skip"])


@st.composite
def mutated(draw, texts, keywords=()):
    """A text with a few of its numbers, tokens or lines changed. `keywords` are those of its format."""
    text = draw(st.just(texts) if isinstance(texts, str) else texts)
    replacements = st.sampled_from(keywords or ODD_STRINGS) | st.sampled_from(ODD_STRINGS) | numbers
    for _ in range(draw(st.integers(0, 3))):
        unit = draw(st.sampled_from([r"-?\d[\d.]*", r"[^\s=|]+", r"\w+|\W", r".*\n"]))
        if parts := list(re.finditer(unit, text)):
            part, other = (parts[draw(st.integers(0, len(parts) - 1))] for _ in range(2))
            new = draw(numbers if r"\d" in unit else replacements)
            new = draw(st.sampled_from([new, new, part[0] + new, other[0], "", part[0] * 2, part[0] * 130]))
            text = text[: part.start()] + new + text[part.end() :]
    return text


def attempt(work, *arguments):
    """The result of `work`, or `None` if it raises a `CorpuscleError`."""
    with suppress(CorpuscleError):
        result = work(*arguments)
        event("accepted")
        return result
    return None


@st.composite
def arpa_files(draw):
    words = st.sampled_from(["<s>", "</s>", "<unk>", "<UNK>", *"aabbA"])
    scores = st.sampled_from(["-1", "-0.5", "0"])
    sizes, sections = "", ""
    for order in range(1, draw(st.sampled_from([1, 2, 3, 3, 4, 7])) + 1):
        grams = draw(st.lists(st.tuples(*[words] * order), min_size=order == 1, max_size=4))
        sizes += f"ngram {order}={len(grams)}\n"
        sections += f"\n\\{order}-grams:\n"
        sections += "".join(f"{draw(scores)}\t{' '.join(gram)}\t{draw(scores)}\n" for gram in grams)
    options = draw(st.sampled_from(["", '# corpuscle: {"lowercase":true,"tokenize":"chars"}\n']))
    return f"{options}\\data\\\n{sizes}{sections}\n\\end\\\n"


@given(mutated(arpa_files(), ["\\data\\", "\\end\\", "\\1-grams:", "\\2-grams:", "<s>", "\\<s>", "<space>"]))
def test_arpa(text):
    if model := attempt(load, write("model", text)):
        lines = ["", "a b a A b b a", "z <s> </s> a"]
        scores = model.score_batch(lines)
        assert all(map(math.isfinite, scores))
        model.export("again")
        assert load("again").score_batch(lines) == pytest.approx(scores)
        assert all(map(math.isfinite, model.compile("compact").score_batch(lines)))
        attempt(model.sample, 2)


macros = st.builds(
    "%{}[{},{}]".format,
    st.sampled_from(["x", "x", "lower", "shape", "prefix2", "suffix1"]),
    st.integers(-3, 3) | st.sampled_from([-100, -99, 99, 100]),
    st.integers(0, 1),
)
features = st.builds("U{}:{}\n".format, st.integers(0, 9), st.lists(macros, max_size=3).map("/".join))
windows = st.builds(range, st.integers(-100, 0), st.integers(1, 20)).map(
    lambda rows: "".join(f"Uw{row}:%x[{row},0]\n" for row in rows[:12])
)
templates = st.lists(features | windows | st.just("B\n"), min_size=1, max_size=5).map("".join)


@given(mutated(templates, ["%x[", "]", "U", "B", "%x[0,0]", "prefix", "suffix"]))
def test_templates(text):
    crf = CRF("perceptron", template=write("template", text), max_iterations=1)
    if attempt(crf.fit, *split_labels(chunked(4))):
        crf.save("model")
        new = [[("İß", "")], [], [("d1", "D"), ("😀", "N")] * 3]
        assert load("model").predict(new) == crf.predict(new)
        assert all(name.startswith("U") for name in crf.attributes_)


ARPA = (
    "\\data\\\nngram 1=5\nngram 2=1\n\\1-grams:\n-2 <unk>\n-99 <s>\n-1 </s>\n-1 x -1\n-1 y\n"
    "\\2-grams:\n-0.5 x y\n\\end\\\n"
)
INI = """[input-factors]
0
[mapping]
0 T 0
[distortion-limit]
6
[feature]
Distortion
WordPenalty
UnknownWordPenalty
KENLM name=LM0 factor=0 path=model
KENLM name=LM1 factor=1 path=model
PhraseDictionaryMemory name=T num-features=2 input-factor=0 output-factor=0,1 table-limit=20 path=table
LexicalReordering name=R type=hier-msd-bidirectional-fe-allff input-factor=0 output-factor=0 path=order
[weight]
Distortion0= 0.1
WordPenalty0= -1
LM0= 0.5
LM1= 0.5
T= 1 2
R= 1 1 1 1 1 1
"""
CORPUSCLE_COMMENT = (
    '# corpuscle: {"text":{"lowercase":true,"tokenize":"words"},"surface":null,"beam":9,"threshold":3.0,'
    '"max_length":5}\n'
)
PHRASE_TABLE = "a ||| x|y ||| 0.5 0.25 ||| 0-0 ||| 1 1 1\na b ||| y|x x|x ||| 1 0.5\nb ||| y|y ||| 0.1 1\n"
REORDERING_TABLE = "a ||| x ||| 0.1 0.8 0.1 0.1 0.2 0.7\na b ||| y x ||| 0.1 0.2 0.7 0.3 0.6 0.1\n"
TABLE_KEYWORDS = ["|||", "|", "<s>", "</s>", "<unk>", "\\<s>", "&#124;", "&amp;", "[X]", "a ", "x "]
INI_KEYWORDS = [
    "[feature]",
    "[weight]",
    "f",
    "mslr",
    "forward",
    "leftright",
    "SRILM",
    "path=",
    ".",
    "moses.ini",
]
INI_KEYWORDS += ["null", "[]", "{}", '"', "true", "[" * 2000, "PhrasePenalty", "NaN", "table", "model"]


def import_and_translate(ini, phrase_table, reordering_table, errors):
    for name, text in (("model", ARPA), ("table", phrase_table), ("order", reordering_table)):
        write(name, text)
    if model := attempt(Translator.from_moses, TextFile(write("moses.ini", ini), errors=errors)):
        for line in ("", "b z a <s> | a b a"):
            for candidate in model.candidates(line, 3, beam=5):
                assert math.isfinite(candidate.score)
        model.export("out")
        assert Translator.from_moses("out").info()["phrase_pairs"] == model.info()["phrase_pairs"]


@given(
    st.sampled_from([INI, CORPUSCLE_COMMENT + INI]),
    mutated(PHRASE_TABLE, TABLE_KEYWORDS),
    mutated(REORDERING_TABLE, TABLE_KEYWORDS),
    errors,
)
def test_moses_tables(ini, phrase_table, reordering_table, errors):
    import_and_translate(ini, phrase_table, reordering_table, errors)


@given(mutated(INI, INI_KEYWORDS), st.just("") | mutated(CORPUSCLE_COMMENT, INI_KEYWORDS))
def test_moses_ini(ini, comment):
    import_and_translate(comment + ini, PHRASE_TABLE, REORDERING_TABLE, "skip")


MARKUP_PATTERNS = [
    "[[{}]]",
    "[[甲|{}]]",
    "[[File:a|{}]]",
    "{{{{a|{}}}}}",
    "{{|\n{}\n|}}",
    "-{{zh-hans:{};}}-",
    "'''{}'''",
    "[http://a {}]",
    "<ref name='é'>{}</ref>",
    '<a b="猫">{}</a>',
    "<!--{}-->",
    "__A{}__",
    "&#{};",
    "\n#{}",
]
markup = st.recursive(
    st.sampled_from(["甲", "a", "zh:", "x110000", "redirect", "1"]),
    lambda inner: st.builds(
        str.format, st.sampled_from(MARKUP_PATTERNS), st.lists(inner, max_size=3).map("".join)
    ),
    max_leaves=12,
)


@given(mutated(markup, ["[[", "]]", "]]]", "{{", "}}", "|}}", "-{", "}-", "<", "</", "/>", '="', "<rt>"]))
def test_markup(text):
    if lines := attempt(strip_markup, write("wiki", text)):
        assert "".join(lines).count("甲") <= text.count("甲")


NUMBER_WORDS = (
    "zero oh one two five nine ten twelve nineteen twenty ninety twenty-one ninety-ninth hundred thousand "
    "million trillion first third twelfth thirtieth hundredth half quarter thirds sixties may december "
    "dollars euros cents point minus over o'clock past to and a of the uh 1 3.5 ²1 -1 , milligrams"
)


@cache
def editor(method):
    return Editor(method).fit(*dictations(30))


@given(
    st.sampled_from(["joint", "rules"]),
    mutated(st.lists(st.sampled_from(NUMBER_WORDS.split()), max_size=40).map(" ".join)),
)
def test_spoken_numbers(method, spoken):
    attempt(editor(method).edit, f"start aspirin {spoken}")
    attempt(Editor(method).fit, [spoken, "one"], ["$1,200.50 on 05/03 at 9:15, 21st", "1"])


TREES = "# text = a\n1-2\tab\t_\t_\t_\t_\t_\t_\t_\t_\n" + conllu(treebank(2))
TREES = TREES.replace("\n\n", "\n9.1\tc\t_\t_\t_\t_\t_\t_\t2:obj\t_\n\n", 1)


@cache
def parser():
    return Parser(iterations=1).fit(conllu(treebank(20)))


@given(
    mutated(TREES, ["HeadProb=1", "root", "PUNCT"]),
    errors,
    st.sampled_from(["discriminative", "bigram", "valence"]),
    st.booleans(),
)
def test_trees(text, errors, model, use_tags):
    file = TextFile(write("trees", text), errors=errors)
    attempt(lambda: parser().evaluate(file, use_tags=use_tags))
    for trained in filter(None, [parser(), attempt(Parser(model, iterations=1).fit, file)]):
        with suppress(CorpuscleError):
            written = b"".join(trained.run(file, use_tags=use_tags, posteriors=not use_tags, max_length=20))
            assert all(line.count(b"\t") == 9 for line in written.split(b"\n") if line[:1].isdigit())


@cache
def tagger(input_columns):
    file = ColumnFile(write("train", columns(chunked(20))), columns=range(1, input_columns + 1))
    return CRF("perceptron", max_iterations=1).fit(file)


@given(
    mutated(
        st.sampled_from([columns(chunked(3)), columns(chunked(3), "\t"), TREES]), ["O|B-NP", "I-VP", "?"]
    ),
    errors,
    st.sampled_from(["auto", "auto", "columns", "conllu", "lines"]),
    st.booleans(),
)
def test_columns(text, errors, format, constrained):
    file = ColumnFile(TextFile(write("text", text), errors=errors), format=format)
    for crf in filter(None, [tagger(1), tagger(2), attempt(CRF(max_iterations=2).fit, file)]):
        with suppress(CorpuscleError):
            crf.evaluate(file)
        with suppress(CorpuscleError):
            b"".join(crf.run(file, constrained=constrained)).decode()
        with suppress(CorpuscleError):
            for part in crf.run(file, constrained=constrained, nbest=2, marginals=True, as_json=True):
                assert all(json.loads(line) != {} for line in part.splitlines())
