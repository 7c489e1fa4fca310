"""The manuals' examples run, and the docs hold together."""

import csv
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg
from filing import load
from thalweg.jobs.modules import NAMES
from tools import manuals, scripts
from tools.demo import demo
from tools.install import CHECKOUT
from tools.samples import load_jacksboro, save_jacksboro

PAGES = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md"), *manuals.SOURCES]


@pytest.mark.parametrize("source", manuals.SOURCES, ids=lambda path: path.name)
def test_html_is_made_from_the_markdown(source):
    assert source.with_suffix(".html").read_text() == manuals.as_html(source)


@pytest.mark.parametrize("source", manuals.SOURCES[1:], ids=lambda path: path.name)
def test_examples_run(latlon, source):
    load_jacksboro(latlon)
    examples = manuals.examples(source)
    assert len(examples) > 1
    for example in examples:
        before = latlon.maps()
        latlon.run("bash", "-ec", example)
        assert latlon.maps().keys() > before.keys()
    if "pfafstetter" in source.name:
        codes, chosen = latlon.get("gauged"), ~np.isnan(latlon.get("upstream"))
        above = [
            c for c in np.unique(codes[codes > 0]) if c == 453 or thalweg.is_upstream(c, 453)
        ]
        assert 453 in above
        assert (np.isin(codes, above) == chosen).all()


def test_scripts_are_made_from_the_jobs():
    derived = scripts.derived()
    assert len(derived) > 3 * len(NAMES)
    assert {path: path.read_text() for path in derived} == derived


@pytest.mark.parametrize("checked", "01")
def test_the_stage_of_the_architecture_page(tmp_path, checked):
    page = CHECKOUT / "docs/architecture.md"
    [program] = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    (tmp_path / "descent.py").write_text(program)
    env = os.environ | {"PYTHONPATH": str(CHECKOUT / "lib"), "THALWEG_CHECK": checked}
    env["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), env["PATH"]])
    said = subprocess.check_output(
        manuals.examples(page)[0], shell=True, cwd=tmp_path, env=env, text=True
    )
    slopes = np.array(re.findall(r"\d\.\d*", said), float).reshape(3, 3)
    assert slopes[1, 1] == 4
    assert slopes[2, 1] == 0


def test_the_api_page_runs_and_names_everything(tmp_path):
    text = (CHECKOUT / "docs/python.md").read_text()
    program = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    path = f"import sys; sys.path.insert(0, {str(CHECKOUT / 'lib')!r})\n"
    subprocess.run([sys.executable, "-c", path + program], cwd=tmp_path, check=True)
    assert [name for name in thalweg.__all__ if name not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_demo_on_its_own_dem_and_on_a_file(latlon, tmp_path):
    load_jacksboro(latlon)
    latlon.run("r.out.gdal", "-c", input="elevation", output=tmp_path / "my dem.tif")
    for dem in (None, str(tmp_path / "my dem.tif")):
        demo(tmp_path / "demo", dem)
        assert (tmp_path / "demo/demo.png").stat().st_size > 50_000
        maps = {path.name for path in (tmp_path / "demo/project/PERMANENT/cell").iterdir()}
        assert maps >= {"accumulation", "depth", "stream", "codes"}


def in_a_shell(page, grass, folder):
    """Run a page's examples."""
    start = f'set -e; cd "{folder}"\n'
    start += f'thalweg() {{ PYTHONPATH="{CHECKOUT}/lib" python -m thalweg "$@"; }}\n'
    return grass.run("bash", "-c", start + "".join(manuals.examples(CHECKOUT / page))).stdout


def test_the_examples_of_the_command(latlon, folder):
    save_jacksboro(folder / "dem.tif")
    in_a_shell("docs/command.md", latlon, folder)
    assert {"units.gpkg", "basin.tif", "results"} < set(os.listdir())


def test_the_tutorial_gives_the_same_in_grass_and_from_files(latlon, folder):
    said = in_a_shell("docs/tutorial.md", latlon, folder)
    [row] = csv.DictReader((folder / "results/gauges.csv").read_text().splitlines())
    assert (row["id"], row["status"]) == ("0341", "ok")
    assert row["incomplete"] == "1"
    assert float(row["up_area"]) == pytest.approx(290e6, rel=0.02)
    assert float(re.search(r"0341\|([\d.]+)", said)[1]) == pytest.approx(float(row["up_area"]))
    assert_array_equal(load("flood.tif"), latlon.get("flood"))
    assert 0.01 < (latlon.get("flood") > 0).mean() < 0.2
