from pathlib import Path

import pandas as pd
import pytest

from arealis.fits import load


@pytest.fixture
def result(data, arealis):
    status, *_ = arealis(
        f"fit {data} --cases theft,arson --draws 20 --tune 30 --seed 1 --no-report --out fit"
    )
    assert status == 3
    Path("groups.csv").write_text(
        "area,side\n" + "".join(f"{a},{'=w' if a < 'e' else 'e'}\n" for a in "abcdefghi")
    )
    Path("standard.csv").write_text("outcome,weight\ntheft,1\narson,3\n")
    return load("fit/fit.nc")


def test_a_yearly_rate_of_monthly_counts(data, arealis, request):
    stored = request.path.parents[2] / "fits" / "format_2.nc"
    Path("monthly.nc").write_bytes(stored.read_bytes())
    for per in "period", "year":
        arealis(f"pool monthly.nc --by year --measure rate --per {per} --out {per}.csv")
    monthly, yearly = pd.read_csv("period.csv"), pd.read_csv("year.csv")
    assert yearly["mean"].to_numpy() == pytest.approx(12 * monthly["mean"], rel=1e-5)
    assert (monthly["rate_unit"][0], yearly["rate_unit"][0]) == (
        "per 100,000 per month",
        "per 100,000 per year",
    )


def test_the_commands_write_the_methods_tables_with_the_fits_warning(result, arealis):
    shared = {"by": "side", "groups": "groups.csv", "measure": "rate"}
    for line, table in (
        (
            "pool fit/fit.nc --where time=2001,2003:2004 --threshold 4000 --standard standard.csv",
            result.pool(
                where={"time": [2001, 2003, 2004]},
                threshold=4000,
                standard={"theft": 1, "arson": 3},
                **shared,
            ),
        ),
        (
            "contrast fit/fit.nc time=2004 time=2001:2002 --where outcome=arson --kind difference",
            result.contrast(
                {"time": 2004, "outcome": "arson"},
                {"time": [2001, 2002], "outcome": "arson"},
                kind="difference",
                **shared,
            ),
        ),
    ):
        status, out, _ = arealis(
            f"{line} --by side --groups groups.csv --measure rate --out t.csv --overwrite"
        )
        assert status == 0 and "NOT CONVERGED" in out
        written = pd.read_csv("t.csv")
        assert list(written.pop("side")) == ["'=w", "e"]
        pd.testing.assert_frame_equal(written, table.drop(columns="side"), check_dtype=False)
        assert written["warning"].str.startswith("NOT CONVERGED").all()
    for line, message in (
        ("pool fit/fit.nc --out t.csv", "exists already"),
        ("pool fit/fit.nc --out t.xlsx", "written as CSV, so name it 't.csv'"),
        ("pool fit/fit.nc --by side --groups groups.csv --out groups.csv --overwrite", "is an input"),
        ("pool fit/fit.nc --where time=2001 --where time=2002 --out u.csv", "time is selected twice"),
        ("contrast fit/fit.nc time=2004 2001 --out u.csv", "needs COL=VALUES"),
        ("contrast fit/fit.nc time=2004 time=1999 --out u.csv", "No cell has the time '1999'"),
    ):
        status, _, error = arealis(line)
        assert status == 2 and message in error
