"""Runs the notebooks for the manual, and keeps their outputs until a notebook or the library changes."""

import hashlib
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import nbformat
import pooch
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode

from arealis.data.examples.downloads import DOWRY, M_MODELS, P_SPLINES

ROOT = Path(__file__).resolve().parents[2]
LIBRARY = "messages", "numerics", "spatial", "data", "models", "fits", "report"
DOWNLOADED = re.compile(r"""load_example\(\s*["'](uttar_pradesh|maharashtra)""")
NOT_RUN = (
    "```{note}\nThis page has no outputs, because the manual was built without the Indian data. Run "
    '`load_example("uttar_pradesh")` and `load_example("maharashtra")` once while online, and build it '
    "again.\n```"
)
# A warning belongs on the page, but not the file and line that gave it.
STARTUP = "import warnings; warnings.formatwarning = lambda text, kind, *_: f'{kind.__name__}: {text}\\n'"
COMPILING = re.compile(r"^Compiling the numerical kernels.*\n", re.M)


class Unfit(Exception):
    """A notebook failed, or its outputs do not belong in the manual."""


def executed(paths: list[Path], kept: Path) -> dict[Path, NotebookNode]:
    """The notebooks with their outputs. They run side by side, and `kept` is the folder of earlier runs."""
    kept.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return dict(zip(paths, pool.map(partial(_one, kept=kept), paths), strict=True))


def _one(path: Path, kept: Path) -> NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    sources = [cell.source for cell in code]
    file = kept / f"{path.stem}-{hashlib.sha256(repr((_library(), sources)).encode()).hexdigest()[:16]}.ipynb"
    if file.exists():
        for cell, earlier in zip(code, nbformat.read(file, as_version=4).cells, strict=True):
            cell.update(outputs=earlier.outputs, execution_count=earlier.execution_count)
    elif DOWNLOADED.search("\n".join(sources)) and _downloads() is None:
        if os.environ.get("CI") == "true":
            raise Unfit(f"{path.name} needs the Indian data; set AREALIS_DATA or AREALIS_CACHE.")
        print(f"{path.name}: not run, for lack of the Indian data", flush=True)
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(NOT_RUN))
    else:
        _run(notebook, path.name)
        for stale in kept.glob(f"{path.stem}-*.ipynb"):
            stale.unlink()
        nbformat.write(nbformat.v4.new_notebook(cells=code), file)
        print(f"{path.name}: run", flush=True)
    tidy(notebook, path.name)
    return notebook


def _run(notebook: NotebookNode, name: str) -> None:
    """In an empty temporary folder, with this interpreter."""
    # With no folders to search, "python3" is this interpreter and not a kernel installed elsewhere.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    arguments = [f"--IPKernelApp.code_to_run={STARTUP}", "--HistoryManager.enabled=False"]
    client = NotebookClient(
        notebook, km=manager, extra_arguments=arguments, record_timing=False, startup_timeout=1800
    )
    data = {} if (downloads := _downloads()) is None else {"AREALIS_CACHE": str(downloads)}
    with TemporaryDirectory() as folder:
        if sys.platform != "win32":  # talk to the kernel through private files, not open ports
            manager.transport, manager.ip = "ipc", str(Path(folder, ".kernel"))
        try:
            client.execute(cwd=folder, env=os.environ | data, cleanup_kc=True)
        except (CellExecutionError, DeadKernelError) as error:
            raise Unfit(f"{name} failed.\n{error}") from error


def tidy(notebook: NotebookNode, name: str) -> None:
    """Drop the notice of a first compilation, and refuse outputs that would spoil a page."""
    places = [str(place) + os.sep for place in (ROOT, sys.prefix, Path.home(), gettempdir())]
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        for output in cell.outputs:
            if "text" in output:
                output.text = COMPILING.sub("", output.text)
        cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
        shown = [output.get("data") or {"text/plain": output.text} for output in cell.outputs]
        text = "".join(data.get(kind, "") for data in shown for kind in ("text/plain", "text/html"))
        figures = [data["image/png"] for data in shown if "image/png" in data]
        faults = {
            "shows a path of this machine": any(place in text for place in places),
            "shows a progress bar": bool(re.search("[\r━]", text)),
            "shows a figure twice": len(set(figures)) < len(figures),
            "shows no figure": cell.source.startswith("report.plot_") and bool(shown) and not figures,
        }
        for fault in filter(faults.get, faults):
            raise Unfit(f"In {name}, this cell {fault}:\n{cell.source}")


@cache
def _library() -> str:
    """A hash of all that the outputs depend on, but the notebook."""
    files = [file for package in LIBRARY for file in sorted((ROOT / package).rglob("*.py"))]
    return hashlib.sha256(b"".join(map(Path.read_bytes, [*files, ROOT / "constraints.txt"]))).hexdigest()


@cache
def _downloads() -> Path | None:
    """A folder that holds the Indian data already, since the build fetches nothing."""
    reference = Path(os.environ.get("AREALIS_DATA") or ROOT.parent / "shared" / "data") / "original"
    for folder in Path(os.environ.get("AREALIS_CACHE") or pooch.os_cache("arealis")).expanduser(), reference:
        if all((folder / file.name).is_file() for file in (DOWRY, M_MODELS, P_SPLINES)):
            return folder.resolve()
    return None
