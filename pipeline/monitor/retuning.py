"""A gain or a frequency that the page has set, which outlasts a restart with the same flags."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.shared import TuningSettings
from recordings.atomic import replacing

TUNING_FILE = "tuning.json"


@dataclass(frozen=True, kw_only=True, slots=True)
class Retuning:
    """What differs from the command line. None leaves that as it is."""

    gain: tuple[float | str, ...] | None = None
    frequency_hz: float | None = None

    def applied(self, config: Config) -> Config:
        """`config` with the changes."""
        if self.gain is not None:
            config = config.replacing(DeviceSettings, gain=self.gain)
        if self.frequency_hz is not None:
            config = config.replacing(TuningSettings, frequency_hz=self.frequency_hz)
        return config

    def then(self, later: "Retuning") -> "Retuning":
        """Both changes together."""
        return Retuning(
            gain=later.gain or self.gain, frequency_hz=later.frequency_hz or self.frequency_hz
        )

    def flags(self) -> str:
        """The same, as a command line gives it; empty if nothing differs."""
        gains = (each if isinstance(each, str) else f"{each:g}" for each in self.gain or ())
        flags = [
            self.gain and f"--gain {','.join(gains)}",
            self.frequency_hz and f"--frequency {self.frequency_hz / 1e6:.10g}M",
        ]
        return " ".join(flag for flag in flags if flag)

    def save(self, site: Path, commanded: Config) -> None:
        """Keep it for the next start with the `commanded` receiver, gain and frequency."""
        content = {"commanded": _tuning_in(commanded), **asdict(self)}
        with replacing(site / TUNING_FILE) as partial:
            partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, site: Path, commanded: Config) -> Self:
        """What was saved. New flags have the last word, and it is then forgotten."""
        path = site / TUNING_FILE
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(path.read_bytes())
            if stored["commanded"] == _tuning_in(commanded):
                return cls(
                    gain=DeviceSettings(gain=stored["gain"]).gain,
                    frequency_hz=TuningSettings(frequency_hz=stored["frequency_hz"]).frequency_hz,
                )
            path.unlink()
        return cls()


def _tuning_in(config: Config) -> dict[str, Any]:
    values = config.by_key(DeviceSettings, TuningSettings)
    return {key: values[key] for key in ("device", "gain", "frequency")}
