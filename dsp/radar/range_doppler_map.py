"""The range-Doppler map of plain arrays, and the cells in it that stand above the noise."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.cfar import HIT, Cfar
from dsp.correlation import MARGIN, correlate_blocks
from dsp.radar.arguments import Channels, check_not_negative, check_positive
from dsp.radar.cancelling import Correlations
from dsp.radar.mapping import form_maps, lag_correlation
from dsp.radar.plan import plan_radar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: One cell over its threshold. Levels are over the local noise.
CELL = np.dtype(
    [
        ("range_m", "f8"),
        ("doppler_hz", "f8"),
        ("snr_db", "f8"),
        ("threshold_db", "f8"),
        ("range_index", "i8"),
        ("doppler_index", "i8"),
    ]
)

_USUAL_NOTCH_CYCLES = 2.0  # of the default canceller over a second
_LEAST_TOP_DB, _COLOUR_SPAN_DB = 15.0, 80.0  # noise peaks reach 11 dB; single precision holds 80


@dataclass(frozen=True, eq=False)
class RangeDopplerMap:
    """The cross-ambiguity of one interval, indexed [range, Doppler]. Made by `cross_ambiguity`.

    Attributes
    ----------
    values : ndarray, complex, shape (n_ranges, n_dopplers)
        The windowed sum of ``surveillance[n + lag] * conj(reference[n]) * exp(-2j pi f t[n])``,
        with ``t`` from the interval's middle. Several channels add a first axis.
    power_db : ndarray, shape (n_ranges, n_dopplers)
        Power over the map's noise floor [dB], averaged over channels.
    range_m : ndarray, shape (n_ranges,)
        Bistatic range [m], from 0: transmitter to target to receiver, minus the baseline.
    doppler_hz : ndarray, shape (n_dopplers,)
        Doppler [Hz], positive when that path shortens.
    """

    values: NDArray[np.complexfloating] = field(repr=False)
    power_db: NDArray[np.floating] = field(repr=False)
    range_m: NDArray[np.float64] = field(repr=False)
    doppler_hz: NDArray[np.float64] = field(repr=False)
    _lag_correlation: NDArray[np.floating] | None = field(default=None, repr=False)
    _bin_correlation: NDArray[np.floating] | None = field(default=None, repr=False)
    _resolution_hz: float = field(default=0.0, repr=False)

    def __repr__(self) -> str:
        return (
            f"<RangeDopplerMap of {len(self.range_m)} ranges to {self.range_m[-1] / 1e3:.4g} km "
            f"by {len(self.doppler_hz)} Dopplers to ±{self.doppler_hz[-1]:.4g} Hz>"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `power_db` with a colour bar, range [km] across and Doppler [Hz] up.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=(9, 5.5), layout="constrained")[1]
        top_db = max(float(self.power_db.max()), _LEAST_TOP_DB)
        image = ax.imshow(
            self.power_db.T,
            origin="lower",
            aspect="auto",
            extent=(*_edges(self.range_m / 1e3), *_edges(self.doppler_hz)),
            vmin=max(top_db - _COLOUR_SPAN_DB, 0),
            vmax=top_db,
        )
        ax.figure.colorbar(image, ax=ax, label="Power over the noise floor (dB)")
        ax.set(xlabel="Bistatic range (km)", ylabel="Doppler (Hz)")
        return ax


def _edges(middles: NDArray[np.floating]) -> tuple[float, float]:
    half = (middles[1] - middles[0]) / 2
    return middles[0] - half, middles[-1] + half


def cross_ambiguity(
    reference: ArrayLike,
    surveillance: ArrayLike,
    rate_hz: float,
    *,
    max_range_m: float | None = None,
    max_doppler_hz: float | None = None,
    window: str = "sine",
    edge_loss_db: float = 0.3,
) -> RangeDopplerMap:
    """Form the range-Doppler map of one interval: all of the samples given, less their DC.

    Parameters
    ----------
    reference : array_like, complex, shape (n,)
        The channel that points at the transmitter.
    surveillance : array_like, complex, shape (n,) or (n_channels, n)
        In step with `reference`, and usually from `cancel_clutter`.
    rate_hz : float
        Sample rate [Hz].
    max_range_m : float, optional
        Largest bistatic range [m]. By default 250 km below 480 kS/s, else 100 km.
    max_doppler_hz : float, optional
        Largest Doppler either way [Hz], at most an eighth of the rate. By default 200 Hz.
    window : {"sine", "hann", "hamming", "blackman", "none"}
        The window over time, which sets the sidelobes in Doppler.
    edge_loss_db : float
        The most that an echo at the Doppler limit may lose [dB], up to 2. Less is slower.

    Returns
    -------
    RangeDopplerMap
        With a row for each sample of delay, and at least 1.5 columns for each 1 / duration.

    Examples
    --------
    >>> import numpy as np, commensal
    >>> rng, rate_hz = np.random.default_rng(0), 200e3
    >>> reference, noise = rng.normal(size=(2, 200_000, 2)) @ [1, 1j]
    >>> echo = np.roll(reference, 40) * np.exp(2j * np.pi * 75 * np.arange(200_000) / rate_hz)
    >>> found = commensal.cross_ambiguity(reference, 0.05 * echo + noise, rate_hz)
    >>> row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    >>> print(f"{found.range_m[row] / 1e3:.0f} km, {found.doppler_hz[column]:.0f} Hz")
    60 km, 75 Hz
    """
    check_positive(rate_hz=rate_hz, max_range_m=max_range_m, max_doppler_hz=max_doppler_hz)
    if not 1e-6 <= edge_loss_db <= 2:
        raise ValueError(f"edge_loss_db must be from 1e-06 to 2, got {edge_loss_db}")
    channels = Channels.of(reference, surveillance)
    plan = plan_radar(
        channels.shape(rate_hz),
        max_range_m=max_range_m,
        max_doppler_hz=max_doppler_hz,
        edge_loss_db=edge_loss_db,
        canceller="none",
        window=window,
    )
    maps = form_maps(plan, Correlations(*correlate_blocks(channels.samples, plan.grid), 0.0))
    inner = slice(MARGIN, -MARGIN)
    covered = plan.span_s / plan.shape.cpi_s  # the blocks leave out a little at each end
    values = maps.maps[:, inner] * (channels.scales[0] * channels.scales[1:, None, None] / covered)
    return RangeDopplerMap(
        values[0] if channels.single else values,
        10 * np.log10(np.maximum(maps.power[inner], np.finfo(np.float32).tiny)),
        plan.range_m[inner],
        plan.doppler_hz,
        lag_correlation(maps.lag_response),
        plan.transform.bin_correlation(),
        1 / plan.span_s,
    )


def cfar(
    found: RangeDopplerMap | ArrayLike,
    pfa: float = 1e-5,
    *,
    kind: str = "os",
    axis: str = "2d",
    train: int | None = None,
    guard: int = 1,
    notch_hz: float | None = None,
) -> NDArray[np.void]:
    """Find the cells of a map that stand above their local noise, at a constant false-alarm rate.

    A strong echo lights several cells, and its sidelobes more; `detect` gives one row per echo.

    Parameters
    ----------
    found : RangeDopplerMap, or array_like of shape (n_ranges, n_dopplers)
        A map from `cross_ambiguity`. A plain array holds complex values or linear powers, and its
        cells are taken as independent.
    pfa : float
        False-alarm probability per cell, between 0 and 1.
    kind : {"os", "ca", "go", "so"}
        The noise estimate: ordered statistic, cell average, greatest of or smallest of.
    axis : {"2d", "doppler", "range"}
        Where to look for noise.
    train, guard : int
        Training and guard cells on each side. `train` is by default 6 in ``2d``, else 16.
    notch_hz : float, optional
        Cells this near zero Doppler [Hz] are tested, but give no noise estimate, since a canceller
        empties them. By default 2 / duration.

    Returns
    -------
    ndarray, structured, shape (n_cells,)
        Strongest first: ``range_m``, ``doppler_hz`` (both NaN for a plain array), ``snr_db`` and
        ``threshold_db`` over the local noise, and ``range_index`` and ``doppler_index``.

    Examples
    --------
    >>> import numpy as np, commensal
    >>> rng, rate_hz = np.random.default_rng(0), 200e3
    >>> reference, noise = rng.normal(size=(2, 200_000, 2)) @ [1, 1j]
    >>> echo = np.roll(reference, 40) * np.exp(-2j * np.pi * 30 * np.arange(200_000) / rate_hz)
    >>> found = commensal.cross_ambiguity(reference, 0.05 * echo + noise, rate_hz)
    >>> best = commensal.cfar(found, pfa=1e-6)[0]
    >>> print(f"{best['range_m'] / 1e3:.0f} km, {best['doppler_hz']:.0f} Hz")
    60 km, -30 Hz
    """
    check_not_negative(notch_hz=notch_hz, guard=guard)
    check_positive(train=train)
    if not isinstance(found, RangeDopplerMap):
        found = _unlabelled(found)
    if notch_hz is None:
        notch_hz = _USUAL_NOTCH_CYCLES * found._resolution_hz
    looks = len(found.values) if found.values.ndim == 3 else 1
    hits = Cfar(pfa=pfa, kind=kind, axis=axis, train=train, guard=guard, looks=looks)(
        10 ** (found.power_db / 10),
        found._lag_correlation,
        found._bin_correlation,
        np.abs(found.doppler_hz) < notch_hz,
    )
    hits = hits[np.argsort(-hits["power"], kind="stable")]
    cells = np.empty(len(hits), CELL)
    cells["range_index"], cells["doppler_index"] = hits["lag"], hits["bin"]
    cells["range_m"], cells["doppler_hz"] = (
        found.range_m[hits["lag"]],
        found.doppler_hz[hits["bin"]],
    )
    cells["snr_db"] = 10 * np.log10(hits["power"].astype(float) / hits["noise"])
    cells["threshold_db"] = 10 * np.log10(hits["threshold"].astype(float) / hits["noise"])
    return cells


def _unlabelled(cells: ArrayLike) -> RangeDopplerMap:
    values: NDArray[Any] = np.asarray(cells)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "cfiu":
        raise ValueError(
            "found must be a map from cross_ambiguity, or numbers of shape "
            f"(n_ranges, n_dopplers), got {values.dtype} of shape {values.shape}"
        )
    is_complex = values.dtype.kind == "c"
    if not np.isfinite(values).all() or (not is_complex and values.min() < 0):
        raise ValueError("found must be finite, and complex or linear power; decibels will not do")
    level = np.abs(values).astype(float)
    power = (level / (level.max() or 1)) ** (2 if is_complex else 1)
    power_db = 10 * np.log10(np.maximum(power, np.finfo(np.float32).tiny))
    range_m, doppler_hz = (np.full(size, np.nan) for size in values.shape)
    return RangeDopplerMap(values, power_db, range_m, doppler_hz)


# `dsp.cfar` is this function, and also the package of these names.
vars(cfar).update(Cfar=Cfar, HIT=HIT)
