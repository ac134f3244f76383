"""`arealis validate`: refit a model without some counts, and score its forecasts of them."""

from argparse import Namespace

from ...fits import validate
from ...fits.studies.validation.outcome import FILES, HUB, PAGE
from ..console import Status, complain, say
from ..options.flags import ENGINE, given
from ..options.inputs import input_files, model_from
from ..output.places import check_replaceable, check_writable
from ..output.privacy import check_flags, verdict_unsaid
from ..output.verdict import show_validation
from ..output.writers import save_page

_OPTIONS = ("horizon", "origins", "area_folds", "blocks", "scheduler", "shard", "hubverse", "out")
_OPTIONS += ("hide_below", "hide_in_tables")


def run(arguments: Namespace) -> Status:
    out = arguments.out
    check_flags(arguments)
    check_writable(out)
    check_replaceable((out / name for name in (*FILES, HUB, PAGE)), input_files(arguments), overwrite=True)
    spec = model_from(arguments)
    say(f"{spec.panel!r}\n\n{spec!r}\n")
    options = {name: getattr(arguments, name) for name in _OPTIONS} | given(arguments, ENGINE)
    with verdict_unsaid():
        found = validate({spec.family: spec}, **options, page=None if arguments.no_report else save_page)
    show_validation(found, out)
    part, parts = arguments.shard or (1, 1)
    own = found.refits.iloc[part - 1 :: parts]
    failed = own.loc[own["status"] == "failed", "problem"]
    unconverged = own["converged"].eq(False).sum()
    if unconverged:
        complain(f"warning: {unconverged} refit(s) did not converge; see {FILES[0]}.")
    for name, reason in failed.items():
        complain(f"error: {name} failed: {reason}")
    if len(failed) or not (arguments.no_report or (out / PAGE).exists()):
        return Status.FAILED
    return Status.NOT_CONVERGED if unconverged else Status.DONE
