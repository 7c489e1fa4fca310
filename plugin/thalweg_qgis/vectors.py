"""From a source of features to a GeoPackage that the command reads.

Every source is copied, since only QGIS knows its selection, its filter, its unsaved edits, its
joined fields and the way from its coordinate system to the terrain's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis import core

from .errors import Cancelled, Failure
from .wording import quoted


def _fields(source: Any, names: Sequence[str]) -> tuple[Any, list[int]]:
    """Some of a source's fields, and their places in it."""
    fields = core.QgsFields()
    places: list[int] = []
    for name in names:
        place = source.fields().lookupField(name)
        if place < 0:
            raise Failure(f"The layer {quoted(source.sourceName())} has no field {name}")
        field = core.QgsField(source.fields().at(place))
        field.setName(name)  # It may have been found by its alias.
        if fields.append(field):
            places.append(place)
    return fields, places


def _writer(path: str, fields: Any, shape: Any, crs: Any, context: Any) -> Any:
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerName = "features"
    # A field "fid" must stay a plain one, or it would change the order of the features.
    options.layerOptions = [
        "FID=thalweg_row",
        "GEOMETRY_NAME=thalweg_shape",
        "SPATIAL_INDEX=NO",
    ]
    writer = core.QgsVectorFileWriter.create(
        path, fields, shape, crs, context.transformContext(), options
    )
    if writer.hasError():
        raise Failure(f"Cannot write {path}: {writer.errorMessage()}")
    return writer


def export(
    source: Any, names: Sequence[str], crs: Any, path: str, context: Any, feedback: Any
) -> None:
    """Write a source's shapes in the terrain's `crs`, with the fields of some `names`."""
    layer = f"The layer {quoted(source.sourceName())}"
    if source.wkbType() == core.QgsWkbTypes.NoGeometry:
        raise Failure(f"{layer} has no shapes. Add a table of points as a delimited text layer")
    if not (crs.isValid() and source.sourceCrs().isValid()):
        crs = source.sourceCrs()  # The command warns of this.
    transform = core.QgsCoordinateTransform(source.sourceCrs(), crs, context.transformContext())
    if crs != source.sourceCrs() and not transform.isValid():
        raise Failure(f"{layer} cannot be brought into the terrain's coordinate system")
    fields, places = _fields(source, names)
    writer = _writer(path, fields, source.wkbType(), crs, context)
    unchecked = core.QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks
    count = lost = 0
    try:
        for feature in source.getFeatures(core.QgsFeatureRequest(), unchecked):
            if feedback.isCanceled():
                raise Cancelled
            copy = core.QgsFeature(fields)
            copy.setAttributes([feature[place] for place in places])
            shape = feature.geometry()
            try:
                shape.transform(transform)
                copy.setGeometry(shape)
            except core.QgsCsException:
                lost += 1
            if not writer.addFeature(copy):
                raise Failure(f"{layer} cannot be copied: {writer.errorMessage()}")
            count += 1
    finally:
        del writer  # This closes the file.
    if not count:
        raise Failure(f"{layer} has no features, or none that are selected")
    if lost:
        feedback.pushWarning(
            f"{layer} has features with no place in the terrain's coordinate system: {lost}"
        )
