"""Which files a path stands for."""

import pytest

import crossppi_sm as cp

from ..helpers import fit, hide, make_survey, refused, with_guess

DATA = with_guess(hide(make_survey(500)))


def store(folder, **files):
    for name, rows in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        DATA[rows].to_parquet(folder / f"{name}.parquet")


def count(path):
    return fit(DATA[:200], unlabeled=path, predictions="guess").n_unlabeled


HALVES = {"a": slice(200, 350), "b": slice(350, 500)}
WHOLE = slice(200, 500)


@pytest.mark.parametrize("pattern", ["", "*", "**", "**/*.parquet", "*/*"])
def test_patterns_skip_what_a_folder_skips(tmp_path, pattern):
    store(tmp_path / "_rows" / "year=1", **HALVES)
    store(tmp_path / "_rows" / ".ipynb_checkpoints", copy=WHOLE)
    assert count(tmp_path / "_rows" / pattern) == 300
    store(tmp_path / "_rows" / "_temporary", copy=WHOLE)
    with pytest.warns(cp.DataWarning, match="skips '_temporary/copy.parquet'"):
        assert count(tmp_path / "_rows" / pattern) == 300
    assert count(tmp_path / "_rows/_temporary/*") == 300


@pytest.mark.parametrize("pattern", ["", "*", "**/*.parquet"])
def test_linked_folders_are_read_once(tmp_path, pattern):
    rows = tmp_path / "rows"
    store(rows / "part=1", a=HALVES["a"])
    store(tmp_path / "elsewhere", b=HALVES["b"])
    (rows / "part=2").symlink_to(tmp_path / "elsewhere")
    assert count(rows / pattern) == 300
    (rows / "latest").symlink_to(rows / "part=2")
    with pytest.warns(cp.DataWarning, match="skips 'latest/b.parquet'"):
        assert count(rows / pattern) == 300


def test_links_that_lead_back_or_nowhere(tmp_path):
    store(tmp_path, **HALVES)
    (tmp_path / "again").symlink_to(tmp_path)
    assert count(tmp_path) == 300
    (tmp_path / "part=3").symlink_to(tmp_path / "unmounted")
    with refused("part=3"):
        count(tmp_path)


def test_hudi_is_refused(tmp_path):
    store(tmp_path, **HALVES)
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / ".hoodie" / "hoodie.properties").touch()
    with refused("as a Hudi table"):
        count(tmp_path)


def test_a_path_to_another_format(tmp_path):
    DATA.to_csv(tmp_path / "rows.csv")
    with refused("Read any other format with pandas"):
        fit(tmp_path / "rows.csv")
