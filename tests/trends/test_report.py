import re
from datetime import date, timedelta
from pathlib import Path

import pytest

from browser import seen_in_browser
from corpuscle import Trends
from support import posts, quietly, story

DAY = date(2021, 1, 20)
WORDS = ('<img/src=x/onerror="document.title=1">', "</text></svg><script>document.title=2</script>")
TEXT = f"{WORDS[0]} {WORDS[1]} &amp; <!--"
# Types into the search box, and leaves what the browser has made of the page.
PROBE = """
const all = (selector) => [...document.querySelectorAll(selector)];
const drawn = (selector) => all(selector).filter((element) => element.getBoundingClientRect().width > 0);
const texts = (selector) => drawn(selector).map((element) => element.textContent);
function type(text) {
  all("input")[0].value = text;
  all("input")[0].dispatchEvent(new Event("input"));
  return [texts("h3"), all(".timeline a:not(.faded)").length];
}
const seen = {
  title: document.title, headings: texts("h2"), lines: texts("li span"), labels: texts(".network text"),
  counts: [".timeline circle", ".curve", ".network", "img", "script"].map((element) => all(element).length),
  pictures: drawn("svg").length, fetched: performance.getEntriesByType("resource").length,
  searches: ["ERUPTS cafe", "2021-01-09", "nowhere"].map(type),
};
all(".timeline a")[0].dispatchEvent(new Event("click"));
seen.after_click = texts("h3").length;
all("select")[0].selectedIndex = 1;
all("select")[0].dispatchEvent(new Event("change"));
seen.scores = all("article.new").map((element) => +element.dataset.score);
return seen;
"""


@pytest.fixture(scope="module")
def model():
    saturdays = [date(2021, 1, 9) + timedelta(7 * week) for week in range(5)]
    planted = [(DAY, f"{TEXT} n{number}") for number in range(8)] + [
        (DAY, f"café erupts n{number}") for number in range(9)
    ]
    weekly = [(day, f"quiz night n{number}") for day in saturdays for number in range(6)]
    return Trends(tokenize="whitespace").fit(posts(35, each=10) + planted + weekly)


def test_a_browser_draws_the_page_and_markup_stays_text(model):
    model.report("report.html", title="</title><b>Mine", significance=20)
    seen = seen_in_browser("report.html", PROBE)
    assert (seen["title"], seen["headings"]) == ("</title><b>Mine", ["New events", "Recurring"])
    assert (seen["counts"], seen["pictures"], seen["fetched"]) == ([3, 3, 3, 0, 2], 7, 0)
    assert sum(line.startswith(TEXT) for line in seen["lines"]) == 3
    assert {f"{word[:15]}…" for word in WORDS} <= set(seen["labels"])
    assert seen["searches"] == [[["café erupts"], 1], [["quiz night"], 1], [[], 0]]
    assert seen["after_click"] == 3
    assert seen["scores"][0] > seen["scores"][1]


def test_the_page_is_whole_and_always_the_same(model):
    for name in "ab":
        model.report(name, limit=1, significance=20)
    page = Path("a").read_text("utf-8")
    assert page == Path("b").read_text("utf-8")
    assert (page.count("<article"), "the 2 strongest of 3" in page) == (2, True)
    assert not re.search(r'href="[^#]|src="|url\(|@import', page)


def test_a_stray_date_takes_little_room_and_a_long_text_is_cut():
    rows = posts(35) + story(DAY, "filler " * 200 + ". volcano erupts", 8) + [("1021-01-20", "early")]
    with quietly():
        Trends(stop_words=["filler"]).fit(rows).report("page", significance=20)
    page = Path("page").read_text("utf-8")
    assert 450 < float(re.search(r'<circle cx="([\d.]+)"', page)[1]) < 550
    assert re.search(">…[a-z ]{150,240}. volcano erupts", page)


def test_a_page_without_events_says_so():
    Trends().fit([(DAY, "a b"), (date.max, "c")]).report("page")
    assert "No pair rose" in Path("page").read_text("utf-8")
