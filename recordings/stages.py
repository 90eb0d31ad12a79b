"""The table of stages. Commands, settings, files and what must be redone all follow from it.

A radar stage named ``caf`` is the class ``Caf`` in ``pipeline/radar/stages/caf.py``, the command
``commensal caf``, and the section ``[caf]`` of a configuration file.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class StageSpec:
    """One stage, and the file in a run folder that holds its result.

    Attributes
    ----------
    file
        The file's name, without ``.h5``.
    needs
        The files whose arrays it reads.
    summary
        What it does, for the help.
    settings
        The groups of settings that shape its result, by their classes' names.
    always_kept
        Whether a whole run stores it without ``--keep``.
    made_with
        For a by-product, which has no command and which no stage builds on: the stage beside
        which it is made.
    usage
        What follows the command's name, to make this file in the folder ``{run}``.
    """

    name: str
    file: str
    needs: tuple[str, ...] = ()
    summary: str = ""
    settings: tuple[str, ...] = ()
    always_kept: bool = False
    made_with: str | None = None
    usage: str = "{run}"

    @property
    def command(self) -> str:
        """The command that makes it."""
        return self.made_with or self.name


#: The stages that take one interval at a time, in order.
INTERVAL_STAGES = (
    StageSpec(
        "replay",
        "iq",
        summary="Read, tune and align the channels, in intervals.",
        settings=("ReplaySettings",),
        usage="SOURCE -o {run}",
    ),
    StageSpec(
        "cancel",
        "cancelled",
        needs=("iq",),
        summary="Remove the direct signal and clutter.",
        settings=("CancelSettings",),
    ),
    StageSpec(
        "caf",
        "maps",
        needs=("cancelled",),
        summary="Form range-Doppler maps (cross-ambiguity).",
        settings=("MapSettings",),
    ),
    StageSpec("display", "display", needs=("maps",), always_kept=True, made_with="caf"),
    StageSpec(
        "detect",
        "hits",
        needs=("maps",),
        summary="Find the cells above their local noise (CFAR).",
        settings=("DetectSettings",),
    ),
    StageSpec(
        "centroid",
        "detections",
        needs=("cancelled", "hits"),
        summary="Make one detection of each echo, without its copies.",
        settings=("CentroidSettings", "ArraySettings"),
        always_kept=True,
    ),
)

TRACK_STAGE = StageSpec(
    "track",
    "tracks",
    needs=("detections",),
    summary="Join detections into tracks, and draw them.",
    settings=("SiteSettings", "TrackSettings"),
    always_kept=True,
)

#: The radar's commands, in order. Each one's header derives from that of the one before.
RADAR_STAGES = (*(spec for spec in INTERVAL_STAGES if spec.made_with is None), TRACK_STAGE)

#: Every file that a run folder can hold, by its name.
STAGES = {
    spec.file: spec
    for spec in (
        *INTERVAL_STAGES,
        TRACK_STAGE,
        StageSpec("fuse", "aircraft"),
        StageSpec("score", "score", needs=("tracks",), usage="{run} --truth FILE"),
        StageSpec("import bearings", "bearings", usage="FILE -o {run}"),
        StageSpec("tma", "tma", needs=("bearings",)),
    )
}

#: What ``export`` writes: a file's main table, the unresolved ``candidates`` of ``aircraft.h5``, or
#: the ``fixes`` of ``tma.h5``.
RESULTS = ("detections", "tracks", "aircraft", "candidates", "bearings", "tma", "fixes")
