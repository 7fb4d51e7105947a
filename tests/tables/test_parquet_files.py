"""Which files a path stands for. The logs are written as the formats' specifications lay out."""

import json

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


class TestDelta:
    def commit(self, table, version, *actions):
        (table / "_delta_log").mkdir(exist_ok=True)
        (table / "_delta_log" / f"{version:020}.json").write_text(
            "\n".join(map(json.dumps, actions))
        )

    @pytest.fixture
    def table(self, tmp_path):
        store(tmp_path / "k=a b", **HALVES, both=WHOLE)
        first = [{"path": f"k=a%20b/{name}.parquet"} for name in HALVES]
        self.commit(
            tmp_path, 0, {"protocol": {"minReaderVersion": 1}}, *({"add": f} for f in first)
        )
        compacted = {"add": {"path": "k=a%20b/both.parquet"}}
        self.commit(tmp_path, 1, *({"remove": file} for file in first), compacted)
        return tmp_path

    @pytest.mark.parametrize("part", ["", "k=a b", "**/*.parquet"])
    def test_only_live_files_are_read(self, table, part):
        assert count(table / part) == 300

    @pytest.mark.parametrize(
        "action",
        [
            {"add": {"path": "k=a%20b/both.parquet", "deletionVector": {"cardinality": 3}}},
            {"add": {"path": "s3://bucket/cloned.parquet"}},
            {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}},
            {"protocol": {"readerFeatures": ["somethingNew"]}},
        ],
    )
    def test_what_needs_its_own_reader(self, table, action):
        self.commit(table, 2, action)
        with refused("is a Delta table.*deltalake"):
            count(table)

    def test_a_log_whose_start_has_expired(self, table):
        (table / "_delta_log" / f"{0:020}.json").unlink()
        with refused("deltalake"):
            count(table)


@pytest.mark.parametrize("part", ["", "data", "data/*.parquet"])
def test_iceberg_is_read_only_if_every_file_is_live(tmp_path, part):
    def snapshot(version, n_files):
        summary = {"total-data-files": str(n_files), "total-delete-files": "0"}
        state = {"last-updated-ms": version, "current-snapshot-id": version}
        state["snapshots"] = [{"snapshot-id": version, "summary": summary}]
        (tmp_path / "metadata" / f"{version:05}.metadata.json").write_text(json.dumps(state))

    (tmp_path / "metadata").mkdir()
    store(tmp_path / "data", **HALVES)
    snapshot(1, 2)
    assert count(tmp_path / part) == 300
    store(tmp_path / "data", both=WHOLE)
    snapshot(2, 1)
    with refused("is an Iceberg table.*pyiceberg"):
        count(tmp_path / part)


def test_hudi_is_refused(tmp_path):
    store(tmp_path, **HALVES)
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / ".hoodie" / "hoodie.properties").touch()
    with refused("is a Hudi table"):
        count(tmp_path)


def test_a_path_to_another_format(tmp_path):
    DATA.to_csv(tmp_path / "rows.csv")
    with refused("Read any other format with pandas"):
        fit(tmp_path / "rows.csv")
