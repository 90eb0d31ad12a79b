"""A damaged stage file gives the right rows or is named, and a sound one is never blamed."""

import json
import shutil
import zlib

import h5py
import numpy as np
import pytest

from recordings.stage_file import DamagedFileError, Header, StageReader, Table, write_stage
from tests.release.surface import unpack_runs
from tests.standins.damage import damaged_in_turn

ROW = np.dtype([("time_s", "f8"), ("flag", "?"), ("value", "c8", (100,))])  # 40 fill a chunk
TABLES = {"rows": Table(ROW), "maps": Table("u1", (40, 50), compressed=True), "none": Table("f8")}
HEADER = Header(stage="test", source="abc", meta={"frequency_hz": 98.8e6, "long": "x" * 5000})


def content(n_rows=130, seed=0):
    rng = np.random.default_rng(seed)
    rows = np.zeros(n_rows, ROW)
    rows["time_s"], rows["value"] = rng.random(n_rows), rng.random((n_rows, 100))
    return {"rows": rows, "maps": rng.integers(0, 4, (6, 40, 50), np.uint8), "none": np.zeros(0)}


def stored(folder, state):
    """A file that was closed, or one as a kill would have left it."""
    with write_stage(folder / "closed.h5", HEADER, TABLES, live=True) as writer:
        for table, rows in content().items():
            for part in np.array_split(rows, 3):
                writer.append(table, part)
                writer.commit()
        shutil.copy(folder / "closed.h5", folder / "killed.h5")
    return folder / f"{state}.h5"


def everything(path):
    with StageReader(path) as reader:
        return reader.header, {table: reader.read(table).tobytes() for table in reader.tables}


def n_named(path, damages):
    right, named = everything(path), 0
    for damage in damages:
        try:
            assert everything(path) == right, damage
        except ValueError as error:
            assert str(path) in str(error), damage
            named += 1
    return named


@pytest.fixture
def quick_retries(monkeypatch):
    """No writer is at work here, so a reader need not wait for one."""
    monkeypatch.setattr("recordings.stage_file.hdf5._LIVE_READ_ATTEMPTS", 2)
    monkeypatch.setattr("recordings.stage_file.reading._REREAD_WAITS_S", ())


@pytest.mark.parametrize("state", ["closed", "killed"])
def test_cuts_and_changed_bytes_give_the_right_rows_or_are_named(tmp_path, quick_retries, state):
    path = stored(tmp_path, state)
    assert everything(path) == (HEADER, {name: rows.tobytes() for name, rows in content().items()})
    assert n_named(path, damaged_in_turn(path, 100, 0, seed=1)) >= 90
    assert n_named(path, damaged_in_turn(path, 0, 200, seed=1)) >= 150


def changes_at(path, offsets):
    whole = path.read_bytes()
    for at in offsets:
        for value in {0, 255, whole[at] ^ 1} - {whole[at]}:
            path.write_bytes(whole[:at] + bytes([value]) + whole[at + 1 :])
            yield at, value


def test_no_change_to_the_header_or_the_counts_goes_unseen(tmp_path):
    path = stored(tmp_path, "closed")
    with h5py.File(path) as file:
        commit = file["commit"].id.get_offset()
    whole = path.read_bytes()
    heap, carrier = whole.index(b"GCOL"), whole.index(b"98800000")
    free = whole.rindex(b"in the field names") + 24  # a size of zero here sends HDF5 in circles
    spans = (heap, 34), (carrier, 8), (commit, 64), (free, 16)
    offsets = [start + i for start, size in spans for i in range(size)]
    assert n_named(path, changes_at(path, offsets)) > 200


def test_a_killed_file_with_a_bad_structure_is_named_without_waiting_for_ever(tmp_path):
    path = stored(tmp_path, "killed")
    path.write_bytes(path.read_bytes().replace(b"EAIB\0", b"EAIB\1"))
    with pytest.raises(DamagedFileError, match=r"killed\.h5 is damaged"):
        everything(path)


def test_any_span_is_read_as_it_was_written_and_sound_chunks_outlast_a_bad_one(tmp_path):
    path, rows, rng = stored(tmp_path, "closed"), content()["rows"], np.random.default_rng(2)
    with StageReader(path) as reader:
        for start, stop in rng.integers(0, 140, (300, 2)):
            found = reader.read("rows", start, stop)
            assert np.array_equal(found, rows[start:stop])
            found["time_s"] = -1  # must not reach the next reader
    path.write_bytes(path.read_bytes().replace(rows["time_s"][50].tobytes(), bytes(8)))
    with StageReader(path) as reader:
        assert np.array_equal(reader.read("rows", 80), rows[80:])
        with pytest.raises(DamagedFileError, match="rows of rows fail"):
            reader.verify()


def test_other_programs_can_read_and_check_a_file_as_documented(tmp_path):
    with h5py.File(stored(tmp_path, "killed"), "r", swmr=True) as file:
        counts = dict(zip(json.loads(file.attrs["tables"]), file["row_counts"], strict=True))
        for table, rows in content().items():
            assert np.array_equal(file[table][: counts[table]], rows)
        assert file["rows_checksums"][1] == zlib.crc32(content()["rows"][40:80].tobytes())
        assert file["maps"].id.get_storage_size() < 0.4 * content()["maps"].nbytes


def test_rows_are_stored_by_their_fields_names(tmp_path):
    rows = content(3)["rows"]
    shuffled = np.zeros(6, np.dtype([(n, ROW[n]) for n in reversed(ROW.names)], align=True))[::2]
    for name in ROW.names:
        shuffled[name] = rows[name]
    with write_stage(tmp_path / "a.h5", HEADER, TABLES) as writer:
        writer.append("rows", shuffled)
    assert everything(tmp_path / "a.h5")[1]["rows"] == rows.tobytes()


def test_commits_take_no_room_of_their_own(tmp_path):
    path = tmp_path / "a.h5"
    with write_stage(path, HEADER, TABLES, live=True) as writer:
        for row in content(1200)["rows"]:
            writer.append("rows", row[None])
            writer.commit()
    assert path.stat().st_size < 1.02 * 1200 * ROW.itemsize + 20_000


@pytest.mark.parametrize("state", ["closed", "killed"])
def test_files_without_checksums_get_the_checks_that_they_allow(tmp_path, quick_retries, state):
    path = unpack_runs(tmp_path) / "radar" / "tracks.h5"
    right = everything(path)
    with h5py.File(path, "r+", libver=("v110", "v110")) as file:
        assert "commit" not in file
        counts = file["row_counts"].id.get_offset()
        file.swmr_mode = True
        shutil.copy(path, tmp_path / "killed.h5")
    path = path if state == "closed" else tmp_path / "killed.h5"

    assert everything(path) == right
    assert n_named(path, damaged_in_turn(path, 100, 0, seed=1)) == 100
    assert n_named(path, changes_at(path, range(counts + 2, counts + 8))) == 12
