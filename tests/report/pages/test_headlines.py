"""What the report's opening says about how far its lists can be trusted."""

import re
import warnings

import numpy as np

from arealis.fits import fit
from arealis.models import knorr_held
from arealis.report import write_report


def test_trends_that_no_count_of_the_area_supports_say_so(monthly, months, tmp_path):
    frame = months[months["a"].notna()]
    x = (frame["area"] - 2.5) * (frame.index % 30) / 60
    cases = np.random.default_rng(1).poisson(50 * np.exp(x))
    panel = monthly(frame.assign(x=x, a=np.where(frame["area"] == 5, np.nan, cases)), covariates="x")
    with warnings.catch_warnings(action="ignore"):
        result = fit(knorr_held.describe(panel, interaction="none"), engine="laplace", draws=100, seed=1)
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    moving = page.partition('<section id="moving">')[2].partition("</section>")[0]
    assert re.findall(r"<th>(\d.*?)</th>", moving)[1:3] == ["5 (no count)", "4"]
    assert "This model has no interaction" in moving
