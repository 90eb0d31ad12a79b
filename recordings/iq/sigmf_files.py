"""The ways in which SigMF recordings lie on disk: pairs of files, collections and archives."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from recordings.iq.joining import join
from recordings.iq.names import natural_order
from recordings.iq.recording import MAX_CHANNELS, Hints, Recording
from recordings.iq.region import Region
from recordings.iq.sigmf_metadata import COLLECTION, META, Fields, Sibling, load_json, read_pair

#: What the standard library raises on a damaged tar or zip file.
ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
    RuntimeError,
    OverflowError,
    UnicodeError,
)

_MAX_MEMBERS = 10_000
_MAX_HEADER_BYTES = 1 << 20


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
    try:
        with path.open("rb") as file:
            is_zip = file.read(2) == b"PK" and zipfile.is_zipfile(file)
        members = dict(zip_members(path) if is_zip else _tar_members(path))
    except ARCHIVE_ERRORS as error:
        reason = str(error).splitlines()[0].rstrip(":") if str(error) else "it ends early"
        raise ValueError(f"{path} is not a readable archive ({reason}); copy it again") from None
    # Archives made on macOS carry a hidden twin of each file.
    members = {k: v for k, v in members.items() if not PurePosixPath(k).name.startswith("._")}
    metas = sorted((name for name in members if name.endswith(META)), key=natural_order)
    if not metas:
        raise ValueError(f"{path} holds no {META} file; unpack it and give the recording inside")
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


def zip_members(path: Path) -> Iterator[tuple[str, Region]]:
    """The files of a zip archive by name, unpacked."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[:_MAX_MEMBERS]:
            if not member.is_dir():
                with archive.open(member) as file:
                    yield member.filename, _unpack(f"{member.filename} in {path}", file)


class _CautiousTarInfo(tarfile.TarInfo):
    """Refuses an extended header whose stated size `tarfile` would allocate unchecked."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_CautiousTarInfo":
        member = super().frombuf(buf, encoding, errors)
        if member.size < 0 or (not member.isreg() and member.size > _MAX_HEADER_BYTES):
            raise tarfile.ReadError(f"a header claims {member.size} bytes")
        return member


def _tar_members(path: Path) -> Iterator[tuple[str, Region]]:
    whole = Region.of(path)
    plain = whole.peek(257, 5) == b"ustar"
    with tarfile.open(path, "r:" if plain else "r:*", tarinfo=_CautiousTarInfo) as archive:
        for _ in range(_MAX_MEMBERS):
            member = archive.next()
            if member is None:
                return
            if not member.isreg() or member.issparse():
                continue
            name, label = str(PurePosixPath(member.name)), f"{member.name} in {path}"
            if not plain:
                yield name, _unpack(label, archive.extractfile(member))
                continue
            region = whole.part(member.offset_data, member.size)
            yield name, Region(label, path, region.start, region.size)
            if region.size < member.size:
                region.warn_truncated(member.size)
                return


def _unpack(name: str, file: IO[bytes] | None) -> Region:
    assert file is not None
    read: Callable[[], bytes] = partial(file.read, 1 << 20)
    return Region.unpacked(name, iter(read, b""))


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
