"""Users' text stays text in pictures, pages and tables."""

from datetime import date
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import Aligner, Trends
from corpuscle.io.escaping import as_cell, as_markup, from_cell, visible
from kinds import golden
from support import posts, story, write

FORMULA_STARTS = ("=", "+", "-", "@")


@given(st.text(st.characters() | st.sampled_from('\0\b\x1b\uffff<&"')))
def test_any_text_makes_well_formed_xml(text):
    assert ElementTree.fromstring(f"<a>{as_markup(text)}</a>").tag == "a"


@given(st.text("=+-@'\" a\x1b"))
def test_a_cell_is_no_formula_and_reads_back(text):
    assert not as_cell(text).lstrip().startswith(FORMULA_STARTS)
    assert from_cell(as_cell(text)) == visible(text)


def test_control_characters_do_not_break_a_tree():
    ElementTree.fromstring(golden("v1-parser").parse("a\bb \x1b[0m <c>")._repr_svg_())


@pytest.mark.filterwarnings("ignore:Glyph")
def test_control_characters_do_not_break_a_plot(cli):
    pytest.importorskip("matplotlib")
    Aligner().fit(["a\bb"], ["$x^$"]).save("m")
    cli("align", "run", "m", write("s", ["a\bb"]), write("t", ["$x^$"]), "--plot", "links.svg")
    ElementTree.parse("links.svg")


def test_tables_have_no_formulas(cli):
    Aligner().fit(["=1+1 @a"] * 3, ["+b -c"] * 3).save("aligner")
    rows = [*posts(30), *story(date(2021, 1, 25), "=cmd|x +calc", 20)]
    Trends(tokenize="whitespace").fit(rows).save("trends")
    for command in ("align lexicon aligner", "trends run trends"):
        cells = cli(*command.split()).stdout.replace("\n", "\t").split("\t")
        assert any(cell.startswith("'=") for cell in cells)
        assert not any(cell.startswith(FORMULA_STARTS) for cell in cells)
