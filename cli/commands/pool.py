"""`arealis pool`: a saved fit's risks, rates, totals, life expectancies or excess for sets of cells."""

from argparse import Namespace
from typing import Any

import pandas as pd

from ...data import InputError
from ...fits import Result
from ..console import Status
from ..output.answers import answer, selection


def run(arguments: Namespace) -> Status:
    where, measure = selection(arguments.where), arguments.measure
    has_own_method = measure in ("life-expectancy", "observed-excess")
    if has_own_method and (
        arguments.standard or arguments.threshold is not None or arguments.per != "period"
    ):
        raise InputError(f"--measure {measure} takes no --standard, --threshold or --per.")
    if arguments.at and measure != "life-expectancy":
        raise InputError("--at is the age of --measure life-expectancy.")

    def ask(result: Result, shared: dict[str, Any]) -> pd.DataFrame:
        if measure == "life-expectancy":
            return result.life_expectancy(shared["by"], where, shared["groups"], arguments.at)
        if measure == "observed-excess":
            return result.excess(shared["by"], where, shared["groups"])
        return result.pool(where=where, threshold=arguments.threshold, **shared)

    return answer(arguments, ask)
