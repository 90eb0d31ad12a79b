"""The members of tar and zip archives, read where they lie unless they are compressed."""

import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Self

from recordings.iq.region import Region

_MAX_MEMBERS = 1000
_PIECE_BYTES = 1 << 20
_ZIP_ENTRY_BYTES = 30


class _CautiousTarInfo(tarfile.TarInfo):
    """Refuses an extended header whose stated size `tarfile` would allocate unchecked."""

    def _proc_member(self, archive: tarfile.TarFile) -> Self:
        if self.size < 0 or (not self.isreg() and self.size > _PIECE_BYTES):
            raise tarfile.ReadError(f"a header claims {self.size} bytes")
        return super()._proc_member(archive)  # type: ignore[misc]


def zip_members(path: Path) -> dict[str, Region]:
    """The files of a zip archive, by name."""
    whole, members = Region.of(path), {}
    with _reading(path), zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[:_MAX_MEMBERS]:
            label = f"{member.filename} in {path}"
            with archive.open(member) as file:
                if member.compress_type != zipfile.ZIP_STORED:
                    members[member.filename] = _unpack(label, file)
                    continue
            entry = whole.peek(member.header_offset, _ZIP_ENTRY_BYTES)
            start = member.header_offset + len(entry) + sum(struct.unpack("<26xHH", entry))
            members[member.filename] = replace(whole.part(start, member.file_size), name=label)
    return members


def tar_members(path: Path) -> dict[str, Region]:
    """The files of a tar archive, by name. A plain one may be truncated."""
    whole, members = Region.of(path), {}
    plain = whole.peek(257, 5) == b"ustar"
    mode = "r:" if plain else "r:*"
    with _reading(path), tarfile.open(path, mode, tarinfo=_CautiousTarInfo) as archive:  # type: ignore[call-overload]
        for _, member in zip(range(_MAX_MEMBERS), archive, strict=False):
            if not member.isreg() or member.issparse():
                continue
            name, label = str(PurePosixPath(member.name)), f"{member.name} in {path}"
            if not plain:
                members[name] = _unpack(label, archive.extractfile(member))
                continue
            members[name] = replace(whole.part(member.offset_data, member.size), name=label)
            if members[name].size < member.size:
                members[name].warn_truncated(member.size)
            if archive.offset >= whole.size:
                break
    return members


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn the many ways in which the standard library reports damage into one line."""
    damage = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)
    oddities = (NotImplementedError, RuntimeError, OverflowError, UnicodeError, struct.error)
    try:
        yield
    except (*damage, *oddities, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        reason = str(error).partition("\n")[0].rstrip(":") or "it ends early"
        raise ValueError(f"{path} is not a readable archive ({reason}); copy it again") from None


def _unpack(name: str, file: IO[bytes]) -> Region:
    return Region.unpacked(name, iter(lambda: file.read(_PIECE_BYTES), b""))
