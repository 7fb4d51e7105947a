"""Delta and Iceberg tables, written by their own libraries, give the rows that were put in them.

What those libraries cannot write is added by hand, as the formats' specifications lay out.
"""

import json
import shutil
import struct
import sys
import zlib
from datetime import date
from uuid import UUID

import deltalake
import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestContent
from pyiceberg.typedef import Record
from pyiceberg.types import DoubleType
from pyroaring import BitMap

import crossppi_sm as cp
from crossppi_sm.tables import parquet
from crossppi_sm.tables.parquet import open_parquet

from ..helpers import assert_same, refused

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"id": range(300), "k": ["07", "a b/é%"] * 150, "x": RNG.normal(size=300)})
ROWS["y"] = np.where(ROWS.id % 3 == 0, ROWS.x + RNG.normal(size=300), np.nan)
EARLY, LATE = ROWS[:200], ROWS[200:]
IS_LATE = ROWS.id >= 200


@pytest.fixture(autouse=True)
def old_pyarrow_can_write(monkeypatch):
    """pyiceberg reads with pyarrow 16, but passes its writer an option of later versions."""
    if int(pa.__version__.split(".")[0]) < 17:
        writer = pq.ParquetWriter
        monkeypatch.setattr(
            pq, "ParquetWriter", lambda *a, store_decimal_as_integer=False, **k: writer(*a, **k)
        )


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def assert_holds(path, expected):
    table = open_parquet(str(path), "data")
    whole = table.compute(scheduler="sync")
    assert list(whole.index) == list(range(len(expected)))
    for name in expected:  # Dask asks for only the columns that it needs
        pd.testing.assert_frame_equal(table[[name]].compute(scheduler="sync"), whole[[name]])
    found = whole.sort_values("id", ignore_index=True)
    expected = expected.reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_like=True)


def delta(folder, rows=ROWS, **options):
    deltalake.write_deltalake(folder, arrow(rows), **options)
    return folder


def actions(folder, kind):
    lines = [line for log in sorted(folder.glob("_delta_log/*.json")) for line in log.open()]
    return [action[kind] for action in map(json.loads, lines) if kind in action]


def commit(folder, *changes):
    version = deltalake.DeltaTable(folder).version() + 1
    (folder / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, changes)))


def catalog(folder):
    found = SqlCatalog("local", uri="sqlite:///:memory:", warehouse=f"file://{folder}")
    found.create_namespace("db")
    return found


def iceberg(folder, rows=ROWS, partition_by=()):
    location = f"file://{folder}"
    table = catalog(folder).create_table("db.rows", arrow(rows).schema, location=location)
    for name in partition_by:
        table.update_spec().add_identity(name).commit()
    table.append(arrow(rows))
    return table


def with_dead_files(kind, folder):
    """Leaves the rows from the 50th on."""
    if kind == "delta":
        deltalake.DeltaTable(delta(folder, partition_by=["k"])).delete("id < 50")
    else:
        iceberg(folder, partition_by=["k"]).delete("id < 50")


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
class TestEitherFormat:
    def test_the_fit_is_that_of_the_live_rows(self, kind, tmp_path):
        with_dead_files(kind, tmp_path / "run=3")
        res = cp.cross_ppi_glm("y ~ k", tmp_path / "run=3", predictions="x", lam=1)
        assert (res.n_labeled, res.n_unlabeled) == (83, 167)
        in_memory = cp.cross_ppi_glm("y ~ k", ROWS[50:], predictions="x", lam=1)
        np.testing.assert_allclose(res.params, in_memory.params)

    def test_parts_of_a_table_and_tables_among_files(self, kind, tmp_path):
        with_dead_files(kind, tmp_path / "run=3")
        live = ROWS[50:].assign(run=3)
        assert_holds(tmp_path / "run=3/**/*.parquet", live)
        assert_holds(next(tmp_path.glob("**/k=07")), live[live.k == "07"])
        (tmp_path / "run=4").mkdir()
        ROWS[:50].to_parquet(tmp_path / "run=4/plain.parquet")
        assert_holds(tmp_path, ROWS.assign(run=np.where(ROWS.id < 50, 4, 3)))

    def test_a_table_that_was_moved(self, kind, tmp_path):
        with_dead_files(kind, tmp_path / "old")
        moved = shutil.move(tmp_path / "old", tmp_path / "new #1 é%20")
        assert_holds(moved, ROWS[50:])
        fsspec.filesystem("memory").put(str(moved), f"/moved/{kind}", recursive=True)
        assert_holds(f"memory://moved/{kind}", ROWS[50:])

    @pytest.mark.parametrize("part", ["", "**/*.parquet"])
    def test_a_lost_file_is_named(self, kind, part, tmp_path):
        with_dead_files(kind, tmp_path)
        shutil.rmtree(next(tmp_path.glob("**/k=07")))
        with refused("k=07"):
            cp.cross_ppi_mean("y", tmp_path / part, predictions="x")

    def test_a_missing_library_names_the_extra(self, kind, tmp_path, monkeypatch):
        with_dead_files(kind, tmp_path)
        monkeypatch.setitem(sys.modules, "deltalake", None)
        monkeypatch.setitem(sys.modules, "pyiceberg.table", None)
        with pytest.raises(ImportError, match="'dask' extra"):
            cp.cross_ppi_mean("y", tmp_path, predictions="x")


class TestDelta:
    def test_a_later_column_and_an_expired_log(self, tmp_path):
        delta(tmp_path, EARLY.drop(columns="y"))
        delta(tmp_path, LATE, mode="append", schema_mode="merge")
        deltalake.DeltaTable(tmp_path).create_checkpoint()
        (tmp_path / f"_delta_log/{0:020}.json").unlink()
        assert_holds(tmp_path, ROWS.assign(y=ROWS.y.where(IS_LATE)))

    def test_partitions_have_the_types_and_values_of_the_log(self, tmp_path):
        rows = ROWS.assign(day=date(2020, 1, 31), n=np.where(IS_LATE, 0.5, np.nan), late=IS_LATE)
        assert_holds(delta(tmp_path, rows, partition_by=["day", "n", "late"]), rows)

    @pytest.mark.parametrize("mode", ["name", "id"])
    def test_mapped_columns_that_were_renamed_or_dropped_and_added(self, tmp_path, mode):
        delta(tmp_path, partition_by=["k"], configuration={"delta.columnMapping.mode": mode})
        (described,) = actions(tmp_path, "metaData")
        schema = json.loads(described["schemaString"])
        _, k, x, y = schema["fields"]
        k["name"], y["name"], x["name"] = "key", "x", "y"
        x["metadata"] = {"delta.columnMapping.id": 5, "delta.columnMapping.physicalName": "col-5"}
        described["configuration"]["delta.columnMapping.maxColumnId"] = "5"
        described |= {"schemaString": json.dumps(schema), "partitionColumns": ["key"]}
        commit(tmp_path, {"metaData": described})
        assert_holds(tmp_path, pd.DataFrame(dict(id=ROWS.id, key=ROWS.k, x=ROWS.y, y=np.nan)))

    def test_mapped_records_are_refused_only_if_they_are_read(self, tmp_path):
        rows = ROWS.assign(answer=[{"score": x} for x in ROWS.x])
        delta(tmp_path, rows, configuration={"delta.columnMapping.mode": "name"})
        assert_same(*(cp.cross_ppi_mean("y", t, predictions="x") for t in (tmp_path, ROWS)))
        with refused("'answer'"):
            cp.cross_ppi_mean("y", tmp_path, predictions="answer")

    def test_deletion_vectors_in_a_file_of_several_pieces(self, tmp_path, monkeypatch):
        monkeypatch.setattr(parquet, "_PIECE_ROWS_OF_DATA", 40)
        folder = delta(
            tmp_path / "a b",
            partition_by=["k"],
            configuration={"delta.enableDeletionVectors": "true"},
            writer_properties=deltalake.WriterProperties(max_row_group_size=40),
        )
        (added,) = [file for file in actions(folder, "add") if "k=a" in file["path"]]
        places = [0, 39, 40, *range(80, 120)]
        bits = struct.pack("<IQI", 1681511377, 1, 0) + BitMap(places).serialize()
        stored = struct.pack(">BI", 1, len(bits)) + bits + struct.pack(">I", zlib.crc32(bits))
        (folder / f"deletion_vector_{UUID(int=0)}.bin").write_bytes(stored)
        vector = dict(storageType="u", pathOrInlineDv="0" * 20, offset=1, sizeInBytes=len(bits))
        removed = {"path": added["path"], "dataChange": True}
        added["deletionVector"] = vector | {"cardinality": len(places)}
        commit(folder, {"remove": removed}, {"add": added})
        live = ROWS.drop(index=2 * np.array(places) + 1)
        assert_holds(folder, live)
        assert open_parquet(str(folder), "data").npartitions == 8
        fsspec.filesystem("memory").put(str(folder), "/vectors", recursive=True)
        assert_holds("memory://vectors", live)

    def test_a_shallow_clone(self, tmp_path):
        source, clone = delta(tmp_path / "a b", LATE), delta(tmp_path / "clone", EARLY)
        (added,) = actions(source, "add")
        commit(clone, {"add": added | {"path": (source / added["path"]).as_uri()}})
        assert_holds(clone, ROWS)

    def test_an_unknown_feature_is_refused(self, tmp_path):
        features = {"readerFeatures": ["somethingNew"], "writerFeatures": ["somethingNew"]}
        protocol = {"minReaderVersion": 3, "minWriterVersion": 7} | features
        commit(delta(tmp_path), {"protocol": protocol})
        with refused("as a Delta table.*somethingNew"):
            cp.cross_ppi_mean("y", tmp_path, predictions="x")


class TestIceberg:
    def test_columns_that_swapped_names(self, tmp_path):
        table = iceberg(tmp_path, partition_by=["k"])
        for old, new in [("x", "z"), ("y", "x"), ("z", "y"), ("k", "a.b")]:
            table.update_schema().rename_column(old, new).commit()
        assert_holds(tmp_path, ROWS.rename(columns={"x": "y", "y": "x", "k": "a.b"}))

    def test_columns_that_were_dropped_and_added_or_added_later(self, tmp_path):
        table = iceberg(tmp_path, EARLY.drop(columns="y"))
        table.update_schema().delete_column("x").commit()
        table.update_schema().add_column("x", DoubleType()).add_column("y", DoubleType()).commit()
        table.append(arrow(LATE))
        assert_holds(tmp_path, ROWS.assign(x=ROWS.x.where(IS_LATE), y=ROWS.y.where(IS_LATE)))

    def test_added_files_count_and_strays_do_not(self, tmp_path):
        table = iceberg(tmp_path / "table", EARLY)
        pq.write_table(arrow(LATE), tmp_path / "late.parquet")
        pq.write_table(arrow(ROWS), tmp_path / "table/data/stray.parquet")
        table.add_files([f"file://{tmp_path}/late.parquet"])
        table.update_schema().rename_column("x", "z").commit()
        for path in (tmp_path / "table", tmp_path):
            assert_holds(path, ROWS.rename(columns={"x": "z"}))
        with refused("late.parquet' is not in its folder"):
            open_parquet(f"{tmp_path}/table/data", "data")

    def delete_by_file(self, table, content, rows, monkeypatch):
        path = f"{table.location()}/data/deletes.parquet"
        pq.write_table(pa.table(rows), path.removeprefix("file://"))
        described = dict(file_path=path, file_format=FileFormat.PARQUET, partition=Record())
        deletes = DataFile.from_args(
            content=content, record_count=2, file_size_in_bytes=1, **described
        )
        with monkeypatch.context() as patch:  # pyiceberg writes only manifests of data
            patch.setattr(
                "pyiceberg.manifest.ManifestWriterV2.content", lambda _: ManifestContent.DELETES
            )
            with table.transaction() as change, change.update_snapshot().fast_append() as append:
                append.append_data_file(deletes)

    def test_deletes_by_position_are_applied_and_by_value_refused(self, tmp_path, monkeypatch):
        table = iceberg(tmp_path)
        table.update_schema().add_column("later", DoubleType()).commit()
        (task,) = table.scan().plan_files()
        rows = {"file_path": [task.file.file_path] * 2, "pos": [0, 7]}
        self.delete_by_file(table, DataFileContent.POSITION_DELETES, rows, monkeypatch)
        assert_holds(tmp_path, ROWS.drop(index=[0, 7]).assign(later=np.nan))
        self.delete_by_file(table, DataFileContent.EQUALITY_DELETES, {"id": [1, 2]}, monkeypatch)
        with refused("as an Iceberg table.*equality deletes"):
            open_parquet(str(tmp_path), "data")

    def test_a_commit_that_failed_leaves_the_version_to_the_catalog(self, tmp_path):
        table = iceberg(tmp_path, EARLY)
        rival = catalog(tmp_path).register_table("db.rows", table.metadata_location)
        table.append(arrow(LATE))
        rival.delete("id < 50")
        with refused("metadata_location"):
            open_parquet(str(tmp_path), "data")
        assert_holds(table.metadata_location, ROWS)

    def test_a_table_made_anew_in_the_folder_of_a_longer_history(self, tmp_path):
        iceberg(tmp_path).delete("id < 50")
        iceberg(tmp_path, LATE)
        assert_holds(tmp_path, LATE)
