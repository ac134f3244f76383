"""The one way in which a fit reaches a folder, so that a whole old or a whole new result is always there.

The folder may hold the user's own files, so it cannot be swapped in one step. Under the folder's lock:

1. the new files, all written, become ``.replacing/new``;
2. the old ones move to ``.replacing/old``, summary.json first;
3. ``new`` is renamed ``arriving``, and its files move in, summary.json last;
4. ``.replacing`` is deleted.

Up to the last step nothing is deleted. A move that fails is undone with all before it. A process that is
killed leaves ``.replacing``, from which whoever next takes the lock goes on.
"""

import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ....data.files import leftovers
from .locks import Lock

SUMMARY, FIT = "summary.json", "fit.nc"
_OF_A_FIT = (
    SUMMARY,
    "risks.csv",
    "parameters.csv",
    "predictions.csv",
    "shares.csv",
    "unreported.csv",
    "excess.csv",
    FIT,
)
_EXTRAS = ("report.html", "risks.gpkg", "risks.png")
_OF_A_JOB = ("pointwise.csv", "truth.csv", "job.json")
_LOCK, _REPLACING = ".arealis.lock", ".replacing"
_OF_TERMS = ("effects", "curves")

type Writers = Mapping[str, Callable[[Path], object]]
"""For each file's name within a folder, what writes it to a path."""


def _term_files(summary: Path) -> list[str]:
    """The tables of the terms that a summary lists. A user's own files beside them are not."""
    try:
        names = json.loads(summary.read_text(encoding="utf-8"))["terms"]
        return [f"{kind}/{name}.csv" for kind in _OF_TERMS for name in names if name.isidentifier()]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return []


def result_files(folder: Path, summary: Path | None = None, *, extras: bool = True) -> list[Path]:
    """The files of an earlier fit in `folder`, summary.json first and job.json last."""
    names = [*_OF_A_FIT, *_term_files(summary or folder / SUMMARY)]
    if extras:
        names += _EXTRAS + (_OF_A_JOB if (folder / "job.json").exists() else ())
    return [folder / name for name in names if (folder / name).exists()]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait to have a folder alone, then finish or clear away what killed runs have left in it."""
    folder.mkdir(parents=True, exist_ok=True)
    with _lock(folder / _LOCK):
        _finish(folder, [])
        for path in folder.iterdir():
            if re.fullmatch(r"\.partial-[0-9a-f]{8}", path.name):
                shutil.rmtree(path, ignore_errors=True)
        for name in _EXTRAS:
            for path in leftovers(folder / name):
                with suppress(OSError):
                    path.unlink()
        yield


def recover(folder: Path) -> None:
    """Put a folder in order if a run was killed while writing to it. Any other is left untouched."""
    if (folder / _LOCK).exists() or (folder / _REPLACING).exists():
        with locked(folder):
            pass


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    """A lock whose file goes with it. One who waited on a file that has gone since must lock the new one."""
    with ExitStack() as held:
        while True:
            with path.open("ab") as before:
                held.enter_context(Lock(path))
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(before.fileno()), path.stat()):
                        break
            held.close()
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def write_files(writers: Writers, folder: Path) -> None:
    """Call each writer with its file's path in `folder`, making the folders that it needs."""
    for name, write in writers.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name)


def save(
    writers: Writers, folder: Path, *, extras: bool = True, before_summary: Callable[[], object] | None = None
) -> None:
    """Write a fit's files beside those in a `locked` folder, and `publish` them."""
    staging = folder / f".partial-{secrets.token_hex(4)}"
    try:
        write_files(writers, staging)
        publish(staging, folder, extras=extras, before_summary=before_summary)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def publish(
    staging: Path, folder: Path, *, extras: bool = True, before_summary: Callable[[], object] | None = None
) -> None:
    """Move a fit's files from `staging` to a `locked` folder, in place of an earlier fit's.

    Other files stay, and so do the earlier fit's report and maps without `extras`. After an error both fits
    are where they were. Ctrl-C takes effect once the new one is in place.
    """
    for path in filter(Path.is_file, staging.rglob("*")):
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    work, moves = folder / _REPLACING, []
    try:
        _move(staging, work / "new", moves)
        _finish(folder, moves, extras, before_summary)
    except KeyboardInterrupt:
        if before_summary is None:
            _finish(folder, moves, extras)
        else:  # Its files may be incomplete.
            _undo(moves, work)
        raise
    except Exception:
        _undo(moves, work)
        raise


def _finish(
    folder: Path,
    moves: list[tuple[Path, Path]],
    extras: bool = True,
    before_summary: Callable[[], object] | None = None,
) -> None:
    """Steps 2 to 4, from wherever they stand."""
    work = folder / _REPLACING
    new, old, arriving = work / "new", work / "old", work / "arriving"
    if not work.exists():
        return
    if new.exists():
        summary = old / SUMMARY if (old / SUMMARY).exists() else None
        namesakes = [folder / name for name in _names(new) if (folder / name).exists()]
        for path in dict.fromkeys([*result_files(folder, summary, extras=extras), *namesakes]):
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder, but a file of that name is to be written")
            _move(path, old / path.relative_to(folder), moves)
        _move(new, arriving, moves)
    for name in _names(arriving):
        if name == Path(SUMMARY) and before_summary is not None:
            before_summary()
            os.utime(arriving / name)
        _move(arriving / name, folder / name, moves)
    moves.clear()
    shutil.rmtree(work, ignore_errors=True)


def _names(folder: Path) -> list[Path]:
    """The files below a folder, summary.json last. Unlike `rglob`, it passes over no error."""
    names = []
    for path in sorted(folder.iterdir()) if folder.exists() else ():
        names += [path.name / name for name in _names(path)] if path.is_dir() else [Path(path.name)]
    return sorted(names, key=lambda name: name == Path(SUMMARY))


def _move(source: Path, target: Path, moves: list[tuple[Path, Path]]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    moves.append((source, target))
    source.replace(target)


def _undo(moves: list[tuple[Path, Path]], work: Path) -> None:
    """Backwards through the same states, so that `_finish` can go on from any at which this is stopped."""
    for source, target in reversed(moves):
        if not source.exists():
            target.replace(source)
    shutil.rmtree(work, ignore_errors=True)


def add_extra(path: Path, write: Callable[[Path], object]) -> str | None:
    """Write a file that a fit can do without. If that fails, leave no part of it and return the reason."""
    try:
        write(path)
    except Exception as error:  # No fault in a figure or a page is worth a finished fit.
        path.unlink(missing_ok=True)
        return f"{path.name} was not written: {str(error) or type(error).__name__}"
    return None
