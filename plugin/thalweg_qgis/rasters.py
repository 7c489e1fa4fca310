"""From a raster layer to a name under which the command reads what QGIS shows."""

from __future__ import annotations

import html
import math
import os
import re
from typing import Any

from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsProviderRegistry

from .errors import Failure
from .wording import quoted

_SAVE = "Save it as a GeoTIFF first, with Export > Save As"


def crs_text(crs: Any) -> str:
    """A coordinate system as another GDAL understands it."""
    if crs.authid().startswith("EPSG:"):
        return crs.authid()
    return crs.toWkt(QgsCoordinateReferenceSystem.WKT_PREFERRED)


def _refusal(layer: Any, reason: str) -> Failure:
    return Failure(f"Thalweg cannot read the layer {quoted(layer.name())}: {reason}. {_SAVE}")


def file_of(layer: Any) -> str:
    """The file behind a layer of any kind, or "" if it has none."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = parts.get("path") or ""
    return path if os.path.exists(path) else ""


def _source(layer: Any) -> str:
    """GDAL's name for it."""
    if layer.providerType() != "gdal":
        raise _refusal(layer, f"it comes from {layer.providerType()}, and not from a file")
    source = layer.source()
    if os.path.exists(source):
        return os.path.abspath(source)
    if re.search(r"\|\w+:|\bauthcfg=", source):
        raise _refusal(layer, "it is opened with options or a password")
    return source


def has_own_crs(layer: Any) -> bool:
    """Whether QGIS gives it another coordinate system than its file does."""
    return layer.crs().isValid() and layer.crs() != layer.dataProvider().crs()


def has_own_nulls(layer: Any) -> bool:
    """Whether QGIS takes other values for NoData than its file does."""
    provider = layer.dataProvider()
    return any(
        provider.userNoDataValues(band)
        or (provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band))
        for band in range(1, layer.bandCount() + 1)
    )


def _nulls(layer: Any, band: Any) -> list[float]:
    """The one or two stored values of a band that QGIS takes for NoData, or none."""
    provider = layer.dataProvider()
    number = band.GetBand()
    ranges = provider.userNoDataValues(number)
    if len(ranges) > 1 or any(one.min() != one.max() for one in ranges):
        raise _refusal(layer, "it has more than one additional NoData value")
    if ranges and (band.GetScale() not in (None, 1) or band.GetOffset()):
        raise _refusal(layer, "it is scaled, and has an additional NoData value")
    own = band.GetNoDataValue()
    is_used = own is not None and (provider.useSourceNoDataValue(number) or math.isnan(own))
    return [own] * is_used + [one.min() for one in ranges]


def _add_band(view: Any, source: str, band: Any, nulls: list[float]) -> None:
    """Cells that have a second value for NoData are passed over, and so keep the first."""
    view.AddBand(band.DataType)
    added = view.GetRasterBand(view.RasterCount)
    added.SetDescription(band.GetDescription())
    added.SetMetadata(band.GetMetadata())
    added.SetUnitType(band.GetUnitType())
    added.SetScale(band.GetScale() or 1)
    added.SetOffset(band.GetOffset() or 0)
    if nulls:
        added.SetNoDataValue(nulls[0])
    parts = f"<SourceFilename>{html.escape(source, False)}</SourceFilename>"
    parts += f"<SourceBand>{band.GetBand()}</SourceBand>"
    element = f"<SimpleSource>{parts}</SimpleSource>"
    if len(nulls) > 1:
        element = f"<ComplexSource>{parts}<NODATA>{nulls[1]!r}</NODATA></ComplexSource>"
    added.SetMetadataItem("source_0", element, "new_vrt_sources")


def _opened(layer: Any, source: str) -> Any:
    try:
        dataset = gdal.Open(source)
    except RuntimeError:  # Another plugin may have turned GDAL's exceptions on.
        dataset = None
    if dataset is None:
        raise _refusal(layer, "GDAL does not open it")
    return dataset


def _write_view(layer: Any, source: str, path: str) -> None:
    """A VRT with the layer's coordinate system and NoData. No cells are copied."""
    dataset = _opened(layer, source)
    place = dataset.GetGeoTransform(can_return_null=True)
    if place is None:
        raise _refusal(layer, "it is changed in QGIS, and has no regular grid")
    size = dataset.RasterXSize, dataset.RasterYSize
    view = gdal.GetDriverByName("VRT").Create(path, *size, 0)
    view.SetGeoTransform(place)
    view.SetMetadata(dataset.GetMetadata())
    if has_own_crs(layer):
        view.SetProjection(layer.crs().toWkt(QgsCoordinateReferenceSystem.WKT_PREFERRED_GDAL))
    else:
        view.SetProjection(dataset.GetProjection())
    for number in range(1, dataset.RasterCount + 1):
        band = dataset.GetRasterBand(number)
        if band.GetMaskFlags() & gdal.GMF_PER_DATASET:
            raise _refusal(layer, "it is changed in QGIS, and has a mask")
        _add_band(view, source, band, _nulls(layer, band))
    view.FlushCache()


def _copy(layer: Any, source: str, path: str) -> None:
    """What is in QGIS's memory is out of the command's sight."""
    options = ["TILED=YES", "BIGTIFF=IF_SAFER"]
    if not gdal.GetDriverByName("GTiff").CreateCopy(
        path, _opened(layer, source), options=options
    ):
        raise _refusal(layer, f"it could not be copied to {path}")


def name_for(layer: Any, stem: str, is_crs_given: bool) -> str:
    """What to tell the command. Any file that this needs is `stem` with an ending.

    If its coordinate system `is_crs_given` in another way, that needs no file.
    """
    source = _source(layer)
    if "/vsimem/" in source:
        _copy(layer, source, f"{stem}.tif")
        source = f"{stem}.tif"
    if has_own_nulls(layer) or (has_own_crs(layer) and not is_crs_given):
        _write_view(layer, source, f"{stem}.vrt")
        source = f"{stem}.vrt"
    return source
