"""Running the cookbook's recipes, and drawing the map that each saves."""

import contextlib
import re
from pathlib import Path

import numpy as np
import rasterio
from matplotlib import colors, figure
from PIL import Image

from tools.install import CHECKOUT
from tools.samples import jacksboro, save_jacksboro

PAGE = CHECKOUT / "docs/cookbook.md"
#: The colours of each map, if not the usual ones, and those on a logarithmic scale.
_COLOURS = {"depth": "Blues", "discharge": "winter_r", "nitrogen": "autumn_r", "chi": "turbo"}
_LOGARITHMIC = ("discharge",)


def programs(page: Path) -> list[str]:
    """The Python examples of a page."""
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


def run(folder: Path) -> None:
    """Run each recipe alone, after the page's imports."""
    imports, *recipes = programs(PAGE)
    with contextlib.chdir(folder):
        save_jacksboro("dem.tif")
        for recipe in recipes:
            exec(imports + recipe, {})


def draw(folder: Path) -> None:
    """Make the page's pictures, from the maps in the folder of a `run`."""
    shade = colors.LightSource().hillshade(jacksboro(), dx=75, dy=92)
    for title, name in re.findall(r"!\[(.*?)\]\(cookbook/(\w+)\.png\)", PAGE.read_text()):
        with rasterio.open(folder / f"{name}.tif") as file:
            cells = file.read(1)
        low, high = np.nanpercentile(cells, [1, 99])
        scale = (colors.LogNorm if name in _LOGARITHMIC else colors.Normalize)(low, high)
        picture = figure.Figure((6.2, 5.4), layout="constrained")
        axes = picture.add_subplot()
        axes.set_axis_off()
        axes.set_title(title, fontsize=9)
        axes.imshow(shade, "gray", vmin=-1.2, vmax=1, aspect=92 / 75)
        shown = axes.imshow(
            cells, _COLOURS.get(name, "viridis"), scale, aspect=92 / 75, interpolation="nearest"
        )
        picture.colorbar(shown, shrink=0.7)
        picture.savefig(folder / "picture.png", dpi=90)
        with Image.open(folder / "picture.png") as image:
            image.convert("RGB").quantize(256).save(PAGE.with_suffix("") / f"{name}.png")
