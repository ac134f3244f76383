"""Where results may go. A place is checked before the work, and nothing in it is replaced unasked."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from ...data import InputError
from ...fits.results.store.staging import recover, result_files


def nearest_existing(folder: Path) -> Path:
    """The folder, or the nearest thing above it that exists."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists(follow_symlinks=False))


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written, without making it."""
    try:
        existing = nearest_existing(folder)
        if not existing.is_dir():
            raise InputError(f"Cannot write to {folder}: {existing} is not a folder.")
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error


def check_replaceable(paths: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse to replace these files unasked, or at all if the command reads one of them."""
    sources = [source for source in inputs if source.exists()]
    for path in paths:
        if not path.exists():
            continue
        if path.is_dir():
            raise InputError(f"{path} is a folder, but a file of that name is to be written.")
        if any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input, and the output would replace it. Choose another --out.")
        if not overwrite:
            raise InputError(f"{path} exists already. Choose another --out, or add --overwrite.")


def check_fit_folder(folder: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse a folder that cannot take a fit: one that is unwritable, a study's, or taken already."""
    check_writable(folder)
    if (folder / ".study").is_dir():
        raise InputError(f"{folder} holds a study. Choose another --out.")
    recover(folder)
    check_replaceable(result_files(folder), inputs, overwrite=overwrite)
