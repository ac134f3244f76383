"""Replacing a folder's results only once the new ones are whole."""

import json
import os
from collections.abc import Callable
from pathlib import Path

SUMMARY = "summary.json"
_OF_A_FIT = (SUMMARY, "risks.csv", "parameters.csv", "predictions.csv", "shares.csv", "fit.nc")
_EXTRAS = ("report.html", "risks.gpkg", "risks.png")
_OF_A_JOB = ("pointwise.csv", "truth.csv", "job.json")


def term_files(folder: Path) -> list[Path]:
    """The tables of the terms that the summary in `folder` lists. A user's own files beside them are not."""
    try:
        names = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["terms"]
        paths = [
            folder / kind / f"{name}.csv"
            for kind in ("effects", "curves")
            for name in names
            if name.isidentifier()
        ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    return [path for path in paths if path.exists()]


def result_files(folder: Path) -> list[Path]:
    """The files of an earlier fit in `folder`, summary.json first."""
    names = _OF_A_FIT + _EXTRAS + (_OF_A_JOB if (folder / "job.json").exists() else ())
    return [folder / name for name in names if (folder / name).exists()] + term_files(folder)


def publish(staging: Path, folder: Path) -> None:
    """Move a fit's files from `staging` to `folder`, in place of an earlier fit's. Other files stay.

    summary.json is the first to go and the last to arrive, so it never stands beside a mix of two fits.
    """
    files = sorted(filter(Path.is_file, staging.rglob("*")), key=lambda path: path.name == SUMMARY)
    for path in files:
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    folder.mkdir(exist_ok=True)
    for path in result_files(folder):
        path.unlink()
    for path in files:
        target = folder / path.relative_to(staging)
        target.parent.mkdir(exist_ok=True)
        path.replace(target)


def add_extra(path: Path, write: Callable[[Path], object]) -> str | None:
    """Write a file that a fit can do without. If that fails, leave no part of it and return the reason."""
    try:
        write(path)
    except Exception as error:  # No fault in a figure or a page is worth a finished fit.
        path.unlink(missing_ok=True)
        return f"{path.name} was not written: {str(error) or type(error).__name__}"
    return None
