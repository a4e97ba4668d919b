"""Files that could be misread. In these tables a slash between spaces ends a line."""

import contextlib
import gzip
import re
import zipfile
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from platoonlab.scenarios.counts import table
from platoonlab.scenarios.counts.reading import read_counts
from platoonlab.scenarios.counts.result import Span, describe, reading_warnings
from platoonlab.scenarios.errors import InputError


@pytest.fixture
def read(write):
    return lambda text, **options: read_counts(write(text.replace(" / ", "\n")), **options)


def series(times):
    return "time,count / " + " / ".join(f"{time},100" for time in times)


def quarters(start, count):
    return [start + timedelta(minutes=15 * i) for i in range(count)]


@pytest.mark.parametrize(
    ("text", "message", "options", "vph"),
    [
        ("time,a,b / 7:00,1,2 / 8:00,3,4", "not clear.*--column 2", {"column": 3}, (2, 4)),
        ("time,index / 7:00,88 / 8:00,90", "not clear", {"column": "INDEX"}, (88, 90)),
        ("7:00,1,2 / 8:00,3,4", "--column 2", {"column": [2, 3]}, (3, 7)),
        ("time,flow,count / 7:00,1,2 / 8:00,3,4", "not clear.*--column 2", {"column": 2}, (1, 3)),
        ("time,North,South,Total / 7:00,1,2,3 / 8:00,3,4,7", "not clear", {"column": 2}, (1, 3)),
        ("time,NB Lane 1,SB Lane 2 / 7:00,1,2 / 8:00,3,4", "not clear", {"column": 2}, (1, 3)),
        ("time,Lane 1,Lane 2,Trucks / 7:00,5,6,1 / 8:00,7,8,1", "not clear", {"column": 2}, (5, 7)),
        ("time,Cars,Vans,Tractors / 7:00,5,6,1 / 8:00,7,8,1", "not clear", {"column": 2}, (5, 7)),
        ("time,Lane 1,Lane 2,Ramp / 7:00,5,6,1 / 8:00,7,8,1", "not clear", {"column": 4}, (1, 1)),
        ("Speeds / time,L1,L2 / 7:00,50,60 / 8:00,70,80", "--column", {"column": 2}, (50, 70)),
        ("time;vph / 7:00;1.200 / 8:00;950", "--decimal", {"decimal": "comma"}, (1200, 950)),
        ("time;vph / 7:00;1,200 / 8:00;950", "--decimal", {"decimal": "point"}, (1200, 950)),
        (
            "time,flow / 7:00,3600 / 7:05,3000",
            "--unit count or --unit vph",
            {"unit": "vph"},
            (3600, 3000),
        ),
        ("In veh/h / time,flow / 7:00,90 / 7:15,80", "--unit", {"unit": "count"}, (360, 320)),
        ("time,count,count / 7:00,1,2 / 8:00,3,4", "not clear.*--column 2", {"column": 2}, (1, 3)),
        ("time,count / 7:00,90", "--interval-s", {"interval_s": 900}, (360,)),
        ("local,utc,vph / 7:00,6:00,1 / 8:00,7:00,2", "--time-column", {"time_column": 1}, (1, 2)),
        ("date,time,vph / 14-May,7:00,1 / 16-May,8:00,2", "year", {"time_column": 2}, (1, 2)),
        (
            "time,Station,vph / 7:00,41,1 / 7:00,42,2 / 8:00,41,3 / 8:00,42,4",
            "--where Station=41",
            {"where": {"station": 42}},
            (2, 4),
        ),
        (
            "time,loop,flow_vph / 7:00,41,1 / 7:00,42,2 / 8:00,41,3 / 8:00,42,4",
            "--where loop=41",
            {"where": {"loop": 41}},
            (1, 3),
        ),
        (
            "time,class,vph / 7:00,car,1 / 7:00,all,2 / 8:00,car,3 / 8:00,all,4",
            "totals.*--where class=all",
            {"where": {"class": "all"}},
            (2, 4),
        ),
        (
            series(["7:00", "7:05", "7:10", "7:15", "7:20", "7:35", "7:50", "8:05"]),
            "line 6: the interval changes from 300 s to 900 s",
            {"interval_s": 300},
            (1200,) * 8,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, message, options, vph):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options).vph == vph


def test_day_and_month_are_never_guessed(read):
    text = series(["04/03/2016 23:45", "05/03/2016 00:00"])
    with pytest.raises(InputError, match=r"4 March 2016 or 3 April 2016.*--date-order dmy or"):
        read(text)
    assert read(text, date_order="dmy").start == datetime(2016, 3, 4, 23, 45)
    assert read(text, date_order="mdy", interval_s=900).start == datetime(2016, 4, 3, 23, 45)


def test_one_late_date_settles_the_order_of_all(read):
    text = series(["04/03/2016 7:00", "04/03/2016 7:15", "13/03/2016 7:00"])
    assert read(text).start == datetime(2016, 3, 4, 7)
    with pytest.raises(InputError, match=r"line 4: 13/03/2016.*--date-order dmy"):
        read(text, date_order="mdy")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("time,count", "no rows of numbers"),
        ("time,count / 7:00, / 7:15,", "flow's column is not clear"),
        ("date,count / 2024-05-14,1 / 2024-05-15,2", "no column holds a time of day"),
        ("time,count / 7:00,1 / 7:15,about 2", 'line 3: "about 2"'),
        ("time,count / 7:00,1 / 7:15,-20", 'line 3: "-20"'),
        ("time,count / 7:00,1 / 7:15,1e999", "line 3"),
        ("time,count / 7:00,1 / 7:15,99999", "line 3.*over the limit"),
        ("time,count / 7:00,1 / 7:15,1,200", "line 3 has more cells"),
        ('time,count,note / 7:00,1,"wet / 7:15,2, / 7:30,3,', "quotation mark"),
        ("time;vph / 7:00;1,5 / 8:00;2,5 / 9:00;3.5", 'line 4: "3.5"'),
        ("time,L1 vph,L2 count / 7:00,1,1 / 7:15,2,2", "differ in unit"),
        ("time,count,speed / 7:00,1,80 / 7:15,2,80 / time,speed,count / 7:30,80,3", "second table"),
        ("time,count / 7:00-7:15,1 / 7:15-7:30,1 / 7:30-8:00,1", "line 4.*1800 s"),
        (series(["7:60", "7:15", "7:30"]), 'line 2: "7:60"'),
        (series(["7:00", "", "7:30"]), "line 3"),
        ("yr,m,d,time,count / ,5,14,7:00,1 / 24,5,14,7:15,2 / 24,5,14,7:30,3", "line 2"),
        ("date,time,count / 240514,7:00,1 / 240514,7:15,2", "not a date.*2024-05-14"),
        ("7:6O,1 / 7:15,2 / 7:30,3", "line 1"),
        (series(["7:00", "7:15", "7:30", "7:37"]), "line 5.*out of step"),
        (series(["2024-02-30 7:00", "2024-02-30 7:15"]), "2024-02-30 is no date"),
        (
            series(["2024-12-05 23:45", "13/05/2024 0:00"]),
            "line 3: 13/05/2024 is no date, or in another order",
        ),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "cont"}, 'no column "cont".*2 "count"'),
        ({"column": [2, 2]}, "twice"),
        ({"column": 1}, "holds the time"),
        ({"unit": "hourly"}, "'count' or 'vph'"),
        ({"interval_s": 0}, "at least 1"),
        ({"where": {"count": 5}}, "such as 100"),
        ({"encoding": "elvish"}, "no encoding"),
        ({"sheet": "Data"}, "no workbook"),
    ],
)
def test_a_wrong_option_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(series(["7:00", "7:15"]), **options)


@pytest.mark.parametrize(
    ("text", "caution", "vph"),
    [
        ("time,flow / 7:00,90 / 7:15,80", "no unit.*--unit", (360, 320)),
        ("time,veh/h/lane / 7:00,90 / 7:15,80", "not scaled", (90, 80)),
        ("time,veh/5 min / 7:00,90 / 7:15,80", "per 300 s", (1080, 960)),
        ("time,Trucks / 7:00,9 / 8:00,8", "one class", (9, 8)),
        ("time,L1,L2,L3 / 7:00,1,,2 / 8:00,3,,4", '"L2" holds no numbers', (3, 7)),
        ("time,L1,L2,Total / 7:00,1,2,9 / 8:00,3,4,9", "not the sum", (9, 9)),
        ("time,vph,% Observed / 7:00,1,100 / 8:00,2,0", "estimated.*08:00 to 09:00", (1, 2)),
        (series(["7:00:01", "7:14:59", "7:30:00"]), "rounded", (400,) * 3),
        (series(["14/05/24 7:00", "14/05/24 8:00"]), "2024-05-14.*ymd", (100, 100)),
        (series(["2024-05-14T07:00Z", "2024-05-14T08:00Z"]), "UTC", (100, 100)),
    ],
)
def test_what_was_assumed_is_said(read, text, caution, vph):
    counts = read(text)
    assert counts.vph == vph
    assert re.search(caution, "\n".join(reading_warnings(counts)))


def test_another_flow_can_show_that_a_mark_parts_thousands(read):
    assert read("time;vph / 7:00;1.200 / 8:00;950,5").vph == (1200, 950.5)


@pytest.mark.parametrize(
    "name", ["metering_rate_vph", "signal (veh/h)", "queue_veh", "ramp_vph", "vph"]
)
def test_a_unit_alone_does_not_make_a_column_the_flow(read, name):
    text = f"time,loop_a,loop_b,{name} / 7:00,8,10,600 / 7:01,11,7,660 / 7:02,9,10,600"
    with pytest.raises(InputError, match=r'"loop_a".*"loop_b".*--column'):
        read(text)
    assert read(text, column=["loop_a", "loop_b"]).vph == (1080, 1080, 1140)


def test_a_rate_of_something_else_is_no_flow_even_on_its_own(read):
    with pytest.raises(InputError, match="--column"):
        read("time,release_vph / 7:00,600 / 7:01,660")


def test_a_name_like_one_of_sumo_s_does_not_make_a_count_a_rate(read):
    assert read("time,Interval flow / 7:00,90 / 7:15,80", column=2).vph == (360, 320)


def test_times_that_are_bare_numbers_need_their_unit(read):
    text = "Detector;Time;qCar;qTruck;qAll / a;360;90;10;100 / a;365;120;30;150"
    with pytest.raises(InputError, match="--time-unit minute"):
        read(text)
    counts = read(text, time_unit="minute")
    assert (counts.start.hour, counts.interval_s, counts.vph) == (6, 300, (1200, 1800))


def test_an_interval_that_ends_a_second_late_is_as_long_as_the_others(read):
    counts = read("from,to,count / 7:00,7:01,30 / 7:01,7:02:01,20 / 7:02,7:03,10 / 7:03,7:04,5")
    assert (counts.interval_s, counts.vph) == (60, (1800, 1200, 600, 300))


def test_a_second_lane_s_day_without_dates_is_not_the_next_day(read):
    rows = (f"{lane},{hour}:00,{lane}" for lane in (1, 2) for hour in range(24))
    assert read(" / ".join(["lane,time,count", *rows])).vph == (3,) * 24


@pytest.mark.parametrize("row", ["", "7:15,,", "7:15,n/a,5", "7:15,5,-1", "7:15,#DIV/0!,5"])
def test_a_missing_value_is_a_gap_and_not_a_zero(read, row):
    counts = read(f"time,L1 vph,L2 vph / 7:00,60,40 / {row} / 7:30,0,0 / 7:45,100,100")
    assert (counts.vph, counts.mean_vph) == ((100, 0, 200), 100)
    assert counts.to_dict()["gaps"] == [{"start": "07:15:00", "end": "07:30:00"}]


def test_an_interval_that_lacks_one_lane_s_row_is_a_gap(read):
    counts = read("time,lane,vph / 7:00,1,5 / 7:00,2,6 / 8:00,1,7 / 9:00,1,8 / 9:00,2,9")
    assert (counts.vph, len(counts.gaps)) == ((11, 17), 1)


def test_the_hour_that_spring_skips_is_a_clock_change(read):
    times = quarters(datetime(2024, 3, 31), 4) + quarters(datetime(2024, 3, 31, 2), 4)
    counts = read(series(times))
    skipped = Span(datetime(2024, 3, 31, 1), datetime(2024, 3, 31, 2))
    assert counts.gaps == counts.clock_changes == (skipped,)
    assert read(series(time + timedelta(days=1) for time in times)).clock_changes == ()


def test_the_hour_that_autumn_repeats_is_a_clock_change(read):
    counts = read(
        series(quarters(datetime(2024, 10, 27), 8) + quarters(datetime(2024, 10, 27, 1), 8))
    )
    repeated = Span(datetime(2024, 10, 27, 1), datetime(2024, 10, 27, 2))
    assert (counts.repeats, counts.clock_changes, counts.rows) == ((repeated,), (repeated,), 16)


@pytest.mark.parametrize("last", ["2024-05-15 00:00", "2024-05-14 24:00", "2024-05-14 00:00"])
def test_a_day_from_00_15_to_midnight_is_stamped_at_the_ends(read, last):
    counts = read(series([*quarters(datetime(2024, 5, 14, 0, 15), 95), last]))
    assert (counts.start, counts.end) == (datetime(2024, 5, 14), datetime(2024, 5, 15))
    assert (counts.stamps, counts.gaps, counts.repeats) == ("end", (), ())


def test_a_last_minute_stamp_that_comes_early_keeps_its_interval(read):
    counts = read(series(f"2024-05-14 {t}" for t in ["0:14", "0:29", "0:41", "0:59", "1:14:59"]))
    assert counts.times == tuple(quarters(datetime(2024, 5, 14), 5))


def test_times_without_dates_run_on_past_midnight(read):
    counts = read("time,vph / 23:30,1 / 23:45,2 / 0:00,3 / 0:15,4")
    assert (counts.vph, counts.gaps) == ((1, 2, 3, 4), ())
    assert "23:30 to 24:30" in describe(counts)


def test_json_keeps_the_offset_from_utc(read):
    counts = read(series(["2024-05-14T07:00:00+0200", "2024-05-14T08:00:00+0200"]))
    assert counts.to_dict()["start"] == "2024-05-14T07:00:00+02:00"


def test_files_over_the_limits_are_refused(write, monkeypatch):
    with pytest.raises(InputError, match="1,100,000 rows"):
        read_counts(write("7:00,1\n" * 1_100_001))
    huge = write(b"")
    with huge.open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="64 MiB"):
        read_counts(huge)
    monkeypatch.setattr(table, "MAX_BYTES", 2**20)
    monkeypatch.setattr(table, "MAX_WORKBOOK_BYTES", 2**20)
    with zipfile.ZipFile(huge, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    for path in (huge, write(gzip.compress(b" " * 2**21), "counts.gz")):
        with pytest.raises(InputError, match=r"over the limit .* when unpacked"):
            read_counts(path)


@pytest.mark.parametrize(
    "content",
    [b"PK\x03\x04 cut", b"\x1f\x8b cut", b"\xd0\xcf\x11\xe0", b"\x89PNG\0\0\0\r", b"\xff\xfe\0"],
)
def test_a_file_of_another_kind_is_refused(write, content):
    with pytest.raises(InputError, match=r"save it|download it"):
        read_counts(write(content))


CELLS = (
    "|time|date|hour|time_s|end|lane|count|vph|Lane 1|Total|Station|7:00|7:15|24:00|7:00-7:15|"
    '14/05/2024|2024-05-14 07:30|0|1|2|0715|20240514|45426.3|1.200|1e400|-1|n/a|"|٣'
)


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(CELLS.split("|")), max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)
def test_any_table_is_read_or_refused_but_never_crashes(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(separator.join(row) for row in rows), encoding="utf-8")
    with contextlib.suppress(InputError):
        counts = read_counts(path)
        assert counts.start <= counts.times[0] <= counts.times[-1] < counts.end
        assert describe(counts)


@pytest.mark.parametrize("times", ["900 1,800 2,700", "900 1.800 2.700", "0.000 900.000 1800.000"])
def test_seconds_may_have_a_thousands_mark(read, times):
    assert (
        read("time_s;flow_vph / " + " / ".join(f"{t};60" for t in times.split())).interval_s == 900
    )


def test_stamps_two_and_a_half_minutes_apart_are_no_wavering_clock(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("time_s,flow_vph\n" + "".join(f"{150 * n},1200\n" for n in range(8)))
    assert read_counts(path).interval_s == 150
