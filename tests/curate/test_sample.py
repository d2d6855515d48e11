"""Percentiles, runs on a sample, and the report."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest

from browser import seen_in_browser
from corpuscle import CorpuscleWarning, Curator, NotFittedError, OptionError, ShardError, TextFile
from corpuscle.curate import sampler
from crawls import all_records, contents, pages, write_records, write_shards


def test_head_middle_and_tail_divide_the_records_that_pass_the_rest(models, crawl):
    Curator(models, "topic != t0").run(crawl, "all")
    figures = [record["ppl"] for record in all_records("all")]
    low, high = np.percentile(figures, [30, 60])
    buckets = {"head": ["ppl < p30"], "middle": ["ppl >= p30", "ppl < p60"], "tail": ["ppl >= p60"]}
    summaries = {
        name: Curator(models, [*keep, "topic != t0"]).run(crawl, name) for name, keep in buckets.items()
    }
    assert summaries["middle"].thresholds == pytest.approx({"ppl >= p30": low, "ppl < p60": high})
    in_order = [
        figure for name in buckets for figure in sorted(record["ppl"] for record in all_records(name))
    ]
    assert in_order == sorted(figures)


def test_a_percentile_of_a_sorted_corpus_is_close_and_the_same_on_any_threads(monkeypatch):
    monkeypatch.setattr(sampler, "PERCENTILE_RECORDS", 2000)
    records = [{"id": index, "text": "w1 " * 40} for index in range(30_000)]
    for shard, part in enumerate([records[:25_000], records[25_000:]]):
        write_records(f"crawl/{shard}.jsonl", part)
    found = [Curator(keep="id < p30", threads=threads).fit("crawl").thresholds_ for threads in (1, 5)]
    assert found[0] == found[1] == {"id < p30": pytest.approx(9000, abs=900)}


def test_a_resumed_run_keeps_its_percentiles_and_notices_new_inputs(models, crawl, monkeypatch):
    Curator(models, "ppl < p50").run(crawl, "out")
    before = contents("out")
    Path("out/1.jsonl.gz").unlink()
    monkeypatch.setattr(sampler, "PERCENTILE_RECORDS", 5)
    Curator(models, "ppl < p50").run(crawl, "out")
    assert contents("out") == before
    write_records("crawl/new.jsonl", pages(5))
    with pytest.raises(OptionError, match="percentiles of other inputs"):
        Curator(models, "ppl < p50").run(crawl, "out")


def test_a_percentile_needs_values(models, crawl):
    with pytest.raises(OptionError, match="no record that passes the other conditions"):
        Curator(models, ["stars > 9", "ppl < p50"]).run(crawl, "out")
    with pytest.raises(NotFittedError, match="call fit"):
        Curator(models, "ppl < p50").passes({"text": ["w1"]})


def test_a_sample_of_everything_foretells_the_run_and_writes_nothing(models, crawl):
    curator = Curator(models, ["ppl >= p30", "topic != t0", "stars <= p80"])
    foretold = curator.sample(crawl)
    assert [path.name for path in Path().iterdir()] == ["crawl"]
    done = curator.run(crawl, "out")
    assert (foretold.kept, foretold.rejected, foretold.thresholds) == (
        done.kept,
        done.rejected,
        done.thresholds,
    )
    assert curator.sample(crawl, 50).records == 50


def test_the_seed_decides_the_sample(models, crawl):
    first, again, other = (Curator(models, seed=seed).sample(crawl, 20).percentiles for seed in (1, 1, 2))
    assert first == again != other


def test_a_sample_shows_the_bad_records_that_would_stop_the_run():
    path = write_records("in.jsonl", [{"text": "a", "x": 1}, {"text": "b", "x": "n/a"}])
    with pytest.raises(ShardError, match='line 2: the field "x" holds'):
        Curator(keep="x > 0").sample(path)
    with pytest.warns(CorpuscleWarning, match="skipped 1"):
        summary = Curator(keep="x > 0").sample(TextFile(path, errors="skip"))
    assert (summary.records, summary.skipped) == (1, 1)


def test_fitted_percentiles_carry_over_to_another_corpus(crawl):
    curator = Curator(keep="id < p50").fit(write_records("few.jsonl", pages(21)))
    assert (curator.run(crawl, "out").kept, curator.sample(crawl).kept) == (10, 10)
    with pytest.raises(OptionError, match="other conditions"):
        curator.fit(crawl).run(crawl, "out")


def test_a_sample_reads_only_the_starts_of_a_large_corpus(monkeypatch, curator):
    monkeypatch.setattr(sampler, "_QUICK_BYTES", 1 << 20)
    path = write_records("big.jsonl", [record | {"padding": "x" * 9000} for record in pages(1000)])
    summary = curator.sample(path, 150, report="report.html")
    assert (summary.records, summary.input_bytes < path.stat().st_size / 2) == (150, True)
    assert "the starts of 1 of the 1 shard" in Path("report.html").read_text("utf-8")


def test_the_command_prints_a_samples_percentiles(cli, flags, crawl):
    printed = cli("curate", crawl, *flags, "--sample", 100).stdout
    assert re.search(r"records in the sample +100\n", printed)
    assert re.search(r"p1 +p10 +p30.*\ntopic_score .*\nppl ", printed)
    assert "leave out -o" in cli("curate", crawl, *flags, "--sample", 9, "-o", "out", status=2).stderr


MARKUP = '</blockquote><img src=x onerror="document.title=1"><script>document.title=2</script>'
PROBE = """
const section = [...document.querySelectorAll("section")].find(each => each.firstChild.textContent == "ppl");
const texts = (selector, within = section) =>
  [...within.querySelectorAll(selector)].map(each => each.textContent);
const slider = section.querySelector("input");
function slide(value) {
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  return texts(".step:not([hidden]) p b");
}
return {
  title: document.title, headings: texts("h2", document), conditions: texts("#conditions td", document),
  quotes: texts("blockquote", document), steps: [0, slider.max].map(slide),
  passing: texts(".sides .kept b"), failing: texts(".sides .cut b"), marks: texts(".mark"),
  bars: [...section.querySelectorAll("rect")].filter(bar => bar.getBoundingClientRect().height > 0).length,
  counted: texts("rect title").reduce((sum, title) => sum + Number(title.split(": ")[1]), 0),
  fetched: performance.getEntriesByType("resource").length + document.images.length,
  fits: document.documentElement.scrollWidth <= innerWidth,
};
"""


def test_a_browser_shows_the_report_and_markup_stays_text(models):
    records = [record | {"text": f"{MARKUP} {record['text']}", "<b>": MARKUP} for record in pages(200)]
    curator = Curator(models, ["topic != t0", "ppl < p40", "'<b>' != null"])
    summary = curator.run(write_shards("crawl", records, 2), "out", report="report.html")
    seen = seen_in_browser("report.html", PROBE)
    assert (seen["title"], seen["fetched"], seen["fits"]) == ("Curation report", 0, True)
    assert seen["headings"] == ["Conditions", "topic", "topic_score", "ppl", "<b>"]
    assert list(map(int, seen["conditions"][1::6])) == list(summary.rejected.values())
    assert all(quote.startswith(MARKUP) for quote in seen["quotes"])
    assert (seen["counted"], seen["bars"] > 10) == (200, True)
    threshold = summary.thresholds["ppl < p40"]
    assert list(map(float, seen["marks"])) == [pytest.approx(threshold, rel=1e-4)]
    nearest = sorted((record["ppl"] for record in all_records("out")), reverse=True)
    assert list(map(float, seen["passing"])) == pytest.approx(nearest[:4], rel=1e-4)
    failing = list(map(float, seen["failing"]))
    assert (len(failing), sorted(failing)) == (4, failing)
    (lowest,), (highest,) = (map(float, step) for step in seen["steps"])
    assert lowest == pytest.approx(nearest[-1], rel=1e-4)
    assert threshold < failing[0] < highest


def test_a_finished_folder_gets_the_same_report(curator, crawl):
    for name in ("first.html", "second.html"):
        curator.run(crawl, "out", report=name)
    assert Path("first.html").read_bytes() == Path("second.html").read_bytes()


@pytest.mark.parametrize("values", [[], [None], [0], [5, 5], [-1e308, 1e308], [1e-300, 1, 1e300]])
def test_a_report_takes_any_distribution(values, models):
    path = write_records("in.jsonl", [{"text": "w1", "x": value} for value in values])
    summary = Curator(models, "x > 0").sample(path, report="report.html")
    page = html.unescape(Path("report.html").read_text("utf-8"))
    assert f"{summary.kept} of {len(values)} sampled records" in page
    assert not re.search(r"\b(nan|inf)\b", page + json.dumps(summary.percentiles), re.IGNORECASE)
