"""Each module's dialog, in GRASS's own GUI on a virtual screen."""

import json
import os
from pathlib import Path

import pytest

from benchmarks import terrains


@pytest.mark.parametrize(
    ("module", "output"),
    [
        ("r.terraflow.py", "accumulation"),
        ("r.pflood", "breached"),
        ("r.emflow", "accumulation"),
        ("r.pfafstetter", "output"),
        ("r.thalweg.streams", "hand"),
        ("r.thalweg.basins", "basin"),
        ("r.thalweg.condition", "output"),
    ],
)
def test_a_run_from_the_dialog(grass, tmp_path, module, output):
    name = terrains.load(grass, "lidar", (3000, 3000))
    grass.env |= {"HOME": str(tmp_path), "NO_AT_BRIDGE": "1"}
    screen = [
        "timeout",
        "40",
        "xvfb-run",
        "-a",
        "-s",
        "-screen 0 800x640x24 -noreset -nolisten tcp",
    ]
    driver = ["/usr/bin/python3", Path(__file__).with_name("dialog_driver.py")]
    pictures = os.environ.get("THALWEG_SCREENSHOTS", "-")
    options = {"elevation": name, "nprocs": 1, output: "made"}  # Slow enough to watch.
    options |= {"threshold": 100} if "streams" in module else {}
    options |= {"max_length": 100} if "condition" in module else {}
    done = grass.run(*screen, *driver, pictures, module, **options)
    seen = json.loads(done.stdout.splitlines()[-1])
    assert set(seen["tabs"]) >= {"Inputs", "Outputs", "Settings", "Resources"}
    assert {seen["pickers"][key] for key in ("elevation", "depression", output)} == {"Select"}
    assert len({value for value in seen["progress"] if 0 < value < 100}) > 2
    assert "ERROR" not in seen["said"]
    assert "cell/made" in grass.maps()
