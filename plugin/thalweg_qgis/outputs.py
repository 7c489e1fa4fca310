"""Where the command writes each output, and how that becomes what the user asked for."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from qgis import core

from . import loading
from .command import Event
from .description import Algorithm, Parameter
from .errors import Failure
from .inputs import Inputs
from .parameters import plain
from .wording import quoted

_SHAPES = "points", "lines", "polygons"
#: The ending of the command's own format for each kind.
_ENDINGS = {
    "raster": ".tif",
    "table": ".csv",
    "series": ".csv",
    "file": ".json",
    "folder": "",
    **dict.fromkeys(_SHAPES, ".gpkg"),
}
#: Such as `memory:` or `postgres:`, but not a drive on Windows.
_PROVIDER = re.compile(r"\w{2,}:")
_TYPES = {"integer": "Integer64", "real": "Real"}


class _Target(NamedTuple):
    about: Parameter
    #: Where the command writes it; and whether that is a temporary file of ours.
    path: str
    is_ours: bool
    #: Whether it is then copied to a destination that the command cannot write.
    is_copied: bool
    #: The project into which it is loaded, if any; and its name there.
    project: Any
    name: str


def _is_same(path: str, other: str) -> bool:
    if not (os.path.exists(path) and os.path.exists(other)):
        return False
    if os.stat(path).st_ino:  # Some drives on Windows number no files.
        return os.path.samefile(path, other)
    return Path(path).resolve() == Path(other).resolve()


def _declare_types(path: str, types: Iterable[str]) -> None:
    """Without this file beside a CSV table, QGIS takes all its columns for text."""
    with open(f"{path}t", "w", encoding="ascii") as file:
        file.write(",".join(_TYPES.get(kind, "String") for kind in types) + "\n")


class Outputs:
    """One run's outputs. Those that are only copied pass through `folder`."""

    def __init__(
        self, algorithm: Any, values: dict[str, Any], context: Any, feedback: Any, folder: str
    ) -> None:
        self._algorithm = algorithm
        self._about: Algorithm = algorithm.about
        self._values = values
        self._context = context
        self._feedback = feedback
        self._folder = folder
        self._targets: list[_Target] = []

    def _target(self, about: Parameter, inputs: Inputs) -> _Target | None:
        """None for an output that is skipped."""
        value = self._values.get(about.name)
        wish = value if isinstance(value, core.QgsProcessingOutputLayerDefinition) else None
        place = plain(value if wish is None else wish.sink, self._context)
        if place is None and not about.required:
            return None
        place = str(place or core.QgsProcessing.TEMPORARY_OUTPUT)
        project = None if wish is None else wish.destinationProject
        name = (wish is not None and wish.destinationName) or about.label
        file = "results" if about.kind == "folder" else about.name + _ENDINGS[about.kind]
        if place == core.QgsProcessing.TEMPORARY_OUTPUT:
            if about.parent and not inputs.has(about.parent) and about.default:
                needed = next(one for one in self._about.inputs if one.name == about.parent)
                self._feedback.pushInfo(
                    f"{quoted(about.title)} is skipped without {quoted(needed.title)}"
                )
                return None
            folder = tempfile.mkdtemp(dir=core.QgsProcessingUtils.tempFolder())
            return _Target(about, os.path.join(folder, file), True, False, project, name)
        is_appended = wish is not None and wish.useRemapping()
        if not is_appended and any(_is_same(place, one) for one in inputs.files):
            raise Failure(f"{place} is an input, so it cannot be an output")
        is_own_format = place.lower().endswith(_ENDINGS[about.kind]) and not _PROVIDER.match(
            place
        )
        if about.kind in (*_SHAPES, "table") and (is_appended or not is_own_format):
            return _Target(about, os.path.join(self._folder, file), True, True, project, name)
        if about.kind != "folder":  # In a model or a batch, nobody has made it.
            os.makedirs(os.path.dirname(os.path.abspath(place)), exist_ok=True)
        return _Target(about, os.path.abspath(place), False, False, project, name)

    def arguments(self, inputs: Inputs) -> tuple[list[str], list[str]]:
        """The arguments that go by their places, and the options."""
        targets = (self._target(about, inputs) for about in self._about.outputs)
        self._targets = [target for target in targets if target is not None]
        places = [one.path for one in self._targets if not one.about.flag]
        options = [f"{one.about.flag}={one.path}" for one in self._targets if one.about.flag]
        # The dialog has asked before it took a file that exists, but not so for a folder.
        return places, options + ["--overwrite"] * (not places)

    @property
    def names(self) -> dict[str, str]:
        """The paths that messages may have."""
        return {target.path: target.path for target in self._targets}

    def _copied(self, target: _Target, source: str) -> str:
        """Copy a layer to its destination, which QGIS loads if it should."""
        name = target.about.name
        layer = core.QgsVectorLayer(source, name, "ogr")
        sink, place = self._algorithm.parameterAsSink(
            self._values,
            name,
            self._context,
            layer.fields(),
            layer.wkbType(),
            layer.crs(),
            core.QgsFeatureSink.RegeneratePrimaryKey,
        )
        if sink is None or not layer.isValid():
            raise Failure(self._algorithm.invalidSinkError(self._values, name))
        if not (sink.addFeatures(layer.getFeatures()) and sink.flushBuffer()):
            raise Failure(f"Cannot write {place}: {sink.lastError()}")
        if target.about.kind in _SHAPES:
            style = loading.style_of(layer)
            loading.add_style(self._context, place, self._algorithm.id(), name, style)
        return place

    def _result(self, target: _Target, said: Event) -> str:
        about = target.about
        source = target.path
        if target.is_ours and "columns" in said:
            _declare_types(source, said["columns"].values())
        if [one.path for one in self._targets].count(source) > 1:
            source += f"|layername={said['layer']}"
        if target.is_copied:
            return self._copied(target, source)
        is_layer = about.kind not in ("file", "folder") and not source.lower().endswith(".nc")
        if target.project is not None and is_layer:
            name = target.name
            if name == about.label:
                name = about.layer
            loading.load(self._context, source, name, target.project, about.name, about.kind)
            loading.add_style(self._context, source, self._algorithm.id(), about.name)
        return source

    def _contents(self, folder: str, written: Iterable[str]) -> dict[str, str]:
        """The files and layers that a run has written into its folder."""
        project = self._context.project()
        is_loaded = self._algorithm.parameterAsBoolean(self._values, "load", self._context)
        results = {}
        for place, about in enumerate(
            one for one in self._about.contents if one.name in written
        ):
            source = os.path.join(folder, about.file)
            if about.kind in _SHAPES:
                source += f"|layername={about.name}"
            results[about.name] = source
            if is_loaded and project is not None and about.kind != "report":
                details = loading.load(
                    self._context, source, about.layer, project, about.name, about.kind, place
                )
                details.forceName = True
                if hasattr(details, "groupName"):  # From QGIS 3.32 on.
                    details.groupName = f"Thalweg {os.path.basename(folder)}"
                loading.add_style(self._context, source, self._algorithm.id(), about.name)
        return results

    def results(self, written: dict[str, Event]) -> dict[str, str]:
        """The algorithm's results, from what the command has said of each output."""
        results = {}
        for target in self._targets:
            name = target.about.name
            results[name] = self._result(target, written.get(name, {}))
            if target.about.kind == "folder":
                results.update(self._contents(target.path, written))
        return results
