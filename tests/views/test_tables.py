import csv
import io
import json
import math
import os
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdmpdsl import ArgumentError, Exponential, Unit, solve, steady_state
from pdmpdsl.views.digits import with_error
from pdmpdsl.views.files import write_file
from pdmpdsl.views.tables import Column, Table, result_table

UNIT = Unit(life=Exponential(rate=0.1), repair=Exponential(rate=0.4))


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.0272611234, 4.1e-6, ("0.027261", "5e-6")),
        (313821.35, 27, ("313821", "28")),
        (7.5346729e-10, 3.2e-14, ("7.5347e-10", "4e-14")),
        (1 - 7.5346729e-10, 3.2e-14, ("0.99999999924653", "4e-14")),
        (886, 0, ("886", "0")),
        (1e-9, 0.5, ("0", "0.6")),
        (math.inf, 0, ("inf", "0")),
        (0.123456, math.inf, ("0.123", "inf")),
    ],
)
def test_figures_have_the_digits_that_their_error_justifies(value, error, shown):
    assert with_error(value, error) == shown


@given(st.floats(-1e30, 1e30), st.floats(0, 1e30))
def test_the_printed_interval_holds_the_computed_one(value, error):
    shown, bound = map(Decimal, with_error(value, error))
    assert abs(shown - Decimal(repr(value))) + Decimal(repr(error)) <= bound


def test_a_result_as_csv_json_and_a_frame():
    times = np.linspace(0, 10, 101)
    result = solve(UNIT, times)
    table = result_table(result)
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert list(rows[0]) == ["time", "availability", "availability_error", "unavailability", "unavailability_error"]
    assert [float(row["unavailability"]) for row in rows] == list(result["unavailability"])
    document = json.loads(table.to_json())
    assert (document["model"], document["converged"], len(document["rows"])) == ("Unit", True, 101)
    assert document["rows"][-1]["unavailability"] == pytest.approx(0.2 * (1 - math.exp(-5)), rel=1e-4)
    assert result.to_pandas().loc[10.0, "unavailability_error"] == result.error["unavailability"][-1]
    assert "Showing 31 of 101 rows" in result._repr_html_()


def test_a_long_run_result_has_a_row_for_each_measure():
    frame = steady_state(UNIT, ["unavailability", "mttf"]).to_pandas()
    assert list(frame.columns) == ["value", "error"]
    assert frame["value"].to_dict() == pytest.approx({"unavailability": 0.2, "mttf": 10})


def test_json_is_strict():
    table = Table((Column("x", [math.inf, math.nan, np.float32(2), np.int64(3), np.True_]),))
    assert [row["x"] for row in json.loads(table.to_json())["rows"]] == ["inf", None, 2, 3, True]


def test_clashing_names_lose_no_column():
    table = Table((Column("time", [0.0]), Column("time", [1.0], [0.1]), Column("time_error", [2.0], [0.2])))
    assert sorted(json.loads(table.to_json())["rows"][0].values()) == [0, 0.1, 0.2, 1, 2]


def test_text_stays_text(hostile):
    table = Table((Column(hostile, [hostile, "-1+2", "a,\nb"]), Column("n", [-1.5, 2, 3])), hostile, (hostile,))
    assert list(csv.reader(io.StringIO(table.to_csv()))) == [
        [f"'{hostile}", "n"],
        [f"'{hostile}", "-1.5"],
        ["'-1+2", "2"],
        ["a,\nb", "3"],
    ]
    assert "<script" not in table.to_html() and table.to_html().count("&lt;script&gt;") == 4


def test_a_failed_write_leaves_the_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "kept.csv"
    path.write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ArgumentError, match="kept.csv.*No space left"):
        write_file(path, "new")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="links and permission bits differ on Windows")
def test_a_write_goes_through_a_link_and_keeps_permissions(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    write_file(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o600
