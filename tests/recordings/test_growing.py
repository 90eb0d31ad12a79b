import numpy as np
import pytest

from recordings.growing import GrowingText


@pytest.fixture
def log(tmp_path):
    text = GrowingText(tmp_path / "log.csv")
    yield text
    text.close()


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def drained(log):
    return log.lines() + log.lines()


def test_lines_cut_anywhere_come_once_and_whole(log):
    assert log.lines() == [] and not log.exists
    lines = [f"{k}, é{'x' * k}" for k in range(200)]
    data, found = "".join(f"{line}\n" for line in lines).encode(), []
    cuts = np.sort(np.random.default_rng(0).integers(0, len(data), 300))
    for start, stop in zip([0, *cuts], [*cuts, len(data)], strict=True):
        append(log.path, data[start:stop])
        found += log.lines()
    assert found == lines


@pytest.mark.parametrize("new", [b"c\n", b"cccc\nc\n", b"cccccccccccccccccccc\n"])
def test_a_file_written_anew_is_read_from_its_start_whatever_its_size(log, new):
    append(log.path, b"a\nb\nhal")
    assert log.lines() == ["a", "b"]
    log.path.write_bytes(new)
    assert log.lines() == new.decode().split()


def test_a_renamed_file_is_finished_before_its_successor(log):
    append(log.path, b"a\n")
    assert log.lines() == ["a"]
    append(log.path, b"b\n")
    log.path.rename(log.path.with_suffix(".1"))
    append(log.path, b"c\n")
    assert drained(log) == ["b", "c"]


def test_a_longer_copy_is_taken_up_where_the_first_ended(log):
    append(log.path, b"a\nb")
    assert log.lines() == ["a"]
    append(copy := log.path.with_suffix(".new"), b"a\nb\nc\n")
    copy.replace(log.path)
    assert drained(log) == ["b", "c"]


def test_the_hole_that_a_truncation_leaves_is_no_part_of_a_line(log):
    with log.path.open("wb", buffering=0) as writer:
        writer.write(b"aaaa\n")
        assert log.lines() == ["aaaa"]
        log.path.write_bytes(b"")
        writer.write(b"b\n")
    assert log.lines() == ["b"]
