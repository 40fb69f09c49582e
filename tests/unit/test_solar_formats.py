"""Named solar formats, which pvlib reads."""

import gzip
import sys
from pathlib import Path

import pytest

GHI = [120, 340, 610, 580]
TMY2_REST = "A4" + "0000A4" * 6 + "00A7" * 2 + "0000A7" * 2 + "000A70000A7" + "000A7" * 2 + "0000A700000A7"
TMY2_REST += "0" * 10 + "000A7" * 3 + "00A7"


def rows(pattern):
    return "".join(pattern.format(n=n, next=n + 1, v=v) + "\n" for n, v in enumerate(GHI))


def noaa(rest):
    return " Town\n   40.05 -88.37 213 -6 version 1\n" + rows(
        " 2021  32  2  1 18 {n:2} 18.000  57.20 {v:7.1f} 0" + rest
    )


BSRN_SITE = (
    f"*U0004\n -1 -1 -1\n 13  2\nRoad\n{'XXX':21}XXX\n{'XXX':16}XXX\n 136.815 186.944  491 06610\n -1 -1 -1\n  -1 -1\n"
)
BSRN_ROW = "  1 {n:4}   {v:4}   0.1    0    0      0   0.0    0    0\n" + " " * 11
BSRN_ROW += "   0   0.2   -1    0    348   0.3  347  349      9.3  80.5  958"
CRN_ROW = "12345 20210201 18{next}0 20210201 11{next}0      3 -100.10   40.20     3.3     0.0 {v:6} 0     4.0 C 0"
CRN_ROW += "    87 0 -99.000 -9999.0  1182 0   0.36 0"

# Each has the text, its start and its step in seconds.
FILES = {
    "TMY2": (
        " 12345 TWO WORDS              XX  -5 N 25 00 W  80 00     5\n"
        + rows(" 700601{next:02}00000000{v:04}" + TMY2_REST),
        "1970-06-01 00:00:00",
        3600,
    ),
    "SRML": ("90001\t2021\t1000\t0\t2010\t0\n" + rows("32\t120{next}\t{v}\t12\t7\t12"), "2021-02-01 12:00:00", 60),
    "SURFRAD": (noaa("     1.0 0" * 19), "2021-02-01 18:00:00", 60),
    "SOLRAD": (noaa("     1.0 0" * 4 + "     0.100" * 4), "2021-02-01 18:00:00", 60),
    "SOLRAD at Madison": (noaa("     1.0 0" * 7 + "     0.100" * 7), "2021-02-01 18:00:00", 60),
    "BSRN": ("*U0001\n 21  2 2021  1\n" + BSRN_SITE + "*U0100\n" + rows(BSRN_ROW), "2021-02-01 00:00:00", 60),
    "USCRN": (rows(CRN_ROW), "2021-02-01 18:10:00", 600),
}


@pytest.fixture
def without_pvlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)


@pytest.mark.parametrize("name", FILES)
def test_the_sunlight_is_found_however_the_file_was_saved(cli, name):
    text, start, step_s = FILES[name]
    Path("sun").write_bytes(gzip.compress((text + "\n").replace("\n", "\r\n").encode("utf-16")))
    record = cli.json("inspect", "sun")
    assert [value for _, value in record["first_rows"]] == GHI
    assert (record["start"], record["step_s"]) == (start, step_s)
    assert record["unit"] == ("Wh/m2" if name == "TMY2" else "W/m2")


@pytest.mark.parametrize("name", FILES)
def test_the_extra_is_named(cli, without_pvlib, name):
    Path("sun").write_text(FILES[name][0])
    assert "pip install '.[solar]'" in cli.error("inspect", "sun")


@pytest.mark.parametrize(("name", "column"), [("SURFRAD", 9), ("SOLRAD", 9), ("USCRN", 11)])
def test_a_column_by_its_number_needs_no_extra(cli, without_pvlib, name, column):
    Path("sun").write_text(FILES[name][0])
    assert [value for _, value in cli.json("inspect", "sun", "--column", column)["first_rows"]] == GHI


def test_srml_by_number_follows_the_advice(cli, without_pvlib):
    Path("sun").write_text("90001\t2021\t1000\t0\n32\t1159\t50\t12\n" + rows("32\t120{n}\t{v}\t12"))
    assert "--time-column, one of: 'column 2'" in cli.error("inspect", "sun", "--column", 3)
    record = cli.json("inspect", "sun", "--column", 3, "--time-column", "column 2")
    assert ([value for _, value in record["first_rows"]], record["step_s"]) == ([50, *GHI], 60)


def test_a_damaged_file_is_named(cli):
    Path("sun").write_text(FILES["TMY2"][0][:-90])
    assert "damaged TMY2 file" in cli.error("inspect", "sun")
