"""The ways in which SigMF recordings lie on disk: pairs of files, collections and archives."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path, PurePosixPath

from recordings.iq.joining import join
from recordings.iq.names import natural_order
from recordings.iq.recording import MAX_CHANNELS, Hints, Recording
from recordings.iq.region import Region
from recordings.iq.sigmf_metadata import COLLECTION, META, Fields, Sibling, load_json, read_pair


def read_sigmf(path: Path, hints: Hints) -> Recording:
    """Open a metadata file, with its samples beside it."""
    return read_pair(Region.of(path), path.name, partial(_on_disk, path.parent), hints)


def read_collection(path: Path, hints: Hints) -> Recording:
    """Open a collection: its streams, in order, are the channels."""
    sibling = partial(_on_disk, path.parent)
    parts = [_member(name, sibling, str(path), hints) for name in _stream_names(Region.of(path))]
    return join(parts, f"SigMF collection {path.name}")


def read_archive(path: Path, hints: Hints) -> Recording:
    """Open a tar or zip archive. With no collection, its recordings are taken in name order."""
    from recordings.iq.archives import tar_members, zip_members

    is_zip = Region.of(path).peek(0, 4) == b"PK\x03\x04"
    members = zip_members(path) if is_zip else tar_members(path)
    # Archives made on macOS carry a hidden twin of each file.
    members = {k: v for k, v in members.items() if not PurePosixPath(k).name.startswith("._")}
    metas = sorted((name for name in members if name.endswith(META)), key=natural_order)
    if not metas:
        raise ValueError(
            f"{path} holds no {META} file, so it is truncated or not SigMF; "
            "unpack it and give the recording inside"
        )
    collections = [name for name in members if name.endswith(COLLECTION)]
    if collections:
        by_name = {PurePosixPath(name).name: name for name in metas}
        metas = [by_name.get(name, name) for name in _stream_names(members[collections[0]])]
    if len(metas) > MAX_CHANNELS:
        raise ValueError(f"{path} holds {len(metas)} recordings; unpack it and give those you want")
    parts = [
        _member(meta.name, partial(_in_archive, members, meta.parent), str(path), hints)
        for meta in map(PurePosixPath, metas)
    ]
    return join(parts, f"SigMF archive {path.name}")


def _on_disk(folder: Path, name: str) -> Region | None:
    return Region.of(folder / name) if (folder / name).is_file() else None


def _in_archive(members: Mapping[str, Region], folder: PurePosixPath, name: str) -> Region | None:
    return members.get(str(folder / name))


def _member(name: str, sibling: Sibling, where: str, hints: Hints) -> Recording:
    meta = sibling(name)
    if meta is None:
        raise ValueError(f"{where} lists {name}, which is missing; put it beside the collection")
    return read_pair(meta, name, sibling, hints)


def _stream_names(collection: Region) -> list[str]:
    """The names of a collection's metadata files."""
    fields = Fields(load_json(collection).get("collection"), collection.name, '"collection"')
    streams = fields.get("streams")
    refusal = fields.refuse("streams", f"a list of 1 to {MAX_CHANNELS} recordings' names")
    if not isinstance(streams, list) or not 1 <= len(streams) <= MAX_CHANNELS:
        raise refusal
    names = []
    for stream in streams:
        match stream:
            case {"name": str(name)} | [str(name), *_] | str(name) if "\0" not in name:
                names.append(PurePosixPath(name).name.removesuffix(META) + META)
            case _:
                raise refusal
    return names
