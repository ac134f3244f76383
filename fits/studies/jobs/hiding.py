"""Hiding small counts in a study or an out-of-sample test.

With `in_tables` every job is fitted to the table from `hide_counts`. With a threshold alone the batch runs
twice: on the exact table in the folder itself, and on the hidden table in its subfolder ``published``. The
pages of the second are copied up, and the first writes none.
"""

import json
import shutil
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from ....data import InputError, atomic_path
from ....data.privacy.hiding import check_threshold
from ....messages.errors import listed
from ...results.store.hiding import REMEMBERED, other_files, refuse_other_files

PUBLISHED = "published"


@dataclass(frozen=True)
class Hiding:
    """The threshold of a batch, and whether it holds for all of its files."""

    below: int | None = None
    in_tables: bool = False

    @classmethod
    def of(cls, folder: Path, below: int | None, in_tables: bool) -> Self:
        """What was asked for, or else what the folder was last run with.

        A folder to hand over takes no exact fit, and a folder with exact fits does not become one.
        """
        if below is None and in_tables:
            raise InputError("Hiding counts in the tables needs a threshold.")
        # This comes first: another shard may be starting, and it writes its threshold before any job.
        has_run = any(folder.glob("*/job.json")) or any(folder.glob(".study/*.lock"))
        is_new = in_tables and not (folder / REMEMBERED).exists()
        present = other_files(folder) if is_new else []
        try:
            before = cls(**json.loads((folder / REMEMBERED).read_text(encoding="utf-8")))
        except (FileNotFoundError, NotADirectoryError):
            before = cls()
        except (ValueError, TypeError) as error:
            raise InputError(f"{folder / REMEMBERED} is damaged. Choose another folder.") from error
        if below is None:
            return before
        check_threshold(below)
        asked = cls(int(below), in_tables)
        if asked != before and has_run and (asked.in_tables or before.in_tables):
            seen = f"with those below {before.below} hidden" if before.in_tables else "as they are"
            raise InputError(
                f"{folder} holds fits to the counts {seen}, which must not be mixed with these. "
                "Choose another folder."
            )
        if before.below not in (None, asked.below):
            raise InputError(
                f"{folder / PUBLISHED} hides the counts below {before.below}, and a second threshold beside "
                "it would narrow them down. Choose another folder."
            )
        if asked != before:
            refuse_other_files(folder, present)
        return asked

    @property
    def has_published_copy(self) -> bool:
        """Whether the batch is of the exact counts, and takes its pages from one that hides them."""
        return self.below is not None and not self.in_tables

    def remember(self, folder: Path) -> None:
        """Keep the threshold for the runs that resume this one, so that none needs the flags to be safe."""
        if self.below is not None:
            (folder / REMEMBERED).parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(folder / REMEMBERED) as temporary:
                temporary.write_text(json.dumps(asdict(self)), encoding="utf-8")


def refuse_exact_pages(folder: Path, renewed: Collection[str], own_pages: Collection[str]) -> None:
    """Refuse a folder in which an earlier run's page of the exact counts would stay among the hidden ones.

    `renewed` are the pages that this run replaces, and `own_pages` those that a study writes beside its jobs.
    """
    pages = [job.with_name("report.html") for job in folder.glob("*/job.json")]
    pages += [folder / name for name in own_pages]
    exact = []
    for page in pages:
        name = page.relative_to(folder).as_posix()
        if name in renewed or not page.is_file():
            continue
        content = page.read_bytes()
        hidden_pages = (folder / PUBLISHED).rglob(page.name)
        if not any(hidden.read_bytes() == content for hidden in hidden_pages):
            exact.append(name)
    if exact:
        raise InputError(
            f"{folder} holds pages that this run would not renew, and that may give hidden counts away: "
            f"{listed(sorted(exact))}. Choose another folder, or move those out of it."
        )


def copy_page(source: Path, target: Path) -> None:
    """Put a page of the hidden table in place of the exact one's. If there is none, leave no page."""
    if source.is_file() and target.parent.is_dir():
        with atomic_path(target) as temporary:
            shutil.copyfile(source, temporary)
    else:
        target.unlink(missing_ok=True)
