import re
from pathlib import Path

import pandas as pd

QUICK = "--cases theft --engine laplace --draws 20 --cores 1 --interaction none --temporal none --out out"


def test_it_writes_the_tables_and_a_page_that_opens_with_the_verdict(arealis, data):
    counts = pd.read_csv("counts.csv")
    counts.rename(columns={"theft": "<b>$^"}).to_csv("counts.csv", index=False)
    line = f"validate {data} {QUICK} --spatial none --horizon 1 --origins 2 --hubverse".replace(
        "theft", "<b>$^"
    )
    status, printed, _ = arealis(line)
    assert status == 0 and "knorr-held does no better than the baseline" in printed
    columns = "model,origin,horizon,area,time,outcome,cases,mean,q025,q25,q50,q75,q975"
    assert Path("out/forecasts.csv").read_text().startswith(columns)
    columns = "model,horizon,n,log_score,crps,mae,coverage_50,coverage_95,skill,skill_se"
    assert Path("out/scores.csv").read_text().startswith(columns)
    assert len(pd.read_csv("out/hubverse.csv")) == 2 * 2 * 9 * 23
    page = Path("out/validation.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page)[0] == "The model is not shown to beat the baseline"
    assert page.count("<img") == 7 and "POOR FIT in 2 of 2" in page
    assert "<b>$" not in page and "&lt;b&gt;$^" in page and not re.search("<script|https?://", page)

    status, _, progress = arealis(f"{line} --no-report")
    assert status == 0 and "2 finished already" in progress and not Path("out/validation.html").exists()


def test_blocks_of_a_map_without_shapes_get_a_page_without_a_map(arealis, data):
    Path("edges.csv").write_text(
        "from,to\n" + "".join(f"{a},{b}\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True))
    )
    data = data.replace("map.geojson --map-id code", "edges.csv")
    assert arealis(f"validate {data} {QUICK} --area-folds 3 --blocks")[0] == 0
    forecasts = pd.read_csv("out/forecasts.csv").query("model == 'baseline'")
    assert sorted(forecasts.groupby("origin")["area"].unique().map("".join)) == ["abc", "def", "ghi"]
    assert "There is no map" in Path("out/validation.html").read_text()


def test_the_status_tells_bad_input_failed_refits_and_unconverged_ones(arealis, data, monkeypatch):
    status, _, error = arealis(f"validate {data} {QUICK} --horizon 2 --origins 2")
    assert status == 2 and error.startswith("error: Too few periods") and not Path("out").exists()
    line = f"validate {data} --cases theft --draws 20 --tune 20 --cores 1 --horizon 1 --origins 1 --out out"
    with monkeypatch.context() as patch:
        patch.setattr("arealis.fits.studies.jobs.job.fit", lambda *_, **__: 1 / 0)
        status, printed, error = arealis(line)
    assert status == 1 and "FAILED in 1 of 1" in printed and "origin-2003 failed: ZeroDivisionError" in error
    assert "No refit is finished" in Path("out/validation.html").read_text()
    status, printed, _ = arealis(f"{line} --no-report")
    assert status == 3 and "NOT CONVERGED" in printed
