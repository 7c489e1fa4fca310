"""Colouring an overview, as PNG images with legends."""

import base64
from dataclasses import dataclass

import numpy as np

from thalweg.files.overview import Picture
from thalweg.native.types import Array
from thalweg.transfer.png import colours_at, png
from thalweg.transfer.style import Ramp, ramp_of

#: An image has a palette of so many colours, each in so many shades; the last entry is NULL.
_COLOURS, _SHADES = 17, 15
_GROUND = (244, 241, 232)


@dataclass(frozen=True)
class Figure:
    """An image as a URL, and its colours with their meanings."""

    title: str
    url: str
    legend: Ramp


def relief(z: Array, height: float, width: float) -> Array:
    """Light from the north-west, from 0 to 1; it is stretched so that any terrain shows."""
    padded = np.pad(z, 1, "edge")
    south = (padded[2:, 1:-1] - padded[:-2, 1:-1]) / np.float32(height)
    rise = np.nan_to_num(south + (padded[1:-1, 2:] - padded[1:-1, :-2]) / np.float32(width))
    return 0.6 + 0.4 * np.tanh(rise / (2 * rise.std() or 1))


def _image(classes: Array, colours: Array, light: Array, null: Array) -> str:
    """Class 0 is bare ground; pixels with no `light` are drawn in their full colour."""
    shades = np.rint(np.nan_to_num(light, nan=1) * (_SHADES - 1)).astype(np.uint8)
    indices = np.where(
        null, np.uint8(255), classes.astype(np.uint8) * np.uint8(_SHADES) + shades
    )
    table = np.vstack([_GROUND, colours])[:, None] * np.linspace(0.35, 1, _SHADES)[:, None]
    palette = np.full((256, 3), 255, np.uint8)
    palette[: table.size // 3] = table.reshape(-1, 3)
    return "data:image/png;base64," + base64.b64encode(png(indices, palette)).decode()


def _legend(values: Array, colours: Array) -> Ramp:
    return [
        (v, (int(r), int(g), int(b)))
        for v, (r, g, b) in zip(values.tolist(), colours, strict=True)
    ]


def streams(picture: Picture, light: Array) -> Figure:
    """Streams over shaded relief; the highest orders are drawn wider."""
    orders = np.minimum(picture.order, _COLOURS - 1)
    values = np.arange(1, orders.max() + 1)
    wide = orders * (orders > max(2, int(orders.max()) - 3))
    orders[1:], orders[:, 1:] = (
        np.maximum(orders[1:], wide[:-1]),
        np.maximum(orders[:, 1:], wide[:, :-1]),
    )
    colours = colours_at(ramp_of("order", 1, max(2, len(values))), values)
    url = _image(orders, colours, np.where(orders, np.nan, light), np.isnan(picture.z))
    return Figure("Streams by Strahler order", url, _legend(values, colours))


def _steps(top: float, count: int) -> Array:
    """The last few of 1, 2, 5, 10 and so on that are not above a value."""
    series = np.outer(10.0 ** np.arange(-9, 12), [1, 2, 5]).ravel()
    return series[series <= max(top, 1e-6)][-count:]


def hand(picture: Picture, light: Array) -> Figure:
    """Classes of height above the nearest drainage."""
    known = picture.hand[::3, ::3][picture.hand[::3, ::3] > 0]
    values = np.r_[0, _steps(np.percentile(known, 90) if known.size else 1, 6)]
    colours = colours_at(ramp_of("height", 0, 1), np.linspace(0, 1, len(values)) ** 3)
    classes = np.where(
        np.isnan(picture.hand), 0, np.searchsorted(values, picture.hand, "right")
    )
    url = _image(classes, colours, 0.4 + 0.6 * light, np.isnan(picture.z))
    return Figure("Height above the nearest drainage, from", url, _legend(values, colours))


def change(picture: Picture, light: Array) -> Figure:
    """The larger of each pixel's deepest cut and deepest fill."""
    depths = np.maximum(picture.cut, picture.fill)
    steps = _steps(float(depths.max()) or 1, 5)
    ranks = np.searchsorted(steps, depths, "right")
    classes = np.where(
        ranks, len(steps) + np.where(picture.cut > picture.fill, 1 - ranks, ranks), 0
    )
    parts = np.linspace(0.02, 1, len(steps))
    colours = colours_at(ramp_of("change", -1, 1), np.r_[-parts[::-1], parts])
    url = _image(
        classes, colours, np.where(ranks, np.nan, 0.4 + 0.6 * light), np.isnan(picture.z)
    )
    return Figure(
        "Cuts (red) and fills (blue), from", url, _legend(np.r_[-steps[::-1], steps], colours)
    )
