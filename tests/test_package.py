"""Frames as users bring them: the clean result, or a message that names the cause."""

import re
import shutil
import subprocess
import sys
import tarfile
from typing import get_type_hints

import pytest

from crossppi_sm.options import Options, SharedOptions

from .helpers import ROOT


def test_heavy_libraries_load_only_when_used():
    heavy = {"lightgbm", "matplotlib", "dask", "sklearn"}
    code = f"import sys, crossppi_sm; print({heavy} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()
        == "set()"
    )


USERS_SCRIPT = """
import pandas as pd
from crossppi_sm import Binomial, cross_ppi_glm, cross_ppi_mean

df = pd.read_csv("wages.csv")
reveal_type(cross_ppi_glm("y ~ x", df, Binomial(), cluster="firm"))
reveal_type(cross_ppi_glm("y ~ x", family=Binomial(), lam=0.5))
reveal_type(cross_ppi_mean("y", by="sex").fit(df))
cross_ppi_glm("y ~ x").fit(df).conf_int(alpah=0.1)
cross_ppi_glm("y ~ x", df, clustr="firm")
cross_ppi_glm("y ~ x", df, cov_type="HC9")
"""


def test_a_type_checker_knows_the_interface(tmp_path):
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    revealed = re.findall(r'Revealed type is "[\w.]*?(\w+)"', report)
    assert revealed == ["CrossPPIResults", "CrossPPIModel", "CrossPPIResults"]
    assert set(re.findall(r"script.py:(\d+): error", report)) == {"9", "10", "11"}
    assert "clustr" in report


def test_the_typed_options_are_the_real_ones():
    assert get_type_hints(SharedOptions) == get_type_hints(Options)


def test_the_sdist_holds_what_its_tests_need(tmp_path):
    pytest.importorskip("setuptools")
    copy, litter = tmp_path / "copy", (".*", "__pycache__", "build", "*.egg-info", "*venv*")
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(*litter))
    folders = ("crossppi_sm", "tests", "benchmarks", "docs", "vignettes")
    paths = [copy / "conftest.py", *(p for name in folders for p in (copy / name).rglob("*"))]
    needed = {path.relative_to(copy).as_posix() for path in paths if path.is_file()}
    build = "from setuptools import build_meta; build_meta.build_sdist('..')"
    subprocess.run([sys.executable, "-c", build], cwd=copy, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        assert needed - {name.partition("/")[2] for name in sdist.getnames()} == set()
