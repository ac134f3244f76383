"""The authors' data files, fetched once from their repositories and checked against a hash."""

import hashlib
import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...messages.errors import InputError

BASE_URL = "https://raw.githubusercontent.com/spatialstatisticsupna"


@dataclass(frozen=True)
class RemoteFile:
    """An R data file at a fixed commit."""

    name: str
    repository: str
    commit: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{BASE_URL}/{self.repository}/{self.commit}/R/{self.name}"


DOWRY = RemoteFile(
    "data_JRSSA.RData",
    "Dowry_JRSSA_article",
    "0bc961b558c72ec2c7330ddbb60d4e00c7218fc6",
    "215ff883e538edcf770c80de47cab2e4532ede1cb6029df5d81ed2c27fdaa049",
)
M_MODELS = RemoteFile(
    "dataMmodel.RData",
    "Mmodels_SERRA_article",
    "6103ed008c229316a6b303b559e9dc9142ae6ac4",
    "bc92428d5c292d336824b155592f91d14c3c2a4143cbbe0f92004f2e51a62045",
)
P_SPLINES = RemoteFile(
    "data_Psplines.RData",
    "Multivariate_spatio_temporal_P_spline",
    "527d733e7df37560c348b243898fbd718aa04fcd",
    "2aea06374ebcd84137fbb7addc0e15dd50c876edb6bb14dcb9259e6f56347174",
)


def fetch(*files: RemoteFile) -> list[dict[str, Any]]:
    """The R objects in each file. Files are kept in `AREALIS_CACHE`, or else the user's cache folder."""
    import pooch
    import rdata

    folder = Path(os.environ.get("AREALIS_CACHE") or pooch.os_cache("arealis")).expanduser()
    missing = [file for file in files if not _is_intact(folder / file.name, file.sha256)]
    for k, file in enumerate(missing):
        print(
            f"Downloading {file.name}, compiled by Vicente, Goicoa and Ugarte, to {folder}", file=sys.stderr
        )
        try:
            downloader: Any = pooch.HTTPDownloader(timeout=30)
            pooch.retrieve(file.url, f"sha256:{file.sha256}", file.name, folder, downloader=downloader)
        except (OSError, ValueError) as error:
            cause = "its content is not the expected one" if "hash" in str(error) else type(error).__name__
            urls = "".join(f"\n  {other.url}" for other in missing[k:])
            raise InputError(
                f"Could not download {file.name} ({cause}). On a machine that is online, fetch{urls}\n"
                f"into {folder}, or into another folder and set AREALIS_CACHE to it."
            ) from error
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # R's spatial classes come as plain objects.
        return [rdata.read_rda(folder / file.name) for file in files]


def _is_intact(path: Path, sha256: str) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == sha256
