"""Saving a finished fit: in its folder, or failing that wherever there is room."""

import errno
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...data import InputError
from ...fits import Result
from ...fits.results.store.staging import FIT, SUMMARY, locked, result_files, save, write_files
from ..console import complain
from .places import nearest_existing


def _places(folder: Path) -> Iterator[Path]:
    """Where a fit may go if its own place fails: within it, the current folder, or the temporary one."""
    yield folder
    for find in Path.cwd, tempfile.gettempdir:
        with suppress(OSError):
            yield Path(find())


def check_space(folder: Path, size: float) -> None:
    """Warn if a fit of this size will have to go elsewhere, and refuse it if it can go nowhere."""
    free = {place: shutil.disk_usage(nearest_existing(place)).free for place in _places(folder)}
    if free[folder] >= size:
        return
    lack = f"The fit needs about {size / 1e6:,.0f} MB, and {folder} has {free[folder] / 1e6:,.0f} MB free."
    others = [place for place, room in free.items() if room >= size]
    if not others:
        raise OSError(errno.ENOSPC, f"{lack} Make room, choose another --out, or keep fewer --draws")
    complain(f"warning: {lack} Unless room is made meanwhile, it will go to {others[0]}.")


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """The first Ctrl-C waits for the end, so that it cannot cost a finished fit. The second is obeyed."""
    usual = signal.default_int_handler
    pressed = threading.Event()
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield
        return

    def hold(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        pressed.set()
        with suppress(OSError, RuntimeError):  # It may have come in the midst of another message.
            complain("Saving the fit first. Ctrl-C again drops it.")

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed.is_set():
        raise KeyboardInterrupt


def save_fit(result: Result, folder: Path, *, overwrite: bool) -> list[Path]:
    """Put the fit in a locked folder, in place of an earlier one."""
    if result_files(folder) and not overwrite:
        raise InputError("another fit was written there meanwhile")
    save(result.writers(), folder)
    return result_files(folder)


def rescue(result: Result, folder: Path) -> list[str]:
    """Save what can be saved of a fit that `folder` did not take, and say where it is."""
    writers = dict(result.writers())
    write_fit, write_summary = writers.pop(FIT), writers.pop(SUMMARY)

    def write_tables(place: Path) -> list[str]:
        written = []
        for name, write in writers.items():
            with suppress(Exception):
                write_files({name: write}, place)
                if (place / name).exists():
                    written.append(name)
        return written

    words = ["The fit could be saved nowhere else either."]
    aside = None
    for place in _places(folder):
        with suppress(Exception):
            aside = _new_folder(place)
            try:
                write_fit(aside / FIT)
            except BaseException:
                shutil.rmtree(aside, ignore_errors=True)
                aside = None
                raise
            words = [f"The fit is in {aside} instead. `arealis report {aside / FIT}` writes its report."]
            break
    if aside is not None:
        write_tables(aside)
        with suppress(Exception):
            write_summary(aside / SUMMARY)
    if aside is None or aside.parent != folder.absolute():
        with suppress(OSError), locked(folder):
            beside = _new_folder(folder) if result_files(folder) else folder
            written = write_tables(beside)
            if written:
                words.append(f"These tables are in {beside}: {', '.join(written)}.")
    return words


def _new_folder(place: Path) -> Path:
    """Only its owner can read it, since a fit holds the counts."""
    return Path(tempfile.mkdtemp(prefix="arealis-fit-", dir=place.absolute()))
