"""Styles that QGIS finds by itself: a `.qml` beside a raster, and a table in a GeoPackage."""

import colorsys
import contextlib
import html
import sqlite3
from collections.abc import Iterable, Mapping

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.files.ownership import STYLES, STYLES_OWNER
from thalweg.files.sql import quoted
from thalweg.native.types import Array
from thalweg.transfer.destination import why_unwritable
from thalweg.transfer.png import colours_at
from thalweg.transfer.style import TERRAIN, Colour, Ramp, Style, direction_style, ramp_of

_START = "<!DOCTYPE qgis>\n<!-- Written by Thalweg. -->\n"
#: The colours of a run's rasters, but for directions. "water" is one colour for all numbers.
_COLOURS = {
    "conditioned": "elevation",
    "accumulation": "flow",
    "link": "water",
    "catchment": "random",
    "hand": "height",
    "depth": "depth",
    "onset": "onset",
    "basin": "random",
    "sinks": "water",
}
#: The most stops in a ramp of unlike colours.
_MOST_STOPS = 255
_WATER = 20, 90, 200
_CLEAR = "0,0,0,0"
_LINKS = "Stream links"
#: By the title of each other layer: the kind of its symbol, and its properties.
_SYMBOLS = {
    "Catchments of links": (
        "fill",
        {"color": _CLEAR, "outline_color": "90,80,70,130", "outline_width": 0.1},
    ),
    "Basins of outlets": (
        "fill",
        {"color": "235,120,30,45", "outline_color": "200,80,10,255", "outline_width": 0.6},
    ),
    "Ponds": (
        "fill",
        {"color": "60,150,220,170", "outline_color": "20,70,170,255", "outline_width": 0.1},
    ),
    "Longest flow paths": ("line", {"line_color": "190,30,110,255", "line_width": 0.5}),
    "Pfafstetter units": (
        "fill",
        {"color": _CLEAR, "outline_color": "60,50,40,255", "outline_width": 0.2},
    ),
    "Flow paths": ("line", {"line_color": "190,30,110,255", "line_width": 0.7}),
    "Outlets": (
        "marker",
        {"color": "200,80,10,255", "outline_color": "255,255,255,255", "size": 3},
    ),
}
_COLUMNS = """id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now'))"""


def _document(body: str) -> str:
    return f'{_START}<qgis version="3.22.0" styleCategories="Symbology">\n{body}\n</qgis>\n'


def is_ours(path: str) -> bool:
    """Whether we wrote a style's file. QGIS leaves our mark out when a user saves one."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(_START)) == _START.encode()
    return False


def _hex(colour: Iterable[float]) -> str:
    return "#" + bytes(map(round, colour)).hex()


def _unlike_colours(greatest: float) -> Ramp:
    """Hues that jump from each stop to the next, for numbers that are only names."""
    ramp: Ramp = []
    for i, value in enumerate(
        np.linspace(1, max(2, greatest), int(min(max(2, greatest), _MOST_STOPS)))
    ):
        red, green, blue = colorsys.hls_to_rgb(i * 0.382 % 1, 0.55 + 0.1 * (i % 3), 0.6)
        ramp.append((float(value), (int(255 * red), int(255 * green), int(255 * blue))))
    return ramp


def _ramp(colours: str | Ramp, known: Array) -> Ramp:
    """A style's `colours`, over the range of some cells that are not NULL."""
    low, high = (float(known.min()), float(known.max())) if known.size else (0, 1)
    if colours == "random":
        return _unlike_colours(high)
    if colours == "water":
        return [(1, _WATER), (max(2, high), _WATER)]
    high = high if high > low else low + 1
    if colours == "elevation":
        return [(low + part * (high - low), colour) for part, colour in TERRAIN]
    if colours == "flow":  # The sample has the greatest of many cells.
        low = min(low, high / 1e5)
    if not isinstance(colours, str):
        return list(dict(colours).items())  # QGIS takes each value once.
    return ramp_of(colours, 0 if colours in ("height", "depth") else low, high)


def _of_classes(colours: Ramp, labels: Mapping[int, str]) -> str:
    entries = "".join(
        f'<paletteEntry value="{value}" color="{_hex(colour)}" alpha="255" '
        f'label="{html.escape(labels[int(value)])}"/>\n'
        for value, colour in colours
    )
    return _document(
        '<pipe><rasterrenderer type="paletted" band="1" opacity="1">\n'
        f"<colorPalette>\n{entries}</colorPalette></rasterrenderer></pipe>"
    )


def of_map(style: Style, known: Array) -> str:
    """A raster's `style` as QGIS takes it. `known` is a sample of its cells, without NULL."""
    colours = style.colours
    if not isinstance(colours, str) and style.format:
        return _of_classes(colours, style.labels)
    if not isinstance(colours, str) and len(colours) == 1:
        return _of_classes(colours, {int(colours[0][0]): style.title})
    ramp = _ramp(colours, known)
    items = "".join(
        f'<item value="{value:.17g}" color="{_hex(colour)}" label="{value:.4g}" '
        f'alpha="{0 if colours == "depth" and value == 0 else 255}"/>\n'
        for value, colour in ramp
    )
    low, high = f"{ramp[0][0]:.17g}", f"{ramp[-1][0]:.17g}"
    return _document(
        '<pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" '
        f'classificationMin="{low}" classificationMax="{high}">\n'
        '<rastershader><colorrampshader colorRampType="INTERPOLATED" clip="0" '
        f'minimumValue="{low}" maximumValue="{high}">\n'
        f"{items}</colorrampshader></rastershader></rasterrenderer></pipe>"
    )


def of_raster(name: str, sample: Array, format: str) -> str:
    """The style of one of a run's rasters. Directions are in a `format`."""
    style = direction_style(format) if name == "direction" else Style(name, "", _COLOURS[name])
    is_known = np.isfinite(sample) if sample.dtype.kind == "f" else sample > 0
    return of_map(style, sample[is_known])


def _symbol(name: int, kind: str, properties: dict[str, object]) -> str:
    options = "".join(
        f'<Option type="QString" name="{key}" value="{value}"/>'
        for key, value in properties.items()
    )
    return (
        f'<symbol type="{kind}" name="{name}" alpha="1"><layer class="Simple{kind.title()}" '
        f'enabled="1"><Option type="Map">{options}</Option></layer></symbol>\n'
    )


def _river(colour: Colour, width: float) -> dict[str, object]:
    line_color = ",".join(str(round(part)) for part in (*colour, 255))
    return {"line_color": line_color, "line_width": f"{width:.2f}", "capstyle": "round"}


def _of_layer(title: str, highest: int) -> str:
    """Streams grow darker and wider with their order, up to the `highest`."""
    if title != _LINKS:
        symbol = _symbol(0, *_SYMBOLS[title])
        return _document(
            f'<renderer-v2 type="singleSymbol"><symbols>\n{symbol}</symbols></renderer-v2>'
        )
    orders = np.arange(1, max(2, highest) + 1)
    colours = colours_at(ramp_of("order", 1, orders[-1]), orders)
    categories = "".join(
        f'<category value="{n}" symbol="{n}" label="Order {n}" render="true"/>\n'
        for n in orders
    )
    symbols = "".join(
        _symbol(n, "line", _river(colour, 0.15 + (n / orders[-1]) ** 2))
        for n, colour in zip(orders.tolist(), colours, strict=True)
    )
    return _document(
        '<renderer-v2 type="categorizedSymbol" attr="strahler">\n'
        f"<categories>\n{categories}</categories><symbols>\n{symbols}</symbols></renderer-v2>"
    )


def _highest_order(database: sqlite3.Connection, layer: str) -> int:
    return database.execute(f"SELECT max(strahler) FROM {quoted(layer)}").fetchone()[0] or 0


def add_to_network(label: str, path: str, highest: int | None = None) -> dict[str, str]:
    """Style the layers of a GeoPackage of ours, and return their names by their titles.

    `highest` is the streams' highest order, if that is known.
    """
    entry = f"""INSERT INTO {STYLES} (f_table_catalog, f_table_schema, f_table_name,
        f_geometry_column, styleName, styleQML, useAsDefault, owner)
        VALUES ('', '', ?, ?, ?, ?, 1, ?)"""
    listing = """INSERT INTO gpkg_contents (table_name, data_type, identifier, description)
        VALUES (?, 'attributes', ?, ?)"""
    try:
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")
            database.execute(f"CREATE TABLE {STYLES} ({_COLUMNS})")
            titles = dict(database.execute("SELECT table_name, description FROM gpkg_contents"))
            layers = database.execute(
                "SELECT table_name, column_name FROM gpkg_geometry_columns"
            )
            for name, geometry in layers.fetchall():
                title = titles[name]
                if title == _LINKS and highest is None:
                    highest = _highest_order(database, name)
                if title == _LINKS or title in _SYMBOLS:
                    style = _of_layer(title, highest or 0)
                    database.execute(entry, (name, geometry, STYLES_OWNER, style, STYLES_OWNER))
            database.execute(listing, (STYLES, STYLES, STYLES_OWNER))
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise ThalwegError(f"Cannot write {label}: {why_unwritable(path) or error}") from None
    return {title: name for name, title in titles.items()}
