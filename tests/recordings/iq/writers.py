"""Write samples as other programs do, from their documented layouts and with none of our code.

Every function takes a folder and 16-bit counts with shape (channels, n, 2), and returns the paths
to open.
"""

import hashlib
import json
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import scipy.io

RATE_HZ = 256_000
FREQUENCY_HZ = 89_100_000
START_MS = 1_700_000_000_000


def counts(n=6000, channels=2, seed=0):
    """A strong narrow reference, and weaker copies of it in noise."""
    rng = np.random.default_rng(seed)
    wave = np.exp(1j * np.cumsum(rng.normal(0, 0.6, n)))
    gains = [9000, *(2500 * np.exp(2j * np.pi * rng.random(channels - 1)))]
    signal = np.outer(gains, wave)
    return np.rint(
        np.stack([signal.real, signal.imag], -1) + rng.normal(0, 30, (channels, n, 2))
    ).astype("<i2")


def floats(iq):
    return (iq / np.float32(32768)).astype("<f4")


def complexes(iq):
    return floats(iq).view("<c8")[..., 0]


def in_turn(iq):
    return iq.transpose(1, 0, 2).tobytes()


def saved(path, data):
    path.write_bytes(data)
    return path


def metadata(path, channels, datatype="ci16_le", captures=None, annotations=(), **top):
    captures = captures or [{"sample_start": 0, "frequency": FREQUENCY_HZ}]
    top = {
        "datatype": datatype,
        "version": "1.2.5",
        "sample_rate": RATE_HZ,
        "num_channels": channels,
        **top,
    }

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items() if value is not None}

    content = {
        "global": core(top),
        "captures": [core(capture) for capture in captures],
        "annotations": [core(annotation) for annotation in annotations],
    }
    return saved(path, json.dumps(content).encode())


def sigmf(folder, iq, name="scene", **fields):
    saved(folder / f"{name}.sigmf-data", in_turn(iq))
    return [metadata(folder / f"{name}.sigmf-meta", len(iq), **fields)]


def sigmf_each(folder, iq):
    # Named against their order, so that only the order given can be right.
    return [sigmf(folder, row[None], f"ch{9 - k}")[0] for k, row in enumerate(iq)]


def sigmf_headers(folder, iq):
    half = iq.shape[1] // 2
    saved(
        folder / "scene.bin",
        b"H" * 7 + in_turn(iq[:, :half]) + b"h" * 5 + in_turn(iq[:, half:]) + b"end",
    )
    captures = [
        {"sample_start": 0, "header_bytes": 7, "frequency": FREQUENCY_HZ},
        {"sample_start": half, "header_bytes": 5, "frequency": FREQUENCY_HZ},
    ]
    path = folder / "scene.sigmf-meta"
    return [metadata(path, len(iq), captures=captures, dataset="scene.bin", trailing_bytes=3)]


def collection(folder, iq):
    streams = [
        {"name": path.stem, "hash": hashlib.sha512(path.read_bytes()).hexdigest()}
        for path in sigmf_each(folder, iq)
    ]
    content = {"collection": {"core:version": "1.2.5", "core:streams": streams}}
    return [saved(folder / "scene.sigmf-collection", json.dumps(content).encode())]


def archive(folder, iq, inner=sigmf, suffix=""):
    (folder / "scene").mkdir()
    inner(folder / "scene", iq)
    path = folder / f"scene.sigmf{suffix}"
    if suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            for member in sorted((folder / "scene").iterdir()):
                packed.write(member, f"scene/{member.name}")
    else:
        with tarfile.open(path, f"w:{suffix[1:]}", format=tarfile.PAX_FORMAT) as packed:
            packed.add(folder / "scene", "scene")
    return [path]


def chunk(name, payload, size=None):
    stated = len(payload) if size is None else size
    return name + struct.pack("<I", stated) + payload + bytes(len(payload) % 2)


def fmt(channels, bits=16, tag=1):
    frame = 2 * channels * bits // 8
    return chunk(
        b"fmt ", struct.pack("<HHIIHH", tag, 2 * channels, RATE_HZ, RATE_HZ * frame, frame, bits)
    )


def auxi(start=(2023, 11, 2, 14, 22, 13, 20, 250)):
    return chunk(b"auxi", struct.pack("<8H16xI", *start, FREQUENCY_HZ).ljust(164, b"\0"))


def riff(path, *chunks):
    body = b"WAVE" + b"".join(chunks)
    return [saved(path, b"RIFF" + struct.pack("<I", len(body)) + body)]


def wav(folder, iq, name="scene.wav", size=None):
    return riff(folder / name, fmt(len(iq)), auxi(), chunk(b"data", in_turn(iq), size))


def wav_chunks(folder, iq):
    first, second = (chunk(b"data", in_turn(part)) for part in np.split(iq, [1001], axis=1))
    return riff(folder / "scene.wav", fmt(len(iq)), first, chunk(b"note", b"odd"), second, auxi())


def rf64(folder, iq):
    data = in_turn(iq)
    sizes = chunk(b"ds64", struct.pack("<QQQI", len(data) + 244, len(data), iq.shape[1], 0))
    body = b"WAVE" + sizes + fmt(len(iq)) + chunk(b"data", data, 2**32 - 1) + auxi()
    return [saved(folder / "scene.wav", b"RF64\xff\xff\xff\xff" + body)]


def frame(iq, index, *, end_ms=None, block=None, kind=0, synced=1, frequency=FREQUENCY_HZ):
    channels, n = iq.shape[:2]
    end_ms = START_MS + round(1000 * (index + 1) * n / RATE_HZ) if end_ms is None else end_ms
    header = struct.pack(
        "<II16sIII4xQQQI4xQIIQIII32I4I192II",
        *(0x2BF7B95A, kind, b"kraken5", 0, channels, 0, frequency, RATE_HZ, RATE_HZ, n, end_ms),
        *(4 * index % 2**32 if block is None else block, index, 0, 3, 32, 0, *[157] * 32),
        *(synced, synced, 6, int(kind == 3), *[0] * 192, 7),
    )
    return header + floats(iq).tobytes()


def iqf_folder(folder, iq):
    (folder / "frames").mkdir()
    for index, part in enumerate(np.split(iq, 12, axis=1)):
        saved(folder / "frames" / f"scene_{index}.iqf", frame(part, index) + bytes(262_144))
    return [folder / "frames"]


def iqf_file(folder, iq):
    frames = [frame(part, index) for index, part in enumerate(np.split(iq, 4, axis=1))]
    return [saved(folder / "scene.iqf", bytes(64).join(frames))]


def usrp(folder, iq, length=250):
    blocks = floats(iq).reshape(2, -1, length, 2).transpose(1, 0, 2, 3)
    return [saved(folder / "20240101-120000.usrp.iq", blocks.tobytes())]


def hdf5(folder, datasets, **options):
    with h5py.File(folder / "scene.hdf5", "w") as file:
        for name, values in datasets.items():
            file.create_dataset(name, data=values, **options)
    return [folder / "scene.hdf5"]


def npy(folder, values):
    np.save(folder / "scene.npy", values)
    return [folder / "scene.npy"]


def npz(folder, iq, save=np.savez):
    ref, surv = complexes(iq)
    save(folder / "scene.npz", surv=surv, ref=ref, fs=RATE_HZ, fc=FREQUENCY_HZ)
    return [folder / "scene.npz"]


def mat(folder, variables, compress=False):
    scipy.io.savemat(folder / "scene.mat", variables, do_compression=compress)
    return [folder / "scene.mat"]


def mat_named(folder, iq):
    ref, surv = complexes(iq).astype("c16")
    extras = {"Fs": float(RATE_HZ), "fc": FREQUENCY_HZ, "note": "text", "t": np.arange(len(ref))}
    return mat(folder, {"surv": surv, "ref": ref, **extras}, compress=True)


def mat_73(folder, iq):
    with h5py.File(folder / "scene.mat", "w", userblock_size=512) as file:
        file["x"] = floats(iq).view([("real", "<f4"), ("imag", "<f4")])[..., 0]
        file["fs"] = [[float(RATE_HZ)]]
    with (folder / "scene.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return [folder / "scene.mat"]


#: Each way of holding two channels without losing a bit of them.
WRITERS = {
    "sigmf": sigmf,
    "sigmf per channel": sigmf_each,
    "sigmf header bytes": sigmf_headers,
    "sigmf collection": collection,
    "sigmf archive": archive,
    "sigmf archive of a collection": lambda f, iq: archive(f, iq, collection),
    "sigmf.gz": lambda f, iq: archive(f, iq, suffix=".gz"),
    "sigmf.zip": lambda f, iq: archive(f, iq, suffix=".zip"),
    "cs16": lambda f, iq: [saved(f / "scene.cs16", in_turn(iq))],
    "cf32": lambda f, iq: [saved(f / "scene.cf32", in_turn(floats(iq)))],
    "cs16 and cf32": lambda f, iq: [
        saved(f / "r.cs16", iq[0].tobytes()),
        saved(f / "s.cfile", floats(iq[1]).tobytes()),
    ],
    "rspduo": lambda f, iq: [saved(f / "20240101-120000.rspduo.iq", in_turn(iq))],
    "usrp": usrp,
    "wav": wav,
    "wav per channel": lambda f, iq: [wav(f, row[None], f"{k}.wav")[0] for k, row in enumerate(iq)],
    "wav of several chunks": wav_chunks,
    "wav of length 0": lambda f, iq: wav(f, iq, size=0),
    "rf64": rf64,
    "iqf folder": iqf_folder,
    "iqf file": iqf_file,
    "hdf5 ref and srv": lambda f, iq: hdf5(
        f, {"data/ref": iq[0].ravel(), "data/srv": iq[1].ravel()}
    ),
    "hdf5 interleaved": lambda f, iq: hdf5(
        f, {"data": floats(iq).transpose(1, 0, 2).ravel()}, compression="gzip"
    ),
    "npy": lambda f, iq: npy(f, complexes(iq)),
    "npz": npz,
    "npz compressed": lambda f, iq: npz(f, iq, np.savez_compressed),
    "mat": lambda f, iq: mat(f, {"x": complexes(iq).T}),
    "mat compressed": mat_named,
    "mat 7.3": mat_73,
}
