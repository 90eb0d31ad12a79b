"""Search again: subtract the echoes whose sidelobes cover the map, so that what they hide is found.

CLEAN alone cannot do that, since it only prunes the hits of a map that those sidelobes have raised.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp import ambiguity
from dsp.ambiguity import DopplerTransform
from dsp.cfar import HIT
from dsp.clutter import Canceller
from dsp.correlation import MARGIN
from dsp.echoes import taken
from dsp.echoes.cells import local_maxima, power_at
from dsp.echoes.clean import MODEL_ERROR, clean_hits
from dsp.echoes.model import Motion
from dsp.echoes.residual import EchoFit, Residual
from dsp.echoes.strong import StrongEcho, StrongModel

# All of these are empirical. Levels are powers over the map's floor.
# An echo is strong at the upper level, or once its mean sidelobe is this share of the floor.
_STRONG_LEVELS, _PEDESTAL_SHARE = (300.0, 2000.0), 0.2
_PEDESTAL_BLOCKS = 64  # from which the mean sidelobe is taken
_MAX_STRONG, _MAX_ROUNDS = 8, 4
_SAME_ROUND = 1e-2  # of the strongest; a weaker peak may be a ghost that the next map will not have
_WORTH_MENDING = 300.0  # what is left of an echo, if less, has sidelobes under the noise
_SHOWS, _MAX_SHOWING = 100.0, 16  # above this an echo's copies show, but a plain fit removes them
_COPIES_SHOW = 0.01  # an echo's mean sidelobe, at which the highest ones stand out of the noise
_MAX_RISE_DB = 0.5  # a floor that rises by more than its own error shows that the fits were wrong
_MAX_CANDIDATES = 64
_TONE_SHARE = 0.25  # of its peak that a tone has at most ranges, beyond what an echo would
_BESIDE_BINS = 2  # the main lobe's half width, within which a model's error may lie
_EDGE = MARGIN // 2  # columns at each end, where a peak is the skirt of something outside the map


@dataclass(frozen=True, kw_only=True, slots=True)
class SearchSetup:
    """What one interval's search works on.

    Attributes
    ----------
    cross, auto, response, transform, canceller, motion
        As in `dsp.echoes.extract_echoes`, but `cross` is not changed.
    gain_again
        If the channel's gain was followed.
    """

    cross: NDArray[np.complex64]
    auto: NDArray[np.complex64]
    response: NDArray[np.complex64]
    transform: DopplerTransform
    canceller: Canceller
    motion: Motion
    gain_again: taken.GainAgain | None = None


class Search:
    """The echoes that were subtracted, and what is left. Made by `search_again`.

    Attributes
    ----------
    plain
        The maps with them, sidelobes and all.
    residual
        The correlations without them.
    maps, floors, power
        As in `dsp.radar.mapping.Maps`, of `residual`.
    fits
        The echoes. The first `n_strong` were modelled closely.
    """

    def __init__(
        self,
        setup: SearchSetup,
        maps: NDArray[np.complex64],
        floors: NDArray[np.float64],
        power: NDArray[np.float32],
    ) -> None:
        self._setup, self.plain, self._plain_floors = setup, maps, floors
        self.residual, self.maps, self.floors, self.power = setup.cross, maps, floors, power
        self.fits: list[EchoFit] = []
        self.n_strong = 0

    @property
    def won_db(self) -> float:
        """How far the map's floor has fallen."""
        return float(np.mean(10 * np.log10(self._plain_floors / self.floors)))

    def left_of(self, hits: NDArray[np.void]) -> NDArray[np.void]:
        """The `HIT` rows that stand in `power`, with thresholds raised by the models' errors."""
        hits = hits.copy()
        hits["power"] = self.power[hits["lag"], hits["bin"]]
        hits = hits[hits["power"] > hits["threshold"]]
        beside = hits["bin"][:, None] + np.arange(-_BESIDE_BINS, _BESIDE_BINS + 1)
        cells = np.s_[:, hits["lag"][:, None], np.clip(beside, 0, self.power.shape[1] - 1)]
        removed = np.abs(self.plain[cells] - self.maps[cells]) / self.floors[:, None, None] ** 0.5
        error = MODEL_ERROR * np.sqrt(np.mean(removed**2, axis=0)).max(axis=1)
        hits["threshold"] = (np.sqrt(hits["threshold"]) + error) ** 2
        return hits[hits["power"] > hits["threshold"]]

    def subtract_strong(self, level: float) -> None:
        """Take out the echoes above `level`, in rounds: as the floor falls, the fits improve."""
        setup, echoes = self._setup, list[StrongEcho]()
        model = StrongModel(setup.auto, setup.transform, setup.motion)
        for _ in range(_MAX_ROUNDS):
            peaks, residual = self._peaks(level), self.residual.copy()
            improved = [echo.improve(residual, self.floors, _WORTH_MENDING) for echo in echoes]
            new = self._fit_new(model, residual, peaks, _MAX_STRONG - len(echoes))
            if not (new or any(improved)):
                break
            echoes += new
            taken.cancel_again(residual, self.residual, setup.auto, setup.canceller)
            self._map(residual)
        for echo in echoes:
            echo.measure(self.residual, self.floors)
            path, everywhere = echo.path, slice(0, len(self.power))
            self.fits.append(
                EchoFit(path.column, path.cycles, 1, everywhere, path.sweep, echo.peaks)
            )
        self.n_strong = len(echoes)

    def subtract_showing(self) -> None:
        """Take out the lesser echoes whose copies would show, as CLEAN does."""
        setup, peaks = self._setup, self._peaks(_SHOWS)
        if len(peaks):
            residual = Residual(
                self.residual.copy() if self.residual is setup.cross else self.residual,
                setup.auto,
                setup.transform,
                floors=self.floors,
                motion=setup.motion,
                canceller=setup.canceller,
            )
            clean_hits(residual, peaks, setup.response, self.fits, len(self.fits) + _MAX_SHOWING)
            self._map(residual.cross)

    def _fit_new(
        self,
        model: StrongModel,
        residual: NDArray[np.complex64],
        peaks: NDArray[np.void],
        most: int,
    ) -> list[StrongEcho]:
        """Fit and subtract the strongest of `peaks` that is left, in turn."""
        transform, echoes = self._setup.transform, list[StrongEcho]()
        peaks = peaks[peaks["power"] > _SAME_ROUND * self.power.max()]
        while len(peaks) and len(echoes) < most:
            left = power_at(peaks, residual, self.floors, transform)
            standing = (left > peaks["threshold"]) & (left > peaks["power"] / 4)
            if not standing.any():
                break
            top = int(np.argmax(left * standing))
            cell = int(peaks["lag"][top]), float(transform.cycles[peaks["bin"][top]])
            echoes.append(StrongEcho(model, residual, self.floors, *cell))
            echoes[-1].improve(residual, self.floors, 0)
            standing[top] = False
            peaks = peaks[standing]
        return echoes

    def _peaks(self, level: float) -> NDArray[np.void]:
        """The strongest local maxima above `level` that may be echoes, as `HIT` rows."""
        power, response = self.power, self._setup.response
        cells = local_maxima(power, level, _MAX_CANDIDATES)
        peaks = np.empty(len(cells), HIT)
        peaks["lag"], peaks["bin"] = np.divmod(cells, power.shape[1])
        peaks["power"], peaks["noise"], peaks["threshold"] = power.take(cells), 1, level
        usual = (
            _TONE_SHARE + np.median(np.abs(response[len(response) // 2 :][: len(power) // 2])) ** 2
        )
        is_tone = np.median(power[:, peaks["bin"]], axis=0) > usual * peaks["power"]
        inside = (peaks["lag"] >= _EDGE) & (peaks["lag"] < len(power) - _EDGE)
        return self.left_of(peaks[inside & ~is_tone])

    def _map(self, residual: NDArray[np.complex64]) -> None:
        """Adopt a new residual."""
        setup = self._setup
        if setup.gain_again:
            setup.gain_again(residual, setup.transform.window, self.floors)
        room = None if self.maps is self.plain else self.maps
        self.residual, self.maps = residual, setup.transform(residual, room)
        self.floors = ambiguity.noise_floors(self.maps)
        self.power = ambiguity.relative_power(self.maps, self.floors)


def search_again(
    setup: SearchSetup,
    maps: NDArray[np.complex64],
    floors: NDArray[np.float64],
    power: NDArray[np.float32],
) -> Search | None:
    """Subtract the strong echoes of a map, and then the others whose copies show.

    None if no sidelobes show, or if subtracting does not help. The arguments are not changed.
    """
    top = float(power.max())
    if not _SHOWS < top < math.inf:
        return None
    pedestal = _pedestal(setup)
    strong = float(np.clip(_PEDESTAL_SHARE / pedestal, *_STRONG_LEVELS))
    if top < strong and top * pedestal < _COPIES_SHOW:
        return None
    search = Search(setup, maps, floors, power)
    if top > strong:
        search.subtract_strong(strong)
    search.subtract_showing()
    return search if search.fits and search.won_db > -_MAX_RISE_DB else None


def _pedestal(setup: SearchSetup) -> float:
    """An echo's mean sidelobe over its peak, from how the programme differs between blocks."""
    auto, window = setup.auto, setup.transform.window
    some = auto[:: len(auto) // _PEDESTAL_BLOCKS | 1, auto.shape[1] // 2 :: 4].astype(complex)
    variance = some.var(axis=0).mean() / (some[:, 0].real.mean() ** 2 + 1e-300)
    return float(variance * (window @ window) / window.sum() ** 2) + 1e-12
