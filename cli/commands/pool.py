"""`arealis pool`: a saved fit's risks, rates or totals for sets of cells."""

from argparse import Namespace

from ..console import Status
from ..output.answers import answer, selection


def run(arguments: Namespace) -> Status:
    own = {"where": selection(arguments.where), "threshold": arguments.threshold}
    return answer(arguments, lambda result, shared: result.pool(**own, **shared))
