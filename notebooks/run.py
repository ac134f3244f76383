"""Execute the notebooks: python notebooks/run.py [NAME...] [--out DIR].

Each runs in an empty temporary folder, with this interpreter. The files here are never changed.
"""

import argparse
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError

NOTEBOOKS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.ipynb"))}


def execute(path: Path, out: Path | None) -> None:
    """Run one notebook, and save it with its outputs in `out`, even if a cell fails."""
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, "python3" is this interpreter and not a kernel installed elsewhere.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    try:
        with TemporaryDirectory() as folder:
            if sys.platform != "win32":  # talk to the kernel through private files, not open ports
                manager.transport, manager.ip = "ipc", str(Path(folder, ".kernel"))
            NotebookClient(notebook, km=manager).execute(cwd=folder, cleanup_kc=True)
    finally:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, out / path.name)


def main() -> int:
    parser = argparse.ArgumentParser(description="Execute the notebooks.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NOTEBOOKS)}; all by default")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep executed copies in this folder")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names] or list(NOTEBOOKS)
    if unknown := [name for name in names if name not in NOTEBOOKS]:
        parser.error(f"there is no notebook {unknown[0]!r}; choose from {', '.join(NOTEBOOKS)}")
    if arguments.out is not None and arguments.out.resolve() == Path(__file__).parent.resolve():
        parser.error("--out would overwrite the notebooks; choose another folder")
    failed = False
    for name in names:
        start = time.perf_counter()
        try:
            execute(NOTEBOOKS[name], arguments.out)
        except (CellExecutionError, DeadKernelError) as error:
            failed = True
            print(f"{name}: failed\n{error}", file=sys.stderr)
        else:
            print(f"{name}: ok in {time.perf_counter() - start:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
