"""The groups of settings that the table of stages names, and those of the radar's commands."""

from itertools import chain

from pipeline.settings import radar, shared, tracks
from pipeline.settings.base import Settings
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.files import FileSettings
from pipeline.settings.fusion import FusionSettings
from recordings.stages import RADAR_STAGES, StageSpec

Groups = tuple[type[Settings], ...]


def settings_of(spec: StageSpec) -> Groups:
    """The groups that shape a stage's result."""
    declared = vars(shared) | vars(tracks) | vars(radar)
    return tuple(declared[name] for name in spec.settings)


def settings_before(spec: StageSpec) -> Groups:
    """The groups that shape the stages before it."""
    return tuple(chain(*map(settings_of, RADAR_STAGES[: RADAR_STAGES.index(spec)])))


#: How a recording is read.
READING_SETTINGS: Groups = (FileSettings, shared.TuningSettings)
#: What turns a recording into tracks.
PROCESSING_SETTINGS: Groups = (*READING_SETTINGS, *chain(*map(settings_of, RADAR_STAGES)))
#: All that `run` takes.
RUN_SETTINGS: Groups = (
    *PROCESSING_SETTINGS,
    radar.StationSettings,
    FusionSettings,
    radar.KeepSettings,
    radar.ThreadSettings,
    radar.PaceSettings,
    DeviceSettings,
)
