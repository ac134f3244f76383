"""`arealis contrast`: one set of a saved fit's cells against another."""

from argparse import Namespace

from ..console import Status
from ..output.answers import answer, selection


def run(arguments: Namespace) -> Status:
    a, b = (selection([side, *arguments.where]) for side in (arguments.a, arguments.b))
    own = {"kind": arguments.kind, "at": arguments.at, "measure": arguments.measure.replace("-", "_")}
    return answer(arguments, lambda result, shared: result.contrast(a, b, **shared | own))
