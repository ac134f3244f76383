"""The flags that stand for arguments of `read_panel`, the steps before it, the factories and `fit`.

Each is named after its argument. One that is not given is not passed on, so the defaults live in one place.
"""

import sys
from argparse import (
    Action,
    ArgumentError,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
)
from collections.abc import Callable
from pathlib import Path
from typing import Any

type Flags = dict[str, dict[str, Any]]


class Once(Action):
    """Stores a flag's value, and refuses a second that would silently replace it."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, *_: Any, **__: Any) -> None:
        seen = vars(namespace).setdefault("seen", {})
        first = seen.setdefault(self.dest, values)
        if first != values:
            raise ArgumentError(self, f"takes one value, but was given {str(first)!r} and {str(values)!r}")
        setattr(namespace, self.dest, values)


def whole(least: int) -> Callable[[str], int]:
    """An argparse type for whole numbers from `least` up."""

    def convert(text: str) -> int:
        if not (text.isdecimal() and int(text) >= least):
            raise ArgumentTypeError(f"needs a whole number, at least {least}; got {text!r}")
        return int(text)

    return convert


def _probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"needs a number between 0 and 1; got {text!r}")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _prior(text: str) -> tuple[str, str]:
    name, _, prior = (part.strip() for part in text.partition("="))
    if not name or not prior:
        raise ArgumentTypeError(f"needs NAME=SPEC, such as 'mixing=pc(0.6,0.9)'; got {text!r}")
    return name, prior


def _value(metavar: str, text: str | Callable[[], str], **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, **more}


def _choice(choices: str, text: str) -> dict[str, Any]:
    return {"choices": choices.split(), "help": text}


def _columns(text: str, **more: Any) -> dict[str, Any]:
    return _value("COL[,COL]", text, type=_names, action="extend", **more)


def _keys(text: str, **more: Any) -> dict[str, Any]:
    """Columns whose names are parted only if the table has none with the comma in it."""
    return _value("COL[,COL]", text, action="append", **more)


def _rules(metavar: str, text: str) -> dict[str, Any]:
    return _value(metavar, f"{text}; may be repeated", action="append")


def _switch(text: str) -> dict[str, Any]:
    return {"action": "store_true", "default": None, "help": text}


def _either(text: str) -> dict[str, Any]:
    return {"action": BooleanOptionalAction, "help": text}


BUILT_IN_LIKELIHOODS = ("poisson", "negative-binomial", "binomial")


def _likelihoods() -> str:
    """The names in `LIKELIHOODS`. It is too slow to import for help, and has only ours until it is."""
    registry = sys.modules.get("arealis.models.counts.likelihoods")
    default, *others, last = registry.LIKELIHOODS if registry else BUILT_IN_LIKELIHOODS
    return f"{default} (default), {', '.join(others)} or {last}"


TABLE: Flags = {
    "area": _keys("the column of area ids, or several such as state,county; none for one area and no map"),
    "time": _keys("the column of periods, if there are several; or columns such as year,month"),
    "cases": _columns(
        "the column of counts, or one for each outcome; 'deaths_{time}' for one for each period, and "
        "'{area}' for one for each area"
    ),
    "outcome": _value("COL", "the column that names each row's outcome, in a long table"),
    "population": _columns("people at risk: one column, or one for each of --cases"),
    "expected": _columns("expected counts, likewise; this or --population is required"),
    "covariates": _columns("columns that explain the risk"),
    "reporting_covariates": _columns("columns that explain whether an event is reported"),
    "columns": _columns("other columns to keep; those that --terms names are kept anyway"),
    "categorical": _columns("covariates whose numbers are codes of categories"),
    "standardise": _either("give continuous covariates mean 0 and sd 1 (default: yes)"),
    "strata": _columns("columns such as age and sex to standardise over"),
    "keep_strata": _switch("give each stratum cells of its own, in place of their sum"),
    "rates": _value("FILE", "standard rates for the strata (default: the table's own)", type=Path),
    "forecast": _value("N", "add N periods after the last, and predict them", type=whole(0)),
    "set_aside": _rules(
        "COL=VALUES", "keep these counts from the fit, such as time=2020:2022, for the excess"
    ),
    "suppressed": _rules("WORD=MEANING", "such as 'Suppressed=1-9', 'nil=0' or 'x=unobserved'"),
    "where": _rules("COL=VALUE[,VALUE]", "use only these rows, or with != all but these"),
    "line_list": _switch("each row is one case, and a cell with no row has none"),
    "population_table": _rules("FILE", "the table that has --population or --expected") | {"type": Path},
    "covariate_table": _rules("FILE", "a table with covariates or columns that COUNTS lacks")
    | {"type": Path},
    "rename": _rules("THEIRS=OURS", "the name in COUNTS of a column of those tables"),
    "drop_unmatched": _switch("leave out rows whose area is not in the map, and rows and shapes with no id"),
    "sheet": _value("NAME", "the sheet of a workbook, or the table in an R file"),
    "encoding": _value("NAME", "a text encoding other than UTF-8, UTF-16 or Windows-1252"),
    "decimal": _value("MARK", "'.' or ',', where the numbers do not show which"),
    "date_order": _choice("dmy mdy ymd", "where the dates do not show which"),
    "time_unit": _choice(
        "year half-year quarter month week iso-week epi-week stata-week day",
        "what codes such as 201804 count, or what dates are gathered into",
    ),
}

STEPS: Flags = {
    "add_up": _switch("sum the rows of a cell, as of sub-offences; a cell with no row stays unobserved"),
    "crosswalk": _value(
        "FILE", "columns from,to: rename and merge areas in all tables and the map", type=Path
    ),
    "cumulative": _switch("the counts are running totals: take their differences"),
    "interpolate": _choice("linear geometric", "fill in the people between and beyond censuses"),
    "population_where": _rules(
        "COL=VALUE[,VALUE]", "the rows that are people, in COUNTS or --population-table; overrules --where"
    ),
}

MAP: Flags = {
    "map": _value("MAP", "a file of polygons or of neighbours (default: the shapes in COUNTS)", type=Path),
    "map_id": _keys("the map's column or columns of ids, if not named like --area"),
    "layer": _value("NAME", "the layer of a map file that has several, or the map in an R file"),
    "contiguity": _choice("queen rook", "neighbours share a point (default) or a border"),
    "snap": _value("DISTANCE", "close gaps between neighbours up to this, in map units", type=float),
    "join_islands": _switch("link each area without a neighbour to the nearest"),
    "symmetrise": _switch("link two areas if either lists the other, as nearest neighbours need"),
    "graph": _value("FILE", "neighbours to use in place of those of the shapes", type=Path),
    "graph_id": _value("COL", "the map's column with the ids that --graph uses"),
}

MATCH: Flags = {
    "map": MAP["map"] | {"help": "a file of polygons or of neighbours", "required": True},
    "area": _keys("the column of area ids, or several such as state,county", required=True),
    **{name: TABLE[name] for name in ("time", "cases", "where", "sheet", "encoding")},
    "population_table": _value("FILE", "a table of people, whose names are listed too", type=Path),
    "population": _columns("its column of people"),
    "rename": _rules("THEIRS=OURS", "the name in COUNTS of a column of that table"),
    **{name: MAP[name] for name in ("map_id", "layer")},
}

MODEL: Flags = {
    "spatial": _value(
        "PRIOR",
        "such as icar (default) or bym2, and an unknown name lists all; p-spline: rw1 (default) or rw2",
    ),
    "temporal": _value("PRIOR", "rw1 (default), rw2, ar1, iid, linear or none; p-spline: rw1 or rw2"),
    "interaction": _value("TYPE", "none, I, II (default), III, IV, linear or leroux-ar1"),
    "terms": _value(
        "TEXT", "more terms, such as 'season(month) + iid(year)'; may be repeated", action="append"
    ),
    "likelihood": _value("NAME", _likelihoods),
    "priors": _choice("default published", "the set of priors"),
    "prior": _value("NAME=SPEC", "replace one prior; may be repeated", type=_prior, action="append"),
    "scale": _either("scale the structure matrices (default: yes, but no with published priors)"),
    "constrained": _either("make proper fields sum to zero too (default: yes)"),
    "covariate_effects": _choice("shared separate", "between outcomes (default: shared)"),
    "restricted": _switch("also give covariate effects with the random effects orthogonal to them"),
    "spatial_plus": _value("N", "remove each covariate's N smoothest spatial modes", type=whole(0)),
    "reporting": _value(
        "SPEC", "model under-reporting: a prior on its rate, 'beta(7,3)' or 'a=beta(7,3),b=...'"
    ),
    "effects": _choice("fixed random", "m-model: the cells of M (default: random)"),
    "factors": _value("N", "m-model: fewer shared fields than outcomes", type=whole(1)),
    "shared_mixing": _switch("m-model: one mixing parameter for all fields"),
    "shared_sigma": _switch("m-model, p-spline: one interaction sigma for all outcomes"),
    "correlated_interaction": _switch("m-model, p-spline: correlate the outcomes' interactions"),
    "correlated_time": _either("p-spline: correlate the outcomes' trends (default: yes)"),
    "centre": _choice("functions coefficients", "p-spline: what sums to zero (default: functions)"),
    "space_intervals": _value("N", "p-spline: knot intervals along each coordinate", type=whole(1)),
    "time_intervals": _value("N", "p-spline: knot intervals in time", type=whole(1)),
    "degree": _value("N", "p-spline: degree of the B-splines (default: 3)", type=whole(0)),
}

ENGINE: Flags = {
    "engine": _choice(
        "nuts laplace nutpie",
        "our MCMC (default), the quicker nested Laplace approximation, or nutpie's MCMC",
    ),
    "chains": _value("N", "the number of chains (default: 4)", type=whole(1)),
    "draws": _value("N", "draws a chain (default: 1000 for nuts, run longer if need be)", type=whole(1)),
    "tune": _value("N", "nuts: warm-up draws a chain", type=whole(1)),
    "target_accept": _value("P", "nuts: target acceptance rate", type=_probability),
    "seed": _value("N", "the same seed gives the same fit", type=whole(0)),
    "cores": _value("N", "how many cores to use (default: all)", type=whole(1)),
    "progress": _either("show a progress bar (default: yes)"),
}


def flag(name: str) -> str:
    """An argument's flag, such as --map-id for ``map_id``."""
    return "--" + name.replace("_", "-")


def given(arguments: Namespace, flags: Flags) -> dict[str, Any]:
    """Those of the flags that the user gave, as keyword arguments."""
    values = {name: getattr(arguments, name) for name in flags}
    return {name: value for name, value in values.items() if value is not None}
