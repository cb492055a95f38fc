import csv
import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import geostpp
from geostpp.errors import InputError
from geostpp.formats.readers.moments import read_times
from geostpp.formats.readers.raw import TableOptions
from geostpp.formats.readers.sources import read_table

SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]
TIMES = [
    lambda t: f"{t:%Y-%m-%d %H:%M}",
    lambda t: f"{t + datetime.timedelta(hours=2):%Y-%m-%dT%H:%M:%S}+02:00",
    lambda t: f"{t:%d.%m.%Y %H:%M}",
    lambda t: f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:{t:%M} {'AP'[t.hour >= 12]}M",
    lambda t: f"{t.day} de {SPANISH[t.month - 1]} de {t.year}, {t:%H:%M}",
    lambda t: f"{t:%Y%m%d%H%M}",
    lambda t: str(int(t.replace(tzinfo=datetime.UTC).timestamp())),
]
PLACES = ["Alcalá", "Forêt; nord", 'the "Gap"', "a, b", "two\nlines", "Müller|Tal"]
FIRST = (600_000.25, 4_300_000.5, datetime.datetime(2020, 3, 25, 14, 30), "01001", "Alcalá")
RECORDS = st.tuples(
    st.integers(500_000_00, 700_000_00).map(lambda n: n / 100),
    st.integers(4_200_000_00, 4_400_000_00).map(lambda n: n / 100),
    st.integers(0, 10**7).map(lambda n: datetime.datetime(2002, 1, 1) + datetime.timedelta(minutes=n)),
    st.from_regex(r"[0-9]{5}", fullmatch=True),
    st.sampled_from(PLACES),
)
DIALECTS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([("", "."), ("", ","), (".", ","), (",", "."), (" ", ",")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "time": st.sampled_from(TIMES),
        "title": st.sampled_from([[], [["Fires of 2020"], []], [["Fires", "", "", "", ""]]]),
        "footer": st.sampled_from([[], [[], ["Source: the agency"]], [["Total", "", "", "", "12"]]]),
        "gap": st.sampled_from([[], [[]], [[""] * 5]]),
        "case": st.sampled_from([str.lower, str.upper]),
        "pad": st.sampled_from(["", " "]),
        "suffix": st.sampled_from([".csv", ".csv.gz", ".zip"]),
    }
)


def written(folder, records, d):
    marks = str.maketrans(dict(zip(",.", d["marks"], strict=True)))
    rows = [[d["case"](name) for name in ("x", "y", "date", "code", "place")]]
    for x, y, t, *rest in records:
        rows += [[f"{x:,.2f}".translate(marks), f"{y:,.2f}".translate(marks), d["time"](t), *rest], *d["gap"]]
    rows = [*d["title"], *([d["pad"] + cell + d["pad"] for cell in row] for row in rows), *d["footer"]]
    text = io.StringIO()
    csv.writer(text, delimiter=d["separator"], quoting=d["quoting"], lineterminator="\n").writerows(rows)
    data, path = text.getvalue().replace("\n", d["end"]).encode(d["encoding"]), folder / f"a{d['suffix']}"
    if d["suffix"] == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.csv", data)
    else:
        path.write_bytes(gzip.compress(data) if d["suffix"] == ".csv.gz" else data)
    return path


def seeded(examples):
    quiet = list(HealthCheck)
    return settings(max_examples=examples, derandomize=True, deadline=None, suppress_health_check=quiet)


@seeded(120)
@given(st.lists(RECORDS, max_size=5), DIALECTS)
def test_every_dialect_reads_as_the_same_records(tmp_path, records, dialect):
    records = [FIRST, *records]
    table = read_table(written(tmp_path, records, dialect))
    x, y, *_ = table.frame.columns
    times, used = read_times(table, None, None)
    marks = table.others([x, y, *used]).to_numpy().T
    assert (
        list(zip(table.numbers(x), table.numbers(y), times.starts.tolist(), *marks, strict=True)) == records
    )
    assert not table.rejects


@pytest.mark.filterwarnings("ignore::geostpp.errors.GeostppWarning")
@seeded(12)
@given(st.lists(RECORDS, max_size=5), DIALECTS)
def test_every_dialect_imports_as_the_same_events(tmp_path, records, dialect):
    records = [FIRST, *records]
    with geostpp.connect(tmp_path / "a.duckdb") as db:
        db.import_events(written(tmp_path, records, dialect), name="a", crs=25830, replace=True)
        rows = db.sql("SELECT ST_X(geom), ST_Y(geom), t, code, place FROM a ORDER BY event_id")
    assert list(rows.itertuples(index=False, name=None)) == records


def read(tmp_path, content, **options):
    (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(tmp_path / "a.csv", options=TableOptions(**options))


def test_bad_rows_are_numbered_by_the_line_they_start_on(tmp_path):
    table = read(tmp_path, 'sep=;\nFires\nx;y;note\n1;2;"a\nb"\n\n3;4\n;5;c\n6;7;d\n')
    assert np.isnan(table.numbers("x")).tolist() == [False, True, False]
    assert table.rejects.table(table.frame)[["row", "text"]].to_numpy().tolist() == [
        [7, "3;4"],
        [8, " | 5 | c"],
    ]
    with pytest.raises(InputError, match=r"(?s)row 7: it has 2 fields.*--skip-bad-rows.*row 8, column 'x'"):
        table.rejects.require_none()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1.234;2\n", "row 2, column 'x'.*--decimal"),
        ('x,y\n"1,234",2\n', "--decimal"),
        ("x,y\n1,2,3\n4,5,6\n", "row 2, has 3 fields.*--header-row 1"),
        ('x,y\n1,"a\n2,b\n3,c\n', "row 2: a quote opens"),
        ("x,y\n1,é\n2,é\n".encode() + b"3,\xe9\n", "row 4, is not utf-8.*--encoding"),
        ("1,2\n3,4\n", "no row of column names"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content).others()


def test_options_and_other_columns_settle_the_decimal_mark(tmp_path):
    assert read(tmp_path, "x;y\n1.234;2\n", decimal=",").numbers("x") == [1234]
    assert read(tmp_path, "x;y\n1.234;2,5\n").numbers("x") == [1234]
    assert read(tmp_path, "x;y\n1.234;2.5\n").numbers("x") == [1.234]


@pytest.mark.parametrize(
    ("word", "page"),
    [("Forêt brûlée", "cp1252"), ("Cañada río", "cp850"), ("Лесной пожар в горах", "cp1251")],
)
def test_a_code_page_is_guessed_aloud(tmp_path, word, page):
    table = read(tmp_path, f"x,place\n1,{word}\n".encode(page))
    assert table.frame["place"].tolist() == [word]
    assert "--encoding" in table.notes[0]


def test_a_record_cut_short_is_no_footer(tmp_path):
    assert list(read(tmp_path, "id,x,y\nA1,1,2\nA2,3,4\nA3").rejects.found) == [4]


def test_a_sheet_is_chosen_and_read_with_its_types(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("fires")
    for row in (
        ["Fires"],
        [],
        ["x", "date", "time", "code"],
        [1.234, FIRST[2].date(), FIRST[2].time(), "01"],
    ):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="Sheet, fires; choose one with --layer"):
        read_table(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx", layer="fires")
    assert (table.numbers("x")[0], table.others()["code"][4]) == (1.234, "01")
    assert read_times(table, None, None)[0].starts.tolist() == [FIRST[2]]


@pytest.mark.parametrize(
    ("content", "time", "pattern", "first", "resolution"),
    [
        ("acq_date,acq_time\n2022-08-29,30\n2022-08-29,1205", None, None, "2022-08-29T00:30", "exact"),
        ("a,b\n13/02/20,5:07 pm", "a,b", None, "2020-02-13T17:07", "exact"),
        ("a,b\n01/02/20,930", "a,b", "%d/%m/%y %H%M", "2020-02-01T09:30", "exact"),
        ("Year,Month,Day\n2020,2,3", None, None, "2020-02-03", "day"),
        ("year,month,day,hour\n2020,2,3,7", None, None, "2020-02-03T07:00", "exact"),
        ("year,month\n2020,août", None, None, "2020-08-01", "month"),
        ("year,doy\n2020,60", "year,doy", None, "2020-02-29", "day"),
        ("year,n\n2020,2", None, None, "2020-01-01", "year"),
        ("date,n\n43831.75,2", None, None, "2020-01-01T18:00", "exact"),
        ("date,n\n1er févr. 2020 14h30,2", None, None, "2020-02-01T14:30", "exact"),
        ("date,n\n3. März 2020,2", None, None, "2020-03-03", "day"),
        ("date,n\n03-OUT-98,2", None, None, "1998-10-03", "day"),
        ("date,n\n3 giugno 2020 1:05 PM,2", None, "%d %B %Y %I:%M %p", "2020-06-03T13:05", "exact"),
        ('date,n\n"Monday, March 2, 2020 12:10 AM",2', None, None, "2020-03-02T00:10", "exact"),
        ("date,n\n2020-03-02T10:00:00.5Z,2", None, None, "2020-03-02T10:00:00.5", "exact"),
    ],
)
def test_forms_of_time(tmp_path, content, time, pattern, first, resolution):
    times, _ = read_times(read(tmp_path, content), time, pattern)
    assert (times.starts[0], times.resolution) == (np.datetime64(first), resolution)


@pytest.mark.parametrize(
    "dates",
    [["01/02/20"], ["01/02/2020", "03/04/2020"], ["13/02/2020", "02/14/2020"], ["21-07-15", "21-07-28"]],
)
def test_an_open_order_of_day_and_month_needs_a_format(tmp_path, dates):
    with pytest.raises(InputError, match=r"row 2, column 'date'.*--time-format"):
        read_times(read(tmp_path, "date,n\n" + "".join(f"{each},1\n" for each in dates)), None, None)


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [
        ("bouches-du-rhone/promethee.csv", 4917, ("Alerte",)),
        ("blue-mountains/fires.csv", 7662, ("ReportDateTime",)),
        ("storm-tracks/tornadoes.csv", 12004, ("date", "time")),
    ],
)
def test_field_records_need_no_options(field_data, name, rows, first):
    table = read_table(field_data / name)
    assert (len(table), read_times(table, None, None)[1], len(table.rejects)) == (rows, first, 0)
