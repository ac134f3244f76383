"""The comparison page of a study: one offline HTML file without scripts."""

from typing import Any

import pandas as pd

_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>Study comparison</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 96rem; margin: 2rem auto;
       padding: 0 1rem; }
p { max-width: 50rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .45rem; border-bottom: 1px solid #dde2e8; text-align: right; white-space: nowrap; }
th { border-bottom: 2px solid #1c2530; white-space: normal; vertical-align: bottom; }
td { vertical-align: top; }
.text { text-align: left; }
.reason { text-align: left; white-space: normal; min-width: 12rem; }
.best { font-weight: 700; background: #e3eef8; }
.warn { color: #9a3b00; }
</style>
</head>
<body>
<h1>Study comparison</h1>
<p>{{ done }} of {{ done + unfinished | length }} jobs are finished.
{% if unconverged %}<strong class="warn">{{ unconverged }} did not converge or failed a reliability check:
do not rely on their figures or their rank.</strong>{% endif %}
{% if outdated %}<strong class="warn">{{ outdated }} are from an earlier release and should be refitted:
delete their folders and run the study again.</strong>{% endif %}</p>
{% if hide_below %}<p>Counts below {{ hide_below }} are hidden: every fit here was told only that each of them
is from 0 to {{ hide_below - 1 }}.</p>{% endif %}
{% if tested %}<p>The models are also <a href="{{ tested }}">tested out of sample</a>.</p>{% endif %}

{% if unfinished %}
<h2>Not finished</h2>
<div class="scroll"><table>
<tr><th class="text">job</th><th class="text">status</th><th class="text">reason</th></tr>
{% for row in unfinished %}
<tr><td class="text">{{ row.job }}</td>
<td class="text{{ ' warn' if row.status == 'failed' }}">{{ row.status }}</td>
<td class="reason">{{ row.problem | cell }}</td></tr>
{% endfor %}
</table></div>
{% endif %}

{% for title, rows in scores if rows %}
<h2>{{ title }}</h2>
<p>Means over the finished replicates, unconverged ones included, with Monte Carlo standard errors in
brackets. Coverage and width are those of 95% intervals.
{% if "relative_error" in rows[0] %}A cell is at high risk when its true risk is above 1, and is flagged when
the fit gives that a probability above 0.9.{% endif %}</p>
<div class="scroll"><table>
{% set keys = rows[0] | reject("error_of", rows[0]) | list %}
<tr>{% for key in keys %}<th>{{ key | replace("_", " ") | replace("truth.", "true ") }}</th>{% endfor %}</tr>
{% for row in rows %}
<tr>{% for key in keys %}<td{% if key in ("unconverged", "misfit") and row[key] %} class="warn"{% endif %}>
{%- set error = row.get(key ~ "_se") | cell(3) %}
{{- row[key] | cell(3) }}{% if error %}<br><small>({{ error }})</small>{% endif %}</td>{% endfor %}</tr>
{% endfor %}
</table></div>
{% endfor %}

{% if groups %}
<h2>Ranking</h2>
<p>Fits are ordered by the log score. Lower is better for it, DIC and WAIC, and the best of each is marked.
The LOO difference is from the fit that best predicts left-out counts; one within about two standard errors of
zero is no evidence against a model. It is optimistic where many cells have a high Pareto k.
{% if groups | length > 1 %}Each table holds the fits to one set of observations. Figures from different
tables cannot be compared.{% endif %}</p>
{% endif %}
{% for rows in groups %}
{% if groups | length > 1 %}<h3>Observations {{ rows[0].group }}</h3>{% endif %}
<div class="scroll"><table>
<tr><th>rank</th><th class="text">job</th><th>DIC</th><th>p<sub>D</sub></th><th>WAIC</th><th>log score</th>
<th>LOO difference (se)</th><th>high Pareto k</th><th>seconds</th><th class="text">converged</th>
<th class="text">warnings</th></tr>
{% for row in rows %}
<tr><td>{{ row.rank }}</td>
<td class="text"><a href="{{ row.job | urlencode }}/
{{- 'report.html' if row.job in reports else 'summary.json' }}">{{ row.job }}</a></td>
{% for key, digits in [("dic", 1), ("p_d", 1), ("waic", 1), ("log_score", 4)] %}
<td{% if key in row.best %} class="best"{% endif %}>{{ row[key] | cell(digits) }}</td>
{% endfor %}
<td{% if row.elpd_diff == 0 %} class="best"{% endif %}>{{ row.elpd_diff | cell(1) }}
({{ row.elpd_diff_se | cell(1) }})</td>
<td>{{ row.high_pareto_k | cell }}</td><td>{{ row.seconds | cell(1) }}</td>
{% if row.converged %}<td class="text">yes</td>
{% else %}<td class="reason warn"><strong>No.</strong> {{ row.problem | cell }}</td>{% endif %}
<td class="reason warn">{{ row.refit | cell }} {{ row.note | cell }}
{% if row.misfit %}<details><summary>Poor fit</summary>{{ row.misfit }}</details>{% endif %}</td></tr>
{% endfor %}
</table></div>
{% endfor %}

{% for rows in groups if rows | length > 1 %}
{% if loop.first %}
<h2>Does the choice of model change the map?</h2>
<p>Each fit's risks are set against those of the first in the ranking. The gap is the root mean square between
their means, in the first's posterior sds. A cell is at high risk where P(risk &gt; 1) is above 0.9. Monte
Carlo error alone gives a gap of a few hundredths, and changes the labels of a few cells near that limit.</p>
{% endif %}
{% if groups | length > 1 %}<h3>Observations {{ rows[0].group }}</h3>{% endif %}
<div class="scroll"><table aria-label="Agreement with the first">
<tr><th>rank</th><th class="text">job</th><th>gap in risks</th><th>ratio of interval widths</th>
<th>same label</th><th>high risk only here</th><th>high risk only in the first</th>
<th class="text">warnings</th></tr>
{% for row in rows %}
<tr><td>{{ row.rank }}</td><td class="text">{{ row.job }}</td>
<td>{{ row.risk_gap | cell(2) }}</td><td>{{ row.width_ratio | cell(2) }}</td>
<td>{{ "" if row.agreement is none else "%.1f%%" % (100 * row.agreement) }}</td>
<td>{{ row.labels_gained | cell }}</td><td>{{ row.labels_lost | cell }}</td>
<td class="text warn">{{ "Not converged. " if not row.converged }}{{ "Poor fit." if row.misfit }}</td></tr>
{% endfor %}
</table></div>
{% endfor %}
</body>
</html>
"""


def render_page(
    comparison: pd.DataFrame,
    risks: pd.DataFrame | None,
    parameters: pd.DataFrame | None,
    reports: set[str],
    tested: str | None,
    hide_below: int | None = None,
) -> str:
    """The page's HTML. It links to the reports of the jobs in `reports`, and to the file `tested`."""
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell"] = _cell
    environment.tests["error_of"] = lambda key, row: key.endswith("_se") and key.removesuffix("_se") in row
    rows = _rows(comparison.reset_index())
    groups: dict[int, list[dict[str, Any]]] = {}
    for row in rows:
        if row["status"] == "done":
            groups.setdefault(row["group"], []).append(row | {"best": []})
    for group in groups.values():
        for key in ("dic", "waic", "log_score"):
            if known := [row for row in group if row[key] is not None]:
                min(known, key=lambda row, key=key: row[key])["best"].append(key)
    return environment.from_string(_TEMPLATE).render(
        done=sum(map(len, groups.values())),
        unconverged=sum(row["converged"] is False for row in rows),
        outdated=sum(row["refit"] is not None for row in rows),
        unfinished=[row for row in rows if row["status"] != "done"],
        scores=[("Recovery of the true risks", _rows(risks)), ("Recovery of parameters", _rows(parameters))],
        groups=list(groups.values()),
        reports=reports,
        tested=tested,
        hide_below=hide_below,
    )


def _rows(table: pd.DataFrame | None) -> list[dict[Any, Any]]:
    return [] if table is None else table.astype(object).where(table.notna(), None).to_dict("records")


def _cell(value: Any, digits: int = 0) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}f}"
    return "" if value is None else str(value)
