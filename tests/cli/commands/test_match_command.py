from pathlib import Path

import pandas as pd
import pytest

from arealis.cli.options.inputs import panel_from
from arealis.cli.options.parser import parse
from arealis.data import DataWarning

MATCH = "match counts.csv later.csv --map map.geojson --map-id code --area district --time year --cases theft"


def test_match_drafts_a_crosswalk_and_does_not_replace_one(arealis, data):
    Path("later.csv").write_text("District,Year,Theft\nB RURAL,2005,4\nRailway,2005,9\n")
    status, said, _ = arealis(f"{MATCH} --out draft.csv")
    assert status == 0
    assert "filled in: 1, with 4 cases\n  unsettled: 1, with 9 cases" in said
    draft = pd.read_csv("draft.csv", keep_default_na=False)
    assert draft.iloc[:, :4].to_numpy().tolist() == [["Railway", "", 9, 2005], ["B RURAL", "b", 4, 2005]]

    status, _, complaint = arealis(f"{MATCH} --out draft.csv")
    assert (status, "--overwrite" in complaint) == (2, True)
    status, _, complaint = arealis(f"{MATCH} --out later.csv --overwrite")
    assert (status, "is an input" in complaint) == (2, True)


def test_a_draft_serves_as_a_crosswalk_once_it_is_settled(arealis, data):
    counts = pd.read_csv("counts.csv")
    later = counts[counts["year"] == 2004].assign(year=2005, theft=3).replace({"b": "B RURAL"})
    pd.concat([later, later[:1].assign(district="=Railway")]).to_csv("later.csv", index=False)
    assert arealis(f"{MATCH} --out draft.csv")[0] == 0
    check = f"check later.csv {data} --cases theft --crosswalk draft.csv"
    status, _, complaint = arealis(check)
    assert status == 2
    assert "Railway): this row of the draft is still unsettled" in complaint

    Path("draft.csv").write_text(Path("draft.csv").read_text().replace("unsettled", "left out"))
    with pytest.warns(DataWarning):
        panel = panel_from(parse(check.split()))
    assert panel.cases.sum() == counts["theft"].sum() + 9 * 3


def test_the_readers_message_points_to_match(arealis, data):
    with Path("counts.csv").open("a") as file:
        file.write("Railway,2001,1,1,10,0\n")
    status, _, complaint = arealis(f"check {data} --cases theft")
    assert (status, "arealis match" in complaint) == (2, True)
