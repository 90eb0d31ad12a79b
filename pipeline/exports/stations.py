"""One kind of result from all the stations of a run."""

from collections.abc import Iterator, Sequence

from pipeline.exports.base import Export
from recordings.exports import Columns, Feature
from recordings.run_folder import RunFolder


class StationsExport(Export):
    """Each station's rows or features in turn, marked with the name of its folder."""

    def __init__(self, run: RunFolder, parts: Sequence[Export]) -> None:
        super().__init__(run, parts[0].reader)
        self.parts, self.always = parts, (*parts[0].always, "station")
        names = ", ".join(part.run.path.name for part in parts)
        self.notes[
            f"The stations are {names}, and each has its own ids; "
            f"for one alone, export its folder, such as {parts[0].run.path}"
        ] = None

    def pieces(self) -> Iterator[Columns]:
        for part in self.parts:
            for piece in part.pieces():
                yield {**piece, "station": [part.run.path.name] * len(piece["time_s"])}

    def features(self) -> Iterator[Feature]:
        """A station whose mast is not known is left out, unless all are."""
        for number, part in enumerate([each for each in self.parts if each.has_map] or self.parts):
            yield from (each.of_station(part.run.path.name, number) for each in part.features())
            self.notes |= part.notes
        if lacking := [part.run.path.name for part in self.parts if not part.has_map]:
            self.notes[f"Left out, for want of a site: {', '.join(lacking)}"] = None
