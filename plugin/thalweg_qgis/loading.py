"""Putting results on the map with their styles, which Processing does not load by itself."""

from __future__ import annotations

from typing import Any

from processing.gui.RenderingStyles import RenderingStyles
from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
)
from qgis.PyQt import sip
from qgis.PyQt.QtXml import QDomDocument

#: Which layers lie on top.
_HEIGHTS = {"raster": 100, "polygons": 200, "lines": 300, "points": 400}
#: QGIS would forget a styler's Python half before it calls it.
_stylers: list[_Styler] = []


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if self._style:
            document = QDomDocument()
            document.setContent(self._style)
            layer.importNamedStyle(document, QgsMapLayer.Symbology)
        else:
            layer.reload()  # It may show a file that was overwritten.
            layer.loadDefaultStyle()
        layer.triggerRepaint()


def style_of(layer: Any) -> str:
    """A layer's symbols, for a copy of it."""
    document = QDomDocument()
    layer.exportNamedStyle(document, categories=QgsMapLayer.Symbology)
    return document.toString()


def load(
    context: Any, source: str, name: str, project: Any, output: str, kind: str, place: int = 0
) -> Any:
    """Have a layer of some kind added to a project once all is done; return its details.

    Of those of one kind, the first in `place` lies on top.
    """
    details = QgsProcessingContext.LayerDetails(name, project, output)
    if hasattr(details, "layerSortKey"):  # From QGIS 3.32 on.
        details.layerSortKey = _HEIGHTS.get(kind, 50) - place
    context.addLayerToLoadOnCompletion(source, details)
    return context.layerToLoadOnCompletionDetails(source)


def add_style(context: Any, source: str, algorithm: str, output: str, style: str = "") -> None:
    """If a layer is to be loaded, give it a `style`, or else that of its file.

    A style that the user has chosen for the output, in the toolbox, is left alone.
    """
    if context.willLoadLayerOnCompletion(source) and not RenderingStyles.getStyle(
        algorithm, output
    ):
        _stylers[:] = [
            *(one for one in _stylers if not sip.isdeleted(one)),
            styler := _Styler(style),
        ]
        context.layerToLoadOnCompletionDetails(source).setPostProcessor(styler)
