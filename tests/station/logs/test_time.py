from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from station.errors import InputError
from station.logs import read_log
from tests.station.logs.known import HEADINGS, OUTPUT, TIME, assert_known, moments, rows, save, text, warned


def timed(tmp_path, heading, times, separator=";", **options):
    return read_log(save(tmp_path, text([[heading, "u", "y"], *rows(times)], separator)), **options)


@pytest.mark.parametrize(
    ("heading", "per_second"),
    [
        *((name, 1) for name in ("time", "t", "Zeit [s]", "Time of day", "seconds", "Elapsed Time (sec)")),
        *(
            (name, 1000)
            for name in ("Time (ms)", "time_ms", "timeMs", "millis", "t/ms", "Time in milliseconds")
        ),
        *((name, 1 / 60) for name in ("Time [min]", "t_min", "Minutes")),
        ("Time (h)", 1 / 3600),
        ("Time (µs)", 1e6),
    ],
)
def test_the_heading_gives_the_unit(tmp_path, heading, per_second):
    assert_known(timed(tmp_path, heading, [f"{t * per_second:.12g}" for t in TIME]))


def test_a_units_row_gives_the_unit(tmp_path):
    table = [["Time", "u", "y"], ["min", "%", "%"], *rows([f"{t / 60:.12g}" for t in TIME])]
    assert_known(read_log(save(tmp_path, table)))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S+05:30",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%a, %B %d, %Y %H:%M:%S",
        "%H:%M:%S",
        "%I:%M:%S %p",
        "%M:%S.0",
    ],
)
def test_clock_stamps_across_midnight(tmp_path, form):
    assert_known(timed(tmp_path, "When", [format(moment, form) for moment in moments()]))


@pytest.mark.parametrize(
    ("separator", "heading"), [(",", "Date,Time"), (" ", "Date Time"), (" ", "Timestamp")]
)
def test_date_and_time_in_two_columns(tmp_path, separator, heading):
    stamps = [f"{moment:%d/%m/%Y}{separator}{moment:%H:%M:%S}" for moment in moments()]
    assert_known(timed(tmp_path, heading, stamps, separator))


def test_a_change_to_summer_time(tmp_path):
    local = [
        m.astimezone(ZoneInfo("Europe/Berlin")) for m in moments(datetime(2024, 3, 31, 0, 58, tzinfo=UTC))
    ]
    assert_known(timed(tmp_path, "time", [moment.isoformat() for moment in local]))


@pytest.mark.parametrize(("zero", "per_second"), [(1.7e9, 1), (1.7e12, 1000), (45355.5, 1 / 86400)])
def test_a_clocks_count_starts_from_zero(tmp_path, zero, per_second):
    assert_known(timed(tmp_path, "time", [f"{zero + t * per_second:.12f}" for t in TIME]), atol=1e-5)


@pytest.mark.parametrize(
    ("heading", "times", "cause"),
    [
        ("Time (m)", [f"{t:g}" for t in TIME], "not a known unit of time"),
        ("time", [f"{t % 200:g}" for t in TIME], "goes back by 198 s at line 102"),
        ("Time (10 ms)", [f"{100 * t:g}" for t in TIME], "the unit or the time between samples"),
        ("time_100ms", [f"{10 * t:g}" for t in TIME], "the unit or the time between samples"),
        ("time", ["5"] * 150, "never advances"),
        ("time", [f"{t // 60:02.0f}:{t % 60:02.0f}" for t in TIME], "hours and minutes, or minutes and"),
        ("time", [f"{'01/02' if t < 99 else '05/09'}/2024 12:00:00" for t in TIME], "day or the month first"),
    ],
    ids=range(7),
)
def test_a_doubtful_time_is_refused_and_a_sample_time_replaces_it(tmp_path, heading, times, cause):
    with pytest.raises(InputError, match=cause):
        timed(tmp_path, heading, times)
    assert_known(timed(tmp_path, heading, times, sample_time_s=2))


def test_the_heading_settles_minutes_and_seconds(tmp_path):
    assert_known(timed(tmp_path, "Time (mm:ss)", [f"{t // 60:02.0f}:{t % 60:02.0f}" for t in TIME]))


def test_a_coarse_clock_is_spread_over_its_samples(tmp_path):
    log = timed(tmp_path, "time", [f"{(t + 4) // 10 * 10:g}" for t in TIME])
    np.testing.assert_allclose(log.time_s, TIME + 4)
    np.testing.assert_array_equal(log.output, OUTPUT)
    assert warned(log, "every 10 s")


def test_of_rows_with_one_time_the_last_counts(tmp_path):
    table = rows()
    table.insert(10, ["20", "55", "40"])
    for content in (table, [row for row in rows() for _ in range(2)]):
        log = read_log(save(tmp_path, [HEADINGS, *content]))
        assert_known(log)
        assert warned(log, "repeated time")


def test_swapped_rows_are_sorted(tmp_path):
    table = rows()
    table[40:42] = table[41], table[40]
    log = read_log(save(tmp_path, [HEADINGS, *table]))
    assert_known(log)
    assert warned(log, "1 row out of order, first at line 43")


def test_a_gap_is_reported_and_uneven_time_is_not(tmp_path):
    log = read_log(save(tmp_path, [HEADINGS, *rows()[:50], *rows()[70:]]))
    assert warned(log, "1 gap, the longest of 42 s after 98 s")
    uneven = np.cumsum(np.random.default_rng(1).uniform(0.5, 3.5, 150))
    log = timed(tmp_path, "time", [f"{t:.6f}" for t in uneven])
    np.testing.assert_allclose(log.time_s, uneven, atol=1e-6)
    assert log.warnings == ()


def test_no_time_column_needs_a_sample_time(tmp_path):
    path = save(tmp_path, [["sample", "u", "y"], *rows([str(i) for i in range(150)])])
    with pytest.raises(InputError, match="--sample-time"):
        read_log(path)
    assert_known(read_log(path, sample_time_s=2))
    assert_known(read_log(save(tmp_path, [HEADINGS, *rows()[::-1]]), sample_time_s=2))


def test_a_range_is_inclusive_and_on_the_logs_own_axis(tmp_path):
    log = timed(tmp_path, "time_ms", [f"{1000 * t + 500_000:g}" for t in TIME], start_s=510, end_s=514)
    assert list(log.time_s) == [510, 512, 514]
    assert list(timed(tmp_path, "time", list(map(str, moments())), start_s=296).time_s) == [296, 298]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start_s": 900}, "runs from 0 to 298 s"),
        ({"start_s": 9, "end_s": 3}, "must come before"),
        ({"end_s": np.nan}, "a number of seconds"),
        ({"sample_time_s": 0}, "above zero"),
        ({"sample_time_s": np.nan}, "above zero"),
        ({"sample_time_s": 1, "time": 1}, "not both"),
    ],
)
def test_wrong_options(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        timed(tmp_path, "time", None, **options)


@pytest.mark.parametrize("began", [datetime(2024, 10, 27, 0, 58), datetime(2025, 3, 30, 0, 57, 30)])
def test_the_hour_of_summer_time_is_not_counted(tmp_path, began):
    local = [m.astimezone(ZoneInfo("Europe/Berlin")) for m in moments(began.replace(tzinfo=UTC))]
    log = timed(tmp_path, "time", [f"{moment:%d.%m.%Y %T}" for moment in local])
    assert_known(log)
    assert warned(log, "summer time")


def test_summer_time_is_found_whichever_way_the_date_is_read(tmp_path):
    local = [
        m.astimezone(ZoneInfo("America/New_York")) for m in moments(datetime(2026, 3, 8, 6, 58, tzinfo=UTC))
    ]
    assert_known(timed(tmp_path, "time", [f"{moment:%m/%d/%Y %I:%M:%S %p}" for moment in local]))


def test_a_pause_of_an_hour_at_noon_is_a_gap(tmp_path):
    times = moments(datetime(2024, 3, 31, 11, 58))
    log = timed(tmp_path, "time", [f"{m + timedelta(hours=m.hour > 11):%F %T}" for m in times])
    assert log.time_s[-1] == TIME[-1] + 3600
    assert warned(log, "gap")


@pytest.mark.parametrize("bits", [16, 32])
def test_a_counter_that_overflows_is_carried_on(tmp_path, bits):
    log = timed(tmp_path, "millis", [str((2**bits - 9000 + round(1000 * t)) % 2**bits) for t in TIME])
    assert log.time_s - log.time_s[0] == pytest.approx(TIME)


def test_two_runs_in_one_file_are_no_ring_buffer(tmp_path):
    with pytest.raises(InputError, match="goes back"):
        read_log(save(tmp_path, [HEADINGS, *rows(), *rows()[:60]]))


def test_an_input_keeps_its_own_times(tmp_path):
    levels = "".join(f"level,{t},{y}\n" for t, y in zip(TIME[::10], OUTPUT[::10], strict=True))
    log = read_log(save(tmp_path, f"tag,time_s,value\npump,0,55\npump,7.5,60\n{levels}"))
    assert log.time_s.tolist() == TIME[::10].tolist()
    assert log.input[:2].tolist() == [55, 60]
    assert log.input_moves.tolist() == [[7.5], [60]]
