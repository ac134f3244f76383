"""A fit, or an out-of-sample test, in a few lines of text."""

from collections.abc import Callable, Collection
from pathlib import Path

from ...fits import Result
from ...fits.studies.validation.outcome import FILES, HUB, PAGE, Validation
from ...messages.digits import significant
from ..console import say

_SHOWN = 30


def show_estimates(result: Result, said: Collection[str]) -> None:
    """The parameters, the criteria, and the choices that were not `said` before the fit."""
    table = result.parameters().dropna(axis="columns", how="all")
    table = table.drop(columns="note" if "note" in table else "q50")  # An unstable mean needs its median.
    counts: dict[str | int, Callable[[float], str]] = {
        name: "{:.0f}".format for name in ("ess_bulk", "ess_tail")
    }
    say("Parameters")
    say(table.head(_SHOWN).to_string(float_format=significant, formatters=counts, index_names=False))
    if len(table) > _SHOWN:
        say(f"... and {len(table) - _SHOWN} more in parameters.csv")
    criteria = "DIC {dic:.1f} (p_D {p_d:.1f}), WAIC {waic:.1f}, log score {log_score:.4f}"
    say("\n" + criteria.format(**result.criteria()))
    for choice in result.record.choices:
        if choice not in said:
            say(choice)


def show_verdict(result: Result) -> None:
    """Print whether the fit converged and whether it reproduces the counts, and then its notes."""
    verdict = result.record.verdict
    sampled = result.record.is_sampled
    if not result.converged:
        say(f"{'NOT CONVERGED' if sampled else 'NOT RELIABLE'}: do not rely on this fit.")
        for problem in result.problems:
            say(f"  {problem}")
    elif sampled:
        r_hat, ess = verdict.max_r_hat, verdict.min_ess
        say(f"Converged: R-hat at most {r_hat:.3f}, ESS at least {ess:.0f}, no divergences.")
        if verdict.halved_steps is not None:
            say(f"Steps halved: {verdict.halved_steps:.1%}. Rejected: {verdict.rejected_steps:.1%}.")
    else:
        say("The Laplace approximation passed its reliability check.")
    if result.misfit:
        say("POOR FIT: the model misses the counts, so its risks and intervals may be wrong.")
        for sentence in result.misfit:
            say(f"  {sentence}")
    elif "checks" not in result.record.left_out:
        say("The predictive checks found no misfit.")
    for note in result.notes:
        say(f"Note: {note}")


def show_validation(validation: Validation, out: Path) -> None:
    """Print a test's verdicts and scores, and which of its files are in `out`."""
    files = [name for name in (*FILES, HUB, PAGE) if (out / name).exists()]
    say(f"\n{validation!r}\n\nWrote to {out}: {', '.join(files)}")
