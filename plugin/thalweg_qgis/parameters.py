"""From a described parameter to QGIS's own, which gives its widget."""

from __future__ import annotations

from typing import Any

from qgis import core

from .description import Parameter

_SHAPES = {
    "points": core.QgsProcessing.TypeVectorPoint,
    "lines": core.QgsProcessing.TypeVectorLine,
    "polygons": core.QgsProcessing.TypeVectorPolygon,
    "table": core.QgsProcessing.TypeVector,
}
_PLAIN = {
    "raster": core.QgsProcessingParameterRasterLayer,
    "coordinates": core.QgsProcessingParameterPoint,
    "crs": core.QgsProcessingParameterCrs,
    "text": core.QgsProcessingParameterString,
}
_FILTERS = {"series": "CSV files (*.csv);;netCDF files (*.nc)", "file": "JSON files (*.json)"}
#: The kinds of inputs that take several rasters.
SEVERAL = "tiles", "layers", "series"


def _number(about: Parameter) -> Any:
    number = core.QgsProcessingParameterNumber
    kind = number.Integer if about.kind == "integer" else number.Double
    made = number(about.name, about.label, kind, about.default, not about.required)
    if about.least is not None:
        made.setMinimum(about.least)
    return made


def _input(about: Parameter) -> Any:
    names = about.name, about.label
    optional = not about.required
    if about.choices:
        return core.QgsProcessingParameterEnum(
            *names,
            options=list(about.choices),
            defaultValue=about.default,
            optional=about.default is None,
            usesStaticStrings=True,
        )
    if about.kind in ("number", "integer"):
        return _number(about)
    if about.kind == "flag":
        return core.QgsProcessingParameterBoolean(*names, bool(about.default))
    if about.kind == "field":
        return core.QgsProcessingParameterField(*names, None, about.parent, optional=optional)
    if about.kind == "folder":
        folder = core.QgsProcessingParameterFile.Folder
        return core.QgsProcessingParameterFile(*names, folder, optional=optional)
    if about.kind in SEVERAL:
        raster = core.QgsProcessing.TypeRaster
        return core.QgsProcessingParameterMultipleLayers(*names, raster, optional=optional)
    if about.shapes:
        types = [_SHAPES[shape] for shape in about.shapes]
        return core.QgsProcessingParameterFeatureSource(*names, types, optional=optional)
    return _PLAIN[about.kind](*names, defaultValue=about.default, optional=optional)


def _destination(about: Parameter) -> Any:
    names = about.name, about.label
    choice = {"optional": not about.required, "createByDefault": bool(about.default)}
    if about.kind == "raster":
        return core.QgsProcessingParameterRasterDestination(*names, **choice)
    if about.kind == "folder":
        return core.QgsProcessingParameterFolderDestination(*names, **choice)
    if about.kind in _FILTERS:
        return core.QgsProcessingParameterFileDestination(
            *names, _FILTERS[about.kind], **choice
        )
    return core.QgsProcessingParameterFeatureSink(*names, _SHAPES[about.kind], **choice)


def definition(about: Parameter, is_output: bool) -> Any:
    """The parameter of an input, or of the place where an output goes."""
    made = _destination(about) if is_output else _input(about)
    made.setHelp(about.help)
    if about.advanced:
        made.setFlags(made.flags() | core.QgsProcessingParameterDefinition.FlagAdvanced)
    return made


def content(about: Parameter) -> Any:
    """The output for a file in a run's folder."""
    if about.kind == "raster":
        return core.QgsProcessingOutputRasterLayer(about.name, about.label)
    if about.kind == "report":
        return core.QgsProcessingOutputHtml(about.name, about.label)
    return core.QgsProcessingOutputVectorLayer(about.name, about.label, _SHAPES[about.kind])


def plain(value: Any, context: Any) -> Any:
    """A parameter's value with any expression worked out; None if nothing is given."""
    if isinstance(value, core.QgsProperty):
        value = value.value(context.expressionContext())[0]
    is_null = type(value).__name__ == "QVariant" and value.isNull()
    is_empty = isinstance(value, (str, list)) and not value
    return None if is_null or is_empty else value
