"""The steps in their usual order and then `read_panel`, as the command and study files ask for them."""

from typing import Any

from ...messages.errors import InputError
from ..panel import Panel
from ..tables.headers import heading
from .arguments.choices import Filter, Rules
from .arguments.context import Reading, is_one_place
from .arguments.roles import NAME_THE_CASES
from .read_panel import read_panel
from .steps.crosswalk import Links
from .steps.data_table import stack_counts
from .steps.handover import open_people
from .steps.stacking import as_list

_SETTLED_ON_OPENING = {
    *("area", "time", "outcome", "strata", "cases", "population", "expected"),
    *("covariates", "reporting_covariates", "columns", "categorical"),
}


def read_in_steps(
    counts: Any,
    *,
    add_up: bool = False,
    crosswalk: Links | None = None,
    cumulative: bool = False,
    interpolate: str | None = None,
    population_where: Rules | None = None,
    **options: Any,
) -> Panel:
    """The panel of one or more tables of counts. The other `options` are arguments of `read_panel`.

    Areas are merged before totals are differenced, since a unit's total may pass to its successor.
    """
    if not options.get("cases") and not options.get("line_list"):
        raise InputError(NAME_THE_CASES)
    sources = as_list(counts)
    has_steps = add_up or cumulative or crosswalk is not None or interpolate is not None or population_where
    if len(sources) == 1 and not has_steps:
        return read_panel(sources[0], **options)

    has_areas = not is_one_place(sources[0], options.get("map"), options.get("area"))
    reading = Reading.of(**options, has_areas=has_areas)
    reading.roles.check()
    if not reading.roles.exposures:
        raise InputError("Name a column of population or of expected counts.")
    censuses = as_list(options.get("population_table")) or (sources if population_where else [])
    _check_people_are_no_cases(reading, Filter.parse(population_where), options)
    table = stack_counts(reading, sources, bool(censuses), bool(as_list(options.get("covariate_table"))))
    people = open_people(table, censuses, population_where) if censuses else None
    if add_up:
        table = table.add_up()
    if crosswalk is not None:
        table = table.merge_areas(crosswalk, people)
    if cumulative:
        table = table.difference()
    if interpolate is not None and people is not None:
        people = people.interpolate(interpolate, like=table)
    elif interpolate is not None:
        table = table.interpolate(interpolate)
    rest = {name: value for name, value in options.items() if name not in _SETTLED_ON_OPENING}
    rest["population_table"] = people
    return read_panel(table, **rest)


def _check_people_are_no_cases(reading: Reading, people: Filter, options: dict[str, Any]) -> None:
    """Where one column of one file has both, the counts need a rule that leaves the rows of people out."""
    roles = reading.roles
    is_shared = not as_list(options.get("population_table")) and set(roles.cases) & set(roles.exposures)
    ruled = set(map(heading, reading.where.columns)) & set(map(heading, people.columns))
    if people.rules and is_shared and not ruled:
        raise InputError(
            f"The rows of people would be counted as cases too. Choose the cases by {people.columns[0]!r} "
            "with --where."
        )
