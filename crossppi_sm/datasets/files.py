"""Finds or downloads the data files."""

from __future__ import annotations

import os
import time
from pathlib import Path

from ..errors import DataError, import_extra

_HOST = "https://raw.githubusercontent.com/"
_ARENA = "Networks-Learning/prediction-powered-ranking/af64521891fda0057d3b8766b830142a9fa54414"
# Each file's address under the host, pinned to a commit, and its SHA-256.
_FILES = {
    "acs2024_florida.parquet": (
        "mikesimonsen/acs-pums-explorer/a32352ce1e750a96e7678ac40622ad69b6a2713a"
        "/data/parquet/pums/p_12.parquet",
        "a018ee3603066eed79f4f4fb247c3f2e2786a61012bda904dd183bbaeb0b9ec0",
    ),
    "deforestation.csv": (
        "tijana-zrnic/cross-ppi/3516654bcd5a2c29d67d73861944312d1554ac7d/deforestation/data.csv",
        "eec796b6fc17b001fae9bf1efcada3393a875303eaa1ad4ac713ccc641698913",
    ),
    "politeness.csv": (
        "kristinagligoric/cdi-tutorial/1bcf3e0433de168293a712ed7aca2fc32a2959e7"
        "/data/politeness_dataset.csv",
        "559d6d5446946e4bd99900c730dd2c4c14f3ae26346f092cf0e4e2d9232e961c",
    ),
    "USCongress.csv.gz": (
        "cran/RTextTools/95f6a1b20bc214e15e3d631b093ada19254675e4/data/USCongress.csv.gz",
        "4a0967ae5367f330c95247737b5ee64314d48bee26c3c733a9b98f2b98bc2152",
    ),
    "arena-human.json": (
        f"{_ARENA}/data/human.json",
        "5dacc3a3bf14e878c8ebab50919266d652d9934f1573188fcef3b61f4762b3ae",
    ),
    "arena-gpt-4-0125-preview.json": (
        f"{_ARENA}/data/gpt-4-0125-preview.json",
        "c97f185690160612e387b3dc8c309b459037126075b68e70312a4792895ea4cd",
    ),
    "arena-claude-3-opus-20240229.json": (
        f"{_ARENA}/data/claude-3-opus-20240229.json",
        "feaa70627a9531d98f6ed7b9bd02492bf5d983abad402c1d58f354a12b09d3ab",
    ),
}
_SECONDS_BEFORE_ATTEMPTS = (0, 1, 3)


def fetch(name: str) -> Path:
    """The file in the folder CROSSPPI_DATA if it is there, or else a checked, cached download."""
    folder = os.environ.get("CROSSPPI_DATA")
    if folder and (Path(folder) / name).is_file():
        return Path(folder) / name
    pooch = import_extra("pooch", "examples")
    address, digest = _FILES[name]
    cache = pooch.os_cache("crossppi_sm")
    for seconds in _SECONDS_BEFORE_ATTEMPTS:
        time.sleep(seconds)
        try:
            return Path(pooch.retrieve(_HOST + address, f"sha256:{digest}", name, cache))
        except (OSError, ValueError) as error:  # a ValueError is a wrong checksum
            failure = error
    raise DataError(
        f"Could not download {name}: {failure}\nFetch it from {_HOST}{address}, save it under "
        "that name, and set CROSSPPI_DATA to its folder."
    ) from failure
