"""Where results may go. A place is checked before the work, and nothing in it is replaced unasked."""

import secrets
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..data import InputError
from ..fits import Result
from ..fits.results.staging import publish, result_files


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written, without making it."""
    try:
        existing = next(
            path for path in (folder, *folder.absolute().parents) if path.exists(follow_symlinks=False)
        )
        if not existing.is_dir():
            raise InputError(f"Cannot write to {folder}: {existing} is not a folder.")
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error


def check_replaceable(paths: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse to replace these files unasked, or at all if the command reads one of them."""
    sources = [source for source in inputs if source.exists()]
    for path in (path for path in paths if path.exists()):
        if path.is_dir():
            raise InputError(f"{path} is a folder, but a file of that name is to be written.")
        if any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input, and the output would replace it. Choose another --out.")
        if not overwrite:
            raise InputError(f"{path} exists already. Choose another --out, or add --overwrite.")


def check_fit_folder(folder: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    check_writable(folder)
    if (folder / ".study").is_dir():
        raise InputError(f"{folder} holds a study. Choose another --out.")
    check_replaceable(result_files(folder), inputs, overwrite=overwrite)


def save_fit(result: Result, folder: Path, *, overwrite: bool) -> list[Path]:
    """Write the fit beside any earlier one, and only then put it in its place."""
    staging = folder / f".partial-{secrets.token_hex(4)}"
    staging.mkdir(parents=True)
    try:
        result.write(staging)
        if result_files(folder) and not overwrite:
            aside = staging.rename(folder / staging.name.replace(".partial", "fit"))
            raise InputError(f"Another fit was written to {folder} meanwhile. This one is in {aside}.")
        publish(staging, folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return result_files(folder)
