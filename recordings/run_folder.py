"""A run: a folder with one HDF5 file per stage."""

import logging
import shlex
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

from recordings.folder_lock import locked
from recordings.known_damage import refuse_known_damage
from recordings.stage_file import DamagedFileError, Header, StageReader
from recordings.stages import INTERVAL_STAGES, STAGES

#: The file that makes a folder a SITE: see `recordings.site`.
SITE_MARKER = "site.json"

_BY_PRODUCTS = "findings.json", "report.html"


@dataclass(frozen=True, slots=True)
class RunFolder:
    """Finds a run's stage files, and knows which of them are still current."""

    path: Path

    @property
    def newest(self) -> "RunFolder":
        """The folder that has the run's other files: itself, unless it joins several runs."""
        return self

    def file(self, stage: str) -> Path:
        """Where a stage's result lies, whether or not it exists."""
        return self.path / f"{stage}.h5"

    def station(self, name: str) -> "RunFolder":
        """The ordinary run that holds one of several stations, by its folder's name."""
        return RunFolder(self.path / "stations" / name)

    def stations(self) -> list["RunFolder"]:
        """The stations' runs within this one, by name; none if it has a single station."""
        files = (self.path / "stations").glob("*/*.h5")
        found = {file.parent for file in files if file.stem in ("detections", "tracks")}
        return [RunFolder(path) for path in sorted(found)]

    def command(self, stage: str) -> str:
        """The command line that makes a stage's result."""
        spec = STAGES[stage]
        return f"commensal {spec.command} {spec.usage.format(run=shlex.quote(str(self.path)))}"

    def header(self, stage: str, *, strict: bool = False) -> Header | None:
        """A stage's header; None if its file is absent.

        A file that cannot be read also gives None, and is named in a warning. With `strict`, for
        callers whose result would be wrong without it, it raises `ValueError`.
        """
        try:
            if self.file(stage).is_file():
                with StageReader(self.file(stage)) as reader:
                    return reader.header
        except ValueError as error:
            if self.file(stage).exists():  # its writer has not just removed it
                if strict:
                    raise
                warn_of_damage(error)
        return None

    def changed_input(self, header: Header) -> str | None:
        """The first earlier stage that has been made anew since `header`'s result was."""
        for stage, identity in header.lineage.items():
            now = self.header(stage)
            if now is not None and now.identity != identity:
                return stage
        return None

    def has(self, stage: str, *, strict: bool = False) -> bool:
        """Whether a stage's result exists and is current. `strict` is as for `header`."""
        header = self.header(stage, strict=strict)
        return header is not None and self.changed_input(header) is None

    def has_whole(self, stage: str) -> bool:
        """As `has`, after checking every row."""
        if not self.has(stage):
            return False
        try:
            with self.open(stage) as reader:
                reader.verify()
        except DamagedFileError as error:
            warn_of_damage(error)
            return False
        return True

    def open(self, stage: str) -> StageReader:
        """Open a current result, or say which command would make it."""
        self.require_folder()
        if not self.file(stage).is_file():
            self.require_one_run()
            if stage != "aircraft":
                self.require_one_station()
            raise ValueError(f"{self.path} has no {stage} yet; run `{self.command(stage)}`")
        refuse_known_damage(self.file(stage))
        reader = StageReader(self.file(stage))
        changed = self.changed_input(reader.header)
        if changed is not None:
            reader.close()
            own = (s for s in reader.header.lineage if s in STAGES)  # not those of other runs
            earlier = [s for s in own if self.header(s) and not self.has(s)]
            commands = dict.fromkeys(f"`{self.command(s)}`" for s in [*earlier, stage])
            raise ValueError(
                f"{self.file(stage)} is stale, since {changed}.h5 has changed; "
                f"refresh it with {', then '.join(commands)}"
            )
        return reader

    def require_folder(self) -> None:
        """Refuse a path that is not a folder."""
        if not self.path.is_dir():
            fault = "is not a run folder" if self.path.exists() else "does not exist"
            raise ValueError(f"{self.path} {fault}; give the folder that -o named")

    def require_one_run(self) -> None:
        """Refuse a SITE, and name one of its runs."""
        if (self.path / SITE_MARKER).is_file():
            dated = sorted(self.path.glob("????-??-??T*/"))[-2:]  # the last may be being written
            example = f", such as {shlex.quote(str(dated[0]))}" if dated else ""
            raise ValueError(
                f"{self.path} is a site, which only monitor writes and only export, report and "
                f"serve read whole; give one run's folder{example}"
            )

    def require_one_station(self) -> None:
        """Refuse the folder that holds several stations' runs, and name them."""
        if folders := [shlex.quote(str(each.path)) for each in self.stations()]:
            raise ValueError(
                f"{self.path} keeps each station in a run of its own; give {' or '.join(folders)}"
            )

    def writing(self) -> AbstractContextManager[None]:
        """Be the only writer of the folder and of its stations' runs, or say who is.

        Enter it before a receiver is opened or a file changed. The thread that holds the folder
        may enter again. The folder is made if need be, and removed again if nothing is put in it.

        Raises
        ------
        FolderBusyError
            If another process or thread writes the folder, one of its stations, or the run of
            which it is a station.
        """
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file; give -o a folder for the run")
        above = self.path.resolve().parent
        within = above.parent if above.name == "stations" else None
        return locked(self.path, within=within, parts=self._station_paths())

    def rewriting(self) -> AbstractContextManager[None]:
        """As `writing`, for a command that works on a run which must exist."""
        self.require_folder()
        self.require_one_run()
        return self.writing()

    def claim(self, source: str, *, force: bool) -> None:
        """While `writing`: refuse to replace results that were not made from `source`."""
        self.require_one_run()
        folders = () if force else (self, *self._station_folders())
        found = [each for folder in folders for each in folder._sources().values()]
        damaged = [each for each in found if isinstance(each, DamagedFileError)]
        if any(each != source and each not in damaged for each in found):
            raise ValueError(
                f"{self.path} holds a run made from another source, or from this one before it "
                "was changed or read differently; "
                "choose another folder, or add --force to replace it"
            )
        if damaged and source not in found:
            raise ValueError(
                f"{damaged[0].path} is damaged ({damaged[0].fault}), and may be from another "
                "source; choose another folder, or add --force to replace it"
            )
        for error in damaged:
            warn_of_damage(error)

    def drop_foreign(self, source: str) -> None:
        """Remove the results of other sources. Call it once the new ones are safely written."""
        self.drop(self._foreign(source))
        for station in self._station_folders():
            station._drop_with_sequels(station._foreign(source))
            station.remove_if_empty()

    def drop(self, stages: Collection[str]) -> None:
        """Remove the named stages' files, and their pictures."""
        for stage in stages:
            self.file(stage).unlink(missing_ok=True)
            self.file(stage).with_suffix(".png").unlink(missing_ok=True)

    def drop_radar(self) -> None:
        """Remove a single station's results, and all that was made from them."""
        self._drop_with_sequels([spec.file for spec in INTERVAL_STAGES])
        if not self.file("aircraft").exists():
            self._drop_with_sequels(["aircraft"])

    def drop_stations(self, keep: Collection["RunFolder"] = ()) -> None:
        """Remove the stations' runs but for `keep`, and with the last of them what was fused.

        Files that no command made stay where they are.
        """
        found = self._station_folders()
        for folder in found:
            if not any(folder.path.samefile(kept.path) for kept in keep):
                folder._drop_with_sequels(STAGES)
                folder.remove_if_empty()
        if found and not keep:
            self._drop_with_sequels(["aircraft"])

    def remove_if_empty(self) -> None:
        """Remove a station's folder if it is empty, and then ``stations`` if that is."""
        with suppress(OSError):
            self.path.rmdir()
            self.path.parent.rmdir()

    def _drop_with_sequels(self, stages: Collection[str]) -> None:
        """Remove some stages' files, and whatever was made from those stages."""
        headers = {stage: self.header(stage) for stage in STAGES if self.file(stage).exists()}
        made = [s for s, h in headers.items() if s in stages or (h and set(h.lineage) & {*stages})]
        self.drop(made)
        for name in _BY_PRODUCTS if made else ():
            (self.path / name).unlink(missing_ok=True)

    def _station_paths(self) -> Iterator[Path]:
        yield from (self.path / "stations").glob("*/")

    def _station_folders(self) -> list["RunFolder"]:
        """Also those that a killed run left without detections."""
        files = (self.path / "stations").glob("*/*.h5")
        return [RunFolder(path) for path in sorted({f.parent for f in files if f.stem in STAGES})]

    def _sources(self) -> dict[str, str | DamagedFileError | None]:
        """Each file's source, or its damage; None for a file that this release cannot read."""
        sources: dict[str, str | DamagedFileError | None] = {}
        for stage in STAGES:
            try:
                if header := self.header(stage, strict=True):
                    sources[stage] = header.source
            except ValueError as error:
                sources[stage] = error if isinstance(error, DamagedFileError) else None
        return sources

    def _foreign(self, source: str) -> list[str]:
        """A damaged file may still hold much, and is foreign only in the company of such files."""
        others = {stage: found for stage, found in self._sources().items() if found != source}
        only_damaged = all(isinstance(found, DamagedFileError) for found in others.values())
        return [] if only_damaged else list(others)


def warn_of_damage(error: ValueError) -> None:
    """Name a file that a command goes on without. The command line says so once for each file."""
    logging.getLogger(__name__).warning("%s", error, extra={"once": True})
