"""The commands and their flags."""

import re
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ...messages.suggestions import nearest
from ..console import Status, say
from .flags import ENGINE, MAP, MATCH, MODEL, STEPS, TABLE, Flags, Once, flag, whole

_STATUSES = "Exit status: 0 done, 1 failed, 2 bad input, 3 saved but not converged."


class _Parser(ArgumentParser):
    """Gives one line for a mistake, where argparse gives the whole usage."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.register("action", None, Once)

    def error(self, message: str) -> NoReturn:
        self.exit(Status.BAD_INPUT, f"error: {message}. See '{self.prog} --help'.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self.get_default("command"):
            self._refuse_unknown_flags(args)
        return super().parse_known_args(args, namespace)

    def _refuse_unknown_flags(self, words: Sequence[str]) -> None:
        known = list(self._option_string_actions)
        for word in words:
            if word == "--":
                break
            name = word.partition("=")[0]
            if name.startswith("--") and name not in known:
                near = nearest(name, known)
                self.error(f"unknown flag {name}" + (f" (did you mean {near[0]}?)" if near else ""))


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        say(f"arealis {version('arealis')}")
        parser.exit()


def parse(argv: Sequence[str] | None) -> Namespace:
    """The flags' values, with the command's name in ``command``. A mistake exits with status 2."""
    parser = _Parser(prog="arealis", description="Bayesian mapping of counts over areas and time.")
    parser.add_argument("--version", action=_Version, nargs=0, default=SUPPRESS, help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    data = "COUNTS --map MAP --area COL [--time COL] --cases COL[,COL] (--population COL | --expected COL)"
    for name, define, usage, text in (
        ("fit", _fit, f"{data} --out DIR", "fit a model, and write its risks and report"),
        ("check", _check, data, "read and describe the data, without a fit"),
        (
            "match",
            _match,
            "COUNTS... --map MAP --area COL[,COL] [--time COL] [--cases COL] --out FILE",
            "list the names that the map lacks, as a draft of a crosswalk",
        ),
        ("study", _study, "STUDY.toml --out DIR", "fit and compare a batch of models; resumes if run again"),
        (
            "validate",
            _validate,
            f"{data} (--horizon H --origins N | --area-folds K) --out DIR",
            "test a model on counts that it has not seen; resumes if run again",
        ),
        ("report", _report, "FIT.nc", "write the report of a saved fit"),
        ("pool", _pool, "FIT.nc --out FILE", "give a fit's risks, rates or totals for sets of cells"),
        (
            "contrast",
            _contrast,
            "FIT.nc COL=VALUES COL=VALUES --out FILE",
            "compare two sets of a fit's cells",
        ),
        ("demo", _demo, "[--out DIR]", "fit an M-model to simulated data; works offline"),
    ):
        command = commands.add_parser(
            name,
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            usage=f"%(prog)s {usage} [options]",
            epilog=_STATUSES,
            allow_abbrev=False,
        )
        command.set_defaults(command=name)
        define(command)
    return parser.parse_args(argv)


def _fit(parser: ArgumentParser) -> None:
    _model(parser)
    _fit_output(parser, required=True, help="the folder for the results")


def _validate(parser: ArgumentParser) -> None:
    _model(parser)
    add = parser.add_argument_group("test").add_argument
    add("--horizon", type=whole(1), metavar="H", help="forecast 1 to H periods ahead")
    add("--origins", type=whole(1), metavar="N", help="from the last N periods that leave H after them")
    add("--area-folds", type=whole(2), metavar="K", help="or hide each of K random folds of areas")
    add("--blocks", action="store_true", help="make each fold a block of neighbours")
    _cluster(add)
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", required=True, help="the folder for the refits and their scores")
    add("--hubverse", action="store_true", help="also write the forecasts as a hubverse quantile table")
    add("--no-report", action="store_true", help="do not write validation.html")
    _hiding(add, "validation.html")


def _cluster(add: Any) -> None:
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--shard", type=_shard, metavar="K/N", help="run only the K-th of N parts, counting from 1")


def _model(parser: ArgumentParser) -> None:
    _data(parser)
    model = parser.add_argument_group("model")
    families = ("knorr-held", "m-model", "p-spline")
    model.add_argument("--model", choices=families, help="default: knorr-held for one outcome, else m-model")
    _add(model, MODEL)
    _add(parser.add_argument_group("engine"), ENGINE)


def _demo(parser: ArgumentParser) -> None:
    _add(parser.add_argument_group("engine"), ENGINE)
    _fit_output(parser, default=Path("demo"), help="the folder for the results (default: demo)")
    parser.set_defaults(seed=1)


def _check(parser: ArgumentParser) -> None:
    _data(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--out", type=Path, metavar="FILE", help="write the panel as read, as CSV")
    output.add_argument("--figures", type=Path, metavar="DIR", help="write maps and plots of the counts")
    output.add_argument("--hide-below", type=whole(2), metavar="N", help="treat counts under N as ranges")
    _overwrite(output)


def _match(parser: ArgumentParser) -> None:
    parser.add_argument("counts", type=Path, nargs="+", metavar="COUNTS", help="one or more tables")
    _add(parser, MATCH)
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the draft to write, as CSV")
    _overwrite(parser)


def _study(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", type=Path, metavar="STUDY.toml", help="the data and the grid of models")
    add("--out", type=Path, metavar="DIR", help="the folder for the jobs and their comparison")
    add("--dry-run", action="store_true", help="check the file and list the jobs, without fitting")
    add("--engine", choices=ENGINE["engine"]["choices"], help="use this engine for every job")
    add("--cores", **ENGINE["cores"])
    _cluster(add)
    add("--no-report", action="store_true", help="do not write each job's report.html")
    _hiding(add, "the pages")


def _report(parser: ArgumentParser) -> None:
    parser.add_argument("fit", type=Path, metavar="FIT.nc", help="a saved fit")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the page (default: beside the fit)")
    _extras(parser)


def _pool(parser: ArgumentParser) -> None:
    _question(parser, "life-expectancy", "observed-excess")
    parser.add_argument("--threshold", type=float, metavar="R", help="for p_exceed (default: that of risk 1)")


def _contrast(parser: ArgumentParser) -> None:
    _question(parser, "life-expectancy")
    parser.add_argument("a", type=_condition, metavar="COL=VALUES", help="the first set, such as time=2014")
    parser.add_argument("b", type=_condition, metavar="COL=VALUES", help="the set to compare it with")
    parser.add_argument("--kind", choices=("ratio", "difference"), default="ratio", help="default: ratio")


def _question(parser: ArgumentParser, *more_measures: str) -> None:
    add = parser.add_argument
    measures = ("risk", "rate", "cases", "excess", "count", "total", *more_measures)
    add("fit", type=Path, metavar="FIT.nc", help="a saved fit")
    by: dict[str, Any] = TABLE["columns"] | {"help": "a row for each value of these; outcomes stay apart"}
    add("--by", **by)
    where = "only these cells, such as time=2010:2014 or area=A,B; may be repeated"
    add("--where", type=_condition, action="append", default=[], metavar="COL=VALUES", help=where)
    add("--groups", type=Path, metavar="FILE", help="a table of groups, with a column 'area' or 'time'")
    add(
        "--measure",
        choices=measures,
        default="risk",
        help="default: risk; count draws every count anew, total only those not observed",
    )
    add("--at", type=whole(0), default=0, metavar="AGE", help="the age of a life expectancy; default: 0")
    add("--per", choices=("period", "year"), default="period", help="a rate's unit of time; default: period")
    add(
        "--standard",
        metavar="NAME|FILE",
        help="esp2013, who2000, us2000, or a table of 'weight' by stratum or outcome",
    )
    add("--out", type=Path, metavar="FILE", required=True, help="the table to write, as CSV")
    _overwrite(parser)


def _condition(text: str) -> tuple[str, str]:
    name, _, values = (part.strip() for part in text.partition("="))
    if not name or not values:
        raise ArgumentTypeError(f"needs COL=VALUES, such as time=2010:2014; got {text!r}")
    return name, values


def _data(parser: ArgumentParser) -> None:
    text = "a table, several to stack, or a map that holds the counts"
    parser.add_argument("counts", type=Path, nargs="+", metavar="COUNTS", help=text)
    _add(parser.add_argument_group("table"), TABLE)
    _add(parser.add_argument_group("steps on the table"), STEPS)
    _add(parser.add_argument_group("map"), MAP)


def _fit_output(parser: ArgumentParser, **out: Any) -> None:
    output = parser.add_argument_group("output")
    output.add_argument("--out", type=Path, metavar="DIR", **out)
    output.add_argument("--no-report", action="store_true", help="do not write report.html")
    _extras(output)


def _hiding(add: Any, pages: str) -> None:
    add("--hide-below", type=whole(2), metavar="N", help=f"make {pages} with the counts under N as ranges")
    add("--hide-in-tables", action="store_true", help="and every other file written, to hand them all over")


def _extras(group: Any) -> None:
    _hiding(group.add_argument, "the report")
    group.add_argument("--geopackage", action="store_true", help="also write the risks with their shapes")
    _overwrite(group)


def _overwrite(group: Any) -> None:
    group.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _add(group: Any, flags: Flags) -> None:
    for name, settings in flags.items():
        text = settings["help"]
        group.add_argument(flag(name), **settings | {"help": text() if callable(text) else text})


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match:
        raise ArgumentTypeError(f"needs K/N, such as 2/10; got {text!r}")
    return int(match[1]), int(match[2])
