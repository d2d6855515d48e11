"""Reading dated texts for trends: the spellings of a date, the order of its parts, and the columns."""

import csv
import io
import json
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import (
    CorpuscleWarning,
    InputError,
    MaxentClassifier,
    OptionError,
    Table,
    TextFile,
    Trends,
    _core,
)
from corpuscle.jobs import running
from corpuscle.trends.dated import reading
from support import saved, write

pytestmark = pytest.mark.filterwarnings("error::corpuscle.CorpuscleWarning")

DAY = date(2006, 5, 14)
ROWS = [(DAY + timedelta(days), f'Text {days}, with "quotes"; and more') for days in range(8)]


def read(data, dates=None, **options):
    rows = _core.Dated()
    with running() as job:
        list(reading(rows, job, data, dates, **options))
    return [(date.fromordinal(day), text) for day, text in rows.rows()]


def read_days(data, **options):
    return [day for day, _ in read(data, **options)]


def table(rows, delimiter=",", name="table"):
    csv.writer(out := io.StringIO(), delimiter=delimiter).writerows(rows)
    return write(name, out.getvalue())


SPELLINGS = """2006-05-14|2006-5-14|2006/05/14|2006.05.14.|20060514|20060514.0|20060514T093000Z
20060514093000|200605140930|2006-05-14T09:30|2006-05-14 23:30:00.123456-05:00|2006-05-14T00:10:00+0900
2006-05-14 09:30:00 UTC|2006-05-14Z|2006-05-14+02:00|14 May 2006|14 MAY 2006|14May2006
14th of May, 2006|14. May 2006|May 14, 2006|May 14th 2006 at 9:30 PM|Sunday, May 14, 2006|May 14, 2006 9am
2006 May 14|5/14/2006|5/14/06 9:30|05-14-2006|14.05.2006|14.5.2006 09.30|14/05/2006 21:30:05
Sun, 14 May 2006 09:30:00 -0700 (PDT)|Sun May 14 20:19:24 +0000 2006|Sun May 14 20:19:24 UTC 2006
2006-05-14T093000Z|2006-05-14T09|09:30 14-05-2006
2006-05-14 18-42-07|2006-05-14_18.42.07|20060514-184207|20060514\u00a011:54\u202fPM EDT|14.05.2006 um 18h42
2006. 05. 14. 오전 10:58|2006년 5월 14일 일요일
2006/05/14(日) 午後3時5分|Sonntag, 14.05.2006 18:42 Uhr|mar. 14/05/2006
14/May/2006:09:30:00 +0000|２００６－０５－１４|2006-05-14 09:30 GMT+2|May-14-2006|Sun, May. 14, 06
2006年5月14日|1147599000|1147599000.25|1147599000000|1147599000000000|1147599000000000000
 2006-05-14\u00a0|"2006-05-14"|'2006-05-14"""
NO_DATES = """yesterday|2006|May 2006|2006-05|2006-02-30|2006-13-01|0000-00-00|38851|14 Mai 2006
13/13/2006|2006-05-14 to 2006-05-20|May 14|14 May June 2006|20061301|11475990000
1/2/3|平成30年5月14日|2006-05-14 7"""


@pytest.mark.parametrize("written", SPELLINGS.replace("\n", "|").split("|"))
def test_spellings(written):
    assert read([(written, "x")]) == [(DAY, "x")]


@pytest.mark.parametrize("written", NO_DATES.replace("\n", "|").split("|"))
def test_what_is_no_date(written):
    with pytest.raises(InputError, match=r"row 1: .* is not a date"):
        read([(DAY, "x"), (written, "y")])


@given(st.datetimes(datetime(1974, 1, 1), datetime(2068, 1, 1)), st.integers(-12, 14))
def test_any_time_is_read_as_its_own_day(moment, hours):
    local = moment.replace(tzinfo=timezone(timedelta(hours=hours)))
    patterns = ("%Y%m%d", "%d %B %Y", "%b %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S %z", "%d.%m.%y", "%c")
    unix = moment.replace(tzinfo=timezone.utc, microsecond=0).timestamp()
    spelled = [
        local,
        local.isoformat(),
        unix,
        np.datetime64(moment),
        pd.Timestamp(local),
        *map(local.strftime, patterns),
    ]
    assert set(read(["x"] * len(spelled), spelled, day_first=True)) == {(moment.date(), "x")}


def test_the_whole_file_decides_between_day_and_month():
    unclear = ["01/02/2020\ta"] * 300_000
    assert read_days(write("f", [*unclear, "13/02/2020\tb"]))[0] == date(2020, 2, 1)
    assert read_days(write("g", ["01/02/2020\ta", "02/13/2020\tb"]))[0] == date(2020, 1, 2)
    two_files = [write("f", ["1/2/20\ta", "14/2/20\tb"]), Table("g")]
    assert [day.month for day in read_days(two_files)] == [2, 2, 1, 2]
    assert read_days(write("f", ["03/03/2020\ta"]))[0] == date(2020, 3, 3)
    file = write("f", ["03/03/2020\ta", "01/02/2020\tb"])
    with pytest.raises(
        InputError, match=r"f, line 2: .* 2020-02-01 or 2020-01-02.* day_first=True or day_first=False"
    ):
        read(file)
    assert [read_days(Table(file, day_first=first))[1].month for first in (True, False)] == [2, 1]
    mixed = write("f", ["13/02/2020\ta", "02/13/2020\tb"])
    with pytest.raises(InputError, match="line 1 has the day first, but f, line 2 the month"):
        read(mixed)
    with pytest.raises(InputError, match=r"line 2: .* is no date with the day first"):
        read(mixed, day_first=True)


@pytest.mark.parametrize("form", ["%y.%m.%d", "%d-%m-%y", "%d-%b-%y", "%y/%m/%d %H:%M"])
def test_a_short_year_that_could_stand_first_or_last(form):
    file = table([(f"{day:{form}}", text) for day, text in ROWS])
    with pytest.raises(InputError, match=r"line 1: the date may be .* date_format"):
        read(file)
    assert read(file, date_format=form) == read(file, date_format=form.split()[0]) == ROWS


def test_ten_digits_may_be_an_hour():
    with pytest.raises(InputError, match="2033-07-27 or 2006-05-14"):
        read([("2006051409", "a")])
    assert read([("2006051409", "a")], date_format="%Y%m%d%H") == [(DAY, "a")]


def test_the_column_can_settle_the_place_of_a_short_year():
    assert read_days([("99.03.04", "a"), ("01.02.03", "b")])[1] == date(2001, 2, 3)
    assert read_days([("04-Mar-99", "a"), ("01-Feb-03", "b")])[1] == date(2003, 2, 1)
    assert read_days([("01.02.03", "a")], day_first=True)[0] == date(2003, 2, 1)


def test_a_date_format_is_checked():
    with pytest.raises(InputError, match=r"row 0: .* no date of the form %Y-%j"):
        read([("2006-05-14", "a")], date_format="%Y-%j")
    for options in ({"date_format": "yy.mm.dd"}, {"date_format": "%y.%m.%d", "day_first": True}):
        with pytest.raises(OptionError, match="date_format"):
            read(ROWS, **options)


FORMS = {
    "tsv": lambda: write("t", [f"{day}\t{text}" for day, text in ROWS]),
    "text first": lambda: write("t", [f"{text}\t{day:%d %b %Y}" for day, text in ROWS]),
    "csv": lambda: table([(f"{day:%b %d, %Y}", text) for day, text in ROWS]),
    "semicolons": lambda: table([("TEXT", "Date"), *(row[::-1] for row in ROWS)], ";"),
    "titles": lambda: table([("Export of 2006-06-01",), (), ("Made", "today"), ("date", "text"), *ROWS]),
    "dated title": lambda: table([("2006-06-01",), ("date", "text"), *ROWS]),
    "joined": lambda: write(
        "t", [line for day, text in ROWS for line in ("day\tpost", f"{day}\t{text}", "\t")]
    ),
    "pandas": lambda: write("t", pd.DataFrame(ROWS, columns=["when", "headline"]).to_csv()),
    "pandas unnamed": lambda: write("t", pd.DataFrame(ROWS).to_csv(index=False)),
    "jsonl": lambda: write(
        "t", [json.dumps({"id": 1, "text": text, "meta": {"at": str(day)}}) for day, text in ROWS]
    ),
    "unix": lambda: write(
        "t", [json.dumps({"t": 1147599000 + 86400 * days, "s": text}) for days, (_, text) in enumerate(ROWS)]
    ),
    "utf-16": lambda: write("t", "".join(f"{day}\t{text}\r\n" for day, text in ROWS).encode("utf-16")),
    "header in other words": lambda: table([("Datum", "Meldung"), *ROWS]),
    "string": lambda: "".join(f"{day}\t{text}\n" for day, text in ROWS),
    "generator": lambda: iter(ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form):
    assert read(FORMS[form]()) == ROWS


def test_a_choice_between_columns_is_left_to_the_user():
    assert read(table([(1147599000 + seconds, *row, "ann") for seconds, row in enumerate(ROWS)])) == ROWS
    file = table(
        [("updated", "created_at", "title", "body"), *((DAY, day, "a b c", text) for day, text in ROWS)]
    )
    with pytest.raises(InputError, match="date among 'updated', 'created_at'; name it with date_column="):
        read(file)
    with pytest.raises(InputError, match="text among 'title', 'body'; name it with text_column="):
        read(Table(file, date_column="created_at"))
    assert read(Table(file, date_column="created_at", text_column="body")) == ROWS


def test_ids_do_not_stand_in_for_dates():
    with pytest.raises(InputError, match=r"line 2: .*spreadsheet"):
        read(table([("id", "date", "text"), (1147599000, 38851, "a")]))
    with pytest.raises(InputError, match="none of the columns 'id', 'text' has dates"):
        read(table([("id", "text"), (1147599000, "a")]))


def test_columns_can_be_named():
    file = table([("opened", "closed", "subject", "notes"), ("2006-05-01", DAY, "a b", "c\nd")])
    with pytest.raises(InputError, match="date among 'opened', 'closed'; name it with date_column="):
        read(file)
    assert read(Table(file, date_column="Closed", text_column="subject,4")) == [(DAY, "a b\rc\rd")]
    with pytest.raises(InputError, match="is chosen twice"):
        read(Table(file, date_column=1, text_column=1))
    assert read(write("t", [f"{DAY}\ta", f"{DAY}\tb", f"{DAY}\tc\td"]))[2] == (DAY, "c\td")


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("x y", "soon"), "'soon' is not a date"),
        (("x y", ""), "no date"),
        (("x", DAY, "y"), r"3 cell\(s\), not 2"),
    ],
)
def test_a_bad_row_is_named_or_skipped(delimiter, row, cause):
    rows = [("text", "date"), *[("a b", DAY)] * 20_000, (), row, ("c", DAY)]
    with pytest.raises(InputError, match=f'table, line 20003: .*{cause}.*errors="skip"'):
        read(table(rows, delimiter))
    with pytest.warns(CorpuscleWarning, match="skipped 1 line.*line 20003"):
        assert len(read(TextFile("table", errors="skip"))) == 20_001


def test_a_bad_first_row_is_no_header():
    with pytest.raises(InputError, match="line 1: '2006-05-32'"):
        read(write("t", ["2006-05-32\tnews", f"{DAY}\ta", f"{DAY}\tb"]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no usable rows"),
        ("date\ttext\n", "no usable rows"),
        ("some plain text\nand more\n", "plain lines, not a table"),
        ("a\tb c\t1\nd\te f\t2\n", "none of the columns 1, 2, 3 has dates"),
        ("2006-05-14\t...\n", "no row has a word"),
    ],
)
def test_files_that_cannot_be_used(content, message):
    with pytest.raises(InputError, match=message):
        Trends().fit(write("t", content))


def test_data_in_python():
    frame = pd.DataFrame(ROWS, columns=["date", "text"]).astype({"date": "datetime64[ns]"})
    assert saved(Trends().fit(frame["text"], frame["date"])) == saved(Trends().fit(ROWS))
    assert saved(Trends().fit(*(pa.array(frame[name]) for name in ("text", "date")))) == saved(
        Trends().fit(ROWS)
    )
    cases = {
        "two of its columns": (frame,),
        "row 0: 'a' is not a date and a text": (["a"],),
        "row 0: a text must be a str": ([(DAY, None)],),
        "row 0: the row has no date": ([(None, "a")],),
        "row 1: the row has no date": ([(DAY, "a"), (pd.NaT, "a")],),
        "the dates end after 1": (["a", "b"], [DAY]),
        "one date for each": (["a"], "2006-05-14"),
        "of type int": (3,),
        "no text": ([],),
    }
    for message, arguments in cases.items():
        with pytest.raises(InputError, match=message):
            Trends().fit(*arguments)


def test_no_column_option_is_ignored():
    with pytest.raises(OptionError, match="no labels"):
        Trends().fit(Table(table(ROWS), label_column=1))
    with pytest.raises(OptionError, match="no dates"):
        MaxentClassifier().fit(Table(table(ROWS), date_column=1))
    with pytest.raises(OptionError, match="its own dates"):
        Trends().fit(table(ROWS), [DAY])
