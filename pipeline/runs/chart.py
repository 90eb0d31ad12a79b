"""One pair of axes, drawn with Pillow: every run ends in one, and Matplotlib takes a second."""

import functools
import importlib.util
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

Points = NDArray[np.float64]

# In pixels.
_SIZE = 1100, 660
_LEFT, _TOP, _WIDTH, _HEIGHT = 88, 46, 902, 554
_BAR_LEFT, _BAR_WIDTH = 1006, 20
_TEXT, _TITLE, _TICK = 15, 18, 5
_FINE = 3  # Pillow's lines have hard edges, so they are drawn so many times larger, and shrunk
_MOST_TICKS = 9
#: Van der Walt and Smith's viridis (CC0), at every tenth of the way.
_VIRIDIS = "440154 482475 414487 355f8d 2a788e 21918c 22a884 44bf70 7ad151 bddf26 fde725"


class Limits(NamedTuple):
    """The values at the two ends of an axis."""

    low: float
    high: float

    def share(self, values: Any) -> Any:
        """How far along the axis some values are."""
        return (values - self.low) / (self.high - self.low)

    def ticks(self) -> NDArray[np.floating]:
        """Round values within the limits."""
        least = (self.high - self.low) / _MOST_TICKS
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * each for each in (1, 2, 5, 10) if decade * each >= least)
        return step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)


class Chart:
    """Axes with their labels. Points have shape (n, 2), and those outside the axes are cut off."""

    def __init__(self, x: Limits, y: Limits, *, title: str, x_label: str, y_label: str) -> None:
        self._x, self._y = x, y
        self._page = Image.new("RGB", _SIZE, "white")
        self._plot = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
        self._draw = draw = ImageDraw.Draw(self._page)
        middle, bottom = _LEFT + _WIDTH / 2, _TOP + _HEIGHT
        draw.text((middle, _TOP - 9), title, "black", _font(_TITLE), "ms")
        draw.text((middle, bottom + 44), x_label, "black", _font(_TEXT), "ms")
        for value in x.ticks():
            at = _LEFT + round(x.share(value) * _WIDTH)
            draw.line((at, bottom, at, bottom + _TICK), "black")
            draw.text((at, bottom + 2 * _TICK), _number(value), "black", _font(_TEXT), "mt")
        self._scale(y, y_label, _LEFT - 1, -1)

    def heat(self, values: Points, limits: Limits, label: str) -> None:
        """Fill the axes with cells, shape (along x, along y), and add their colours' scale."""
        cells = _coloured(limits.share(values.T[::-1]))
        self._plot = cells.resize(self._plot.size, Image.Resampling.NEAREST)
        bar = _coloured(np.linspace(1, 0, _HEIGHT)[:, None].repeat(_BAR_WIDTH, axis=1))
        self._framed(bar, _BAR_LEFT)
        self._scale(limits, label, _BAR_LEFT + _BAR_WIDTH, 1)

    def marks(self, lines: list[Points], dots: Points, radius: float, colour: str) -> None:
        """Draw lines, and dots of a `radius` in pixels."""
        mask = Image.new("L", (_FINE * _WIDTH, _FINE * _HEIGHT))
        draw, reach = ImageDraw.Draw(mask), _FINE * radius
        for line in lines:
            draw.line((_FINE * self._pixels(line)).ravel().tolist(), 255, round(1.7 * _FINE))
        for x, y in _FINE * self._pixels(dots):
            draw.ellipse((x - reach, y - reach, x + reach, y + reach), 255)
        self._plot.paste(colour, mask=mask.reduce(_FINE))

    def labels(self, texts: list[str], points: Points, colour: str) -> None:
        """Write each text beside its point."""
        draw = ImageDraw.Draw(self._plot)
        for text, (x, y) in zip(texts, self._pixels(points), strict=True):
            draw.text((x + 9, y - 4), text, colour, _font(_TEXT), "ls")

    def save(self, path: Path) -> None:
        """Write a PNG file."""
        self._framed(self._plot, _LEFT)
        self._page.save(path, "png", compress_level=3)

    def _pixels(self, points: Points) -> Points:
        x, y = points.reshape(-1, 2).T
        return np.column_stack([self._x.share(x) * _WIDTH, (1 - self._y.share(y)) * _HEIGHT])

    def _framed(self, image: Image.Image, left: int) -> None:
        self._page.paste(image, (left, _TOP))
        self._draw.rectangle(
            (left - 1, _TOP - 1, left + image.width, _TOP + _HEIGHT), None, "black"
        )

    def _scale(self, limits: Limits, label: str, edge: int, side: int) -> None:
        """An upright axis at `edge`, with its text to the right for a `side` of 1."""
        font, widest = _font(_TEXT), 0.0
        for value in limits.ticks():
            at, text = _TOP + round((1 - limits.share(value)) * _HEIGHT), _number(value)
            self._draw.line((edge, at, edge + side * _TICK, at), "black")
            anchor = "lm" if side > 0 else "rm"
            self._draw.text((edge + 2 * side * _TICK, at), text, "black", font, anchor)
            widest = max(widest, font.getlength(text))
        strip = Image.new("L", (_HEIGHT, 2 * _TEXT))
        ImageDraw.Draw(strip).text((_HEIGHT / 2, _TEXT), label, 255, font, "mm")
        left = round(edge + side * (widest + 2 * _TICK + _TEXT)) - _TEXT
        self._page.paste("black", (left, _TOP), strip.transpose(Image.Transpose.ROTATE_90))


def _number(value: float) -> str:
    return f"{value + 0.0:.6g}".replace("-", "−")


def _coloured(shares: Points) -> Image.Image:
    anchors = np.array([ImageColor.getrgb(f"#{each}") for each in _VIRIDIS.split()])
    places = np.linspace(0, 1, len(anchors))
    channels = [np.interp(shares, places, channel) for channel in anchors.T]
    return Image.fromarray(np.stack(channels, axis=-1).round().astype(np.uint8))


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's, as in the other pictures; or the system's, where that has taken its place."""
    package = importlib.util.find_spec("matplotlib")
    assert package and package.origin, "it is a dependency"
    own = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
    return ImageFont.truetype(own if own.is_file() else own.name, size)
