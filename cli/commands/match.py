"""`arealis match`: a draft of the crosswalk from the tables' names to the map's."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import pandas as pd

from ...data import draft_crosswalk, write_csv
from ...data.matching.draft import SURE
from ..console import Status, say
from ..options.flags import MATCH, given
from ..options.inputs import with_parted_columns
from ..output.places import check_replaceable, check_writable


def run(arguments: Namespace) -> Status:
    options = given(arguments, MATCH)
    inputs = [*arguments.counts, *(value for value in options.values() if isinstance(value, Path))]
    check_writable(arguments.out.parent)
    check_replaceable([arguments.out], inputs, overwrite=arguments.overwrite)
    draft = with_parted_columns(partial(draft_crosswalk, arguments.counts), options)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    write_csv(draft, arguments.out)
    say(f"{_summary(draft)}\nWrote {arguments.out}")
    return Status.DONE


def _summary(draft: pd.DataFrame) -> str:
    if draft.empty:
        return "Every name is in the map, so no crosswalk is needed."
    is_sure = draft["status"] == SURE
    lines = [f"Names that the map lacks: {len(draft):,}"]
    for title, rows in ("filled in", is_sure), ("unsettled", ~is_sure):
        cases = draft.loc[rows, "cases"]
        with_cases = f", with {cases.sum():,} cases" if cases.notna().any() else ""
        lines.append(f"  {title}: {len(cases):,}{with_cases}")
    lines.append("Check the areas that were filled in. Then pass the file as --crosswalk.")
    if not all(is_sure):
        lines[-1] = (
            "Check the areas that were filled in. Give each unsettled name its area in 'to', or leave it out "
            "by changing its 'status' to 'left out'. Then pass the file as --crosswalk."
        )
    return "\n".join(lines)
