"""Pictures of maps, drawn by GRASS in the colours that the modules give them."""

import shlex
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from tools.session import Session


def draw(grass: Session, path: Path, panels: dict[str, list[str]], width: int = 420) -> None:
    """Save titled panels side by side; each is a list of display commands."""
    now = grass.pairs("g.region", "-g")
    shape = (float(now["n"]) - float(now["s"])) / (float(now["e"]) - float(now["w"]))
    height, frame = round(width * shape), grass.path / "frame.png"
    size = {"GRASS_RENDER_WIDTH": str(width), "GRASS_RENDER_HEIGHT": str(height)}
    grass.env |= {"GRASS_RENDER_IMMEDIATE": "png", "GRASS_RENDER_FILE_READ": "TRUE", **size}
    grass.env["GRASS_RENDER_FILE"] = str(frame)
    gap, heading = 10, 26
    inches = (len(panels) * (width + gap) - gap) / 100, (height + heading) / 100
    figure = plt.figure(figsize=inches, dpi=100)
    for place, (title, commands) in enumerate(panels.items()):
        frame.unlink(missing_ok=True)
        for command in commands:
            grass.run(*shlex.split(command))
        left = place * (width + gap)
        figure.figimage(plt.imread(frame), left, 0)
        figure.text(left + width / 2, height + 8, title, ha="center", transform=None)
    figure.savefig(path, dpi=100)
    plt.close(figure)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path)


def shaded(grass: Session, elevation: str) -> str:
    """Make the map `relief`, and return the command that draws it."""
    grass.run("r.relief", "--o", input=elevation, output="relief", zscale=1.5)
    grass.run("r.colors", map="relief", color="grey")
    return "d.rast relief"
