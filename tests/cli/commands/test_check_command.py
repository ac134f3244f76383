from pathlib import Path

import pandas as pd
import pytest


def test_check_writes_the_panel_sorted_with_expected_counts(arealis, data):
    status, output, errors = arealis(
        f"check {data} --cases theft,arson --out read/panel.csv --figures figures"
    )
    assert (status, errors) == (0, "")
    assert "9 areas x 4 periods x 2 outcomes" in output
    assert "Moran" in output
    assert Path("figures/graph.png").read_bytes().startswith(b"\x89PNG")

    panel, counts = pd.read_csv("read/panel.csv"), pd.read_csv("counts.csv").sort_values(["district", "year"])
    assert list(panel) == ["area", "time", "outcome", "cases", "expected"]
    assert panel.equals(panel.sort_values(["area", "time", "outcome"]))
    theft = panel.query("outcome == 'theft'")
    assert list(theft["cases"]) == list(counts["theft"])
    rate = counts["theft"].sum() / counts["people"].sum()
    assert list(theft["expected"]) == pytest.approx(list(rate * counts["people"]))


def test_check_replaces_a_different_file_only_when_asked(arealis, data):
    command = f"check {data} --out panel.csv --cases"
    statuses = [arealis(f"{command} {more}")[0] for more in ("theft", "theft", "arson", "arson --overwrite")]
    assert statuses == [0, 0, 2, 0]
    assert set(pd.read_csv("panel.csv")["outcome"]) == {"arson"}
    assert arealis(f"check {data} --cases theft --out counts.csv --overwrite")[0] == 2


@pytest.mark.filterwarnings("default::arealis.data.DataWarning")
def test_a_warning_is_a_plain_line(arealis, data):
    pd.read_csv("counts.csv").query("district != 'e'").to_csv("counts.csv", index=False)
    status, _, errors = arealis(f"check {data} --cases theft")
    assert status == 0
    assert "'e'" in errors
    assert all(line.startswith("warning: ") for line in errors.splitlines())


def test_several_columns_or_one_with_a_comma(arealis, data):
    counts = pd.read_csv("counts.csv")
    counts.assign(month=counts["year"] - 2000, year=2001, **{"year,fiscal": counts["year"]}).to_csv(
        "counts.csv"
    )
    command = f"check {data} --cases theft".replace(" --time year", "")
    for flags in "--time year,month", "--time month --time year":
        assert "2001-01 to 2001-04" in arealis(f"{command} {flags}")[1]
    assert "2001 to 2004" in arealis(f"{command} --time year,fiscal")[1]


def test_another_table_is_never_written_over(arealis, data):
    pd.read_csv("counts.csv").rename(columns={"income": "x"}).to_csv("more.csv")
    command = f"check {data} --cases theft --covariate-table more.csv --covariates x"
    assert "covariates: x" in arealis(command)[1]
    assert arealis(f"{command} --out more.csv --overwrite")[0] == 2
