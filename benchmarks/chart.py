"""The chart of the suite `peers`."""

from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks.bench import REAL, Row


def draw(rows: list[Row], path: Path) -> None:
    """A bar for each command, on each terrain."""
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), sharex=True, sharey=True)
    for name, axes in zip(REAL, panels, strict=True):
        mine = [row for row in rows if row["terrain"] == name]
        colours = ["#a0a0a0" if "times ours" in row else "#1f6fb5" for row in mine]
        bars = axes.barh([r["command"] for r in mine], [r["s"] for r in mine], color=colours)
        axes.bar_label(bars, fmt="%.1f", padding=3)
        axes.set(title=name, xlabel="seconds for 25 million cells")
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.15)
    panels[0].invert_yaxis()
    figure.tight_layout()
    figure.savefig(path, dpi=100)
