"""From the values in a dialog to the command's arguments, for all but the outputs."""

from __future__ import annotations

import os
import re
from typing import Any

from qgis import core

from . import rasters, vectors
from .description import Algorithm, Parameter
from .errors import Failure
from .parameters import SEVERAL, plain
from .wording import quoted

#: The parameters that are about the plugin, or that go with another.
_APART = "load", "tiles"


def _word(name: str) -> str:
    """A layer's name, as that of a file or of a column."""
    return re.sub(r"[^\w-]+", "_", name).strip("_")[:60] or "layer"


def _each(value: Any) -> list[Any]:
    """The layers in a value. A model may give lists within a list."""
    if isinstance(value, list):
        return [one for part in value for one in _each(part)]
    return [] if value is None else [value]


class Inputs:
    """One run's inputs. The files that the command needs in their place go into `folder`."""

    def __init__(
        self, algorithm: Any, values: dict[str, Any], context: Any, feedback: Any, folder: str
    ) -> None:
        self._algorithm = algorithm
        self._about: Algorithm = algorithm.about
        self._values = values
        self._context = context
        self._feedback = feedback
        self._folder = folder
        self._count = 0
        #: What messages should say in place of each name that the command was given.
        self.names: dict[str, str] = {}
        #: The files behind the layers.
        self.files: list[str] = []
        self._main = next((name for name in self._about.main if self.has(name)), None)
        self._terrain = self._layers(self._main) + self._layers("tiles") if self._main else []
        self._assigned = self._assigned_crs()

    def has(self, name: str) -> bool:
        """Whether a parameter was given."""
        return plain(self._values.get(name), self._context) is not None

    def _get(self, kind: str, name: str) -> Any:
        return getattr(self._algorithm, f"parameterAs{kind}")(self._values, name, self._context)

    def _missing(self, name: str, value: Any) -> Failure:
        title = next(one.title for one in self._about.inputs if one.name == name)
        return Failure(f"{quoted(title)} cannot be opened: {value}")

    def _layers(self, name: str) -> list[Any]:
        """The rasters of a parameter. QGIS would pass over those that it cannot open."""
        value = plain(self._values.get(name), self._context)
        definition = self._algorithm.parameterDefinition(name)
        layers = []
        for one in _each(value):
            layer = core.QgsProcessingParameters.parameterAsRasterLayer(
                definition, {name: one}, self._context
            )
            if layer is None or not layer.isValid():
                raise self._missing(name, one if layer is None else layer.name())
            layers.append(layer)
        return layers

    def _assigned_crs(self) -> Any:
        """The main input's coordinate system, if that is not its file's; or else None."""
        if self.has("crs"):
            crs = self._get("Crs", "crs")
            if crs.isValid():
                return crs
            if not isinstance(self._values["crs"], core.QgsCoordinateReferenceSystem):
                raise self._missing("crs", self._values["crs"])
        is_changed = len(self._terrain) == 1 and rasters.has_own_crs(self._terrain[0])
        return self._terrain[0].crs() if is_changed else None

    def _crs(self) -> Any:
        """The coordinate system of the terrain, or of the folder that is asked."""
        if self._assigned is not None:
            return self._assigned
        if self._terrain:
            return self._terrain[0].crs()
        options = core.QgsRasterLayer.LayerOptions(False)
        options.skipCrsValidation = True
        stored = os.path.join(self._get("File", "folder"), "direction.tif")
        if self._about.main or not os.path.isfile(
            stored
        ):  # The command will say what is wrong.
            return core.QgsCoordinateReferenceSystem()
        return core.QgsRasterLayer(stored, "", "gdal", options).crs()

    def _stem(self, name: str) -> str:
        """A new path without an ending, for a layer of some name."""
        self._count += 1
        folder = os.path.join(self._folder, str(self._count))
        os.mkdir(folder)
        return os.path.join(folder, _word(name))

    def _raster(self, layer: Any, is_main: bool) -> str:
        is_crs_given = is_main and self._assigned is not None
        name = rasters.name_for(layer, self._stem(layer.name()), is_crs_given)
        self.names[name] = layer.name() if name.startswith(self._folder) else name
        self.files.append(rasters.file_of(layer))
        return name

    def _rasters(self, about: Parameter) -> list[str]:
        if about.name == self._main:
            tiles = {layer.source(): layer for layer in reversed(self._terrain)}
            return [self._raster(layer, True) for layer in reversed(list(tiles.values()))]
        layers = self._layers(about.name)
        names = [self._raster(layer, False) for layer in layers]
        if about.kind != "layers":
            return names
        words = [_word(layer.name()) for layer in layers]
        for word in (word for word in words if words.count(word) > 1):
            raise Failure(f"Two layers of {quoted(about.title)} are named {word}; rename one")
        return [f"{word}={name}" for word, name in zip(words, names)]

    def _shapes(self, about: Parameter) -> str:
        source = self._get("Source", about.name)
        if source is None:
            raise self._missing(about.name, self._values[about.name])
        fields = [
            self._get("String", one.name)
            for one in self._about.inputs
            if one.parent == about.name and self.has(one.name)
        ]
        path = self._stem(source.sourceName()) + ".gpkg"
        vectors.export(source, fields, self._crs(), path, self._context, self._feedback)
        self.names[path] = source.sourceName()
        value = self._values[about.name]
        value = (
            value.source
            if isinstance(value, core.QgsProcessingFeatureSourceDefinition)
            else value
        )
        layer = self._algorithm.parameterAsVectorLayer(
            {about.name: value}, about.name, self._context
        )
        if layer is not None:
            self.files.append(rasters.file_of(layer))
        return path

    def _setting(self, about: Parameter) -> list[str]:
        """Nothing if it has its default. The command checks it, where QGIS would round it."""
        value = plain(self._values[about.name], self._context)
        if about.kind == "integer" and isinstance(value, float) and value.is_integer():
            value = int(value)
        return [] if value == about.default else [str(value)]

    def _texts(self, about: Parameter) -> list[str]:
        """The values of a parameter that was given."""
        if about.kind in ("raster", *SEVERAL):
            return self._rasters(about)
        if about.shapes:
            return [self._shapes(about)]
        if about.kind == "coordinates":
            point = self._algorithm.parameterAsPoint(
                self._values, about.name, self._context, self._crs()
            )
            return [f"{point.x()!r},{point.y()!r}"]
        if about.kind == "folder":
            return [os.path.abspath(self._get("File", about.name))]
        return self._setting(about)

    def arguments(self) -> tuple[list[str], list[str]]:
        """The arguments that go by their places, and the options."""
        places: list[str] = []
        options: list[str] = []
        taken: dict[str, str] = {}
        for about in self._about.inputs:
            if about.name in _APART or about.kind == "crs" or not self.has(about.name):
                continue
            if about.kind == "flag":
                options += [about.flag] * self._get("Boolean", about.name)
            elif not about.flag:
                places += self._texts(about)
            elif taken.setdefault(about.flag, about.title) != about.title:
                raise Failure(
                    f"Give either {quoted(taken[about.flag])} or {quoted(about.title)}"
                )
            else:
                options += [f"{about.flag}={text}" for text in self._texts(about)]
        if self._assigned is not None:
            options.append(f"--crs={rasters.crs_text(self._assigned)}")
        return places, options
