"""`arealis check`: what the reader made of the data, before any fit."""

import tempfile
from argparse import Namespace
from pathlib import Path

from ...data import Panel, atomic_path, hide_counts, write_csv
from ...report import explore, write_check_figures
from ..console import Status, say
from ..options.inputs import input_files, panel_from
from ..output.places import check_replaceable, check_writable


def run(arguments: Namespace) -> Status:
    if arguments.out is not None:
        check_writable(arguments.out.parent)
    if arguments.figures is not None:
        check_writable(arguments.figures)
    panel = panel_from(arguments)
    if arguments.hide_below is not None:
        panel = hide_counts(panel, arguments.hide_below)
    files = _files(panel, arguments.out, arguments.figures)
    changed = [path for path, content in files.items() if not _holds(path, content)]
    check_replaceable(changed, input_files(arguments), overwrite=arguments.overwrite)
    say(f"{panel!r}\n\n{explore(panel)}")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
        say(f"Wrote {path}")
    return Status.DONE


def _files(panel: Panel, table: Path | None, figures: Path | None) -> dict[Path, bytes]:
    """What to write where. It is made first, since writing the same content again needs no --overwrite."""
    files = {}
    with tempfile.TemporaryDirectory() as scratch:
        if table is not None:
            cells = panel.select(sorted(panel.outcomes)).to_frame().astype({"cases": "Int64"})
            write_csv(cells.filter([*panel.axes, "cases", "expected"]), Path(scratch, "panel.csv"))
            files[table] = Path(scratch, "panel.csv").read_bytes()
        if figures is not None:
            files |= {figures / path.name: path.read_bytes() for path in write_check_figures(panel, scratch)}
    return files


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
