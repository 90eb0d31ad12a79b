"""Damaged files give samples or one clear line, and never spend memory on a header's claim.

COMMENSAL_FUZZ_CASES sets the number of cases for each format.
"""

import itertools
import json
import os
import tracemalloc
import zlib

import numpy as np
import pytest

from recordings.iq import open_recording
from recordings.source import SAMPLE_TYPES
from tests.recordings.iq import writers

CASES = int(os.environ.get("COMMENSAL_FUZZ_CASES", "40"))
WORDS = [b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\1\0\0\0", b"\xff" * 8, b"9" * 11, b"-"]
VALUES = [
    None,
    True,
    -1,
    0,
    0.5,
    1e-300,
    1e300,
    10**400,
    2**63,
    float("nan"),
    "",
    "x",
    "\0",
    "\ud800",
    "0001-01-01T00:00:00+09:00",
    "9999-12-31T23:59:59Z",
    [],
    [[]],
    [1, 2],
    {},
    {"coordinates": 1},
]

pytestmark = pytest.mark.filterwarnings("error")


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Headers are at the start, and a zip file's directory is at the end.
        reach = min(len(data), rng.choice([48, 128, 256, 2048, len(data)]))
        at = int(rng.integers(reach + 1))
        at = len(data) - at if rng.random() < 0.2 else at
        match rng.integers(5):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + rng.integers(1, 9)]
            case 2:
                data[at : at + 1] = rng.bytes(1)
            case _:
                word, at = WORDS[rng.integers(len(WORDS))], at - at % 4
                data[at : at + len(word)] = word
    return bytes(data)


def survives(paths, **options):
    """Whether a recording could be read to its end; False for a clean refusal."""
    tracemalloc.start()
    try:
        source = open_recording(paths, default_channels=2, **options)
        end = 0
        for block in source.blocks():
            assert block.first_sample >= end
            assert block.raw.shape[::2] == (source.info.n_channels, 2)
            assert block.raw.dtype == SAMPLE_TYPES[source.info.sample_type].dtype
            end = block.end_sample
        assert end == source.info.n_samples
    except ValueError as error:
        # Ours name the file; one that leaked from a library would not.
        assert any(path.stem in str(error) for path in paths) or "sigmf-meta" in str(error)
        return False
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 16 << 20
    return True


@pytest.mark.parametrize("name", writers.WRITERS)
def test_damaged_bytes(tmp_path, name):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    paths = writers.WRITERS[name](tmp_path, writers.counts(1500))
    if name == "iqf folder":
        paths = [writers.saved(tmp_path / "scene_0.iqf", (paths[0] / "scene_0.iqf").read_bytes())]
    files = sorted(path for path in tmp_path.iterdir() if path.is_file())
    assert open_recording(paths, rate_hz=1e6).info.n_samples
    for _ in range(CASES):
        victim = files[rng.integers(len(files))]
        whole = victim.read_bytes()
        victim.write_bytes(damaged(whole, rng))
        survives(paths, rate_hz=1e6 if rng.random() < 0.8 else None)
        victim.write_bytes(whole)


def places(content):
    for key in list(content) if isinstance(content, dict) else range(len(content)):
        yield content, key
        if isinstance(content[key], dict | list):
            yield from places(content[key])


@pytest.mark.parametrize("kind", ["metadata", "collection"])
def test_every_odd_value_in_every_json_field(tmp_path, kind):
    capture = {
        "global_index": 0,
        "header_bytes": 0,
        "frequency": 1e8,
        "datetime": "2025-01-01T00:00:00Z",
    }
    fields = {
        "captures": [
            {"sample_start": 4, **capture},
            {"sample_start": 50, "datetime": "2025-01-01T00:00:01Z"},
        ],
        "annotations": [{"sample_start": 1}],
        "geolocation": {"coordinates": [1, 2, 3]},
        "dataset": "scene.sigmf-data",
        "offset": 0,
        "trailing_bytes": 0,
    }
    iq = writers.counts(100)
    (path,) = (
        writers.sigmf(tmp_path, iq, **fields)
        if kind == "metadata"
        else writers.collection(tmp_path, iq)
    )
    content, outcomes = json.loads(path.read_text()), set()
    for (holder, key), value in itertools.product(list(places(content)), VALUES):
        holder[key], kept = value, holder[key]
        path.write_text(json.dumps(content))
        outcomes.add(survives([path]))
        holder[key] = kept
    assert outcomes == {True, False}


def test_a_tar_header_that_claims_gigabytes(tmp_path):
    (path,) = writers.archive(tmp_path, writers.counts(100))
    data = bytearray(path.read_bytes())
    data[124:136], data[156:157], data[148:156] = b"77777777777\0", b"x", b" " * 8
    data[148:155] = b"%06o\0" % sum(data[:512])

    assert not survives([writers.saved(path, data)])
