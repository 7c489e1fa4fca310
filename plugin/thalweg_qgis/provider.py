"""What QGIS loads: the plugin, and its entry in the toolbox."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider

from . import description, settings
from .algorithm import Subcommand
from .base import icon
from .install import Install


class Provider(QgsProcessingProvider):
    """The algorithms are there whether or not the command is installed."""

    def id(self) -> str:
        return "thalweg"

    def name(self) -> str:
        return "Thalweg"

    def icon(self) -> Any:
        return icon()

    def svgIconPath(self) -> str:
        return str(description.HOME / "icon.svg")

    def versionInfo(self) -> str:
        return description.load().version

    def load(self) -> bool:
        settings.add(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.remove()

    def loadAlgorithms(self) -> None:
        whole = description.load()
        self.addAlgorithm(Install(whole))
        for about in whole.algorithms:
            self.addAlgorithm(Subcommand(whole, about))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportsNonFileBasedOutput(self) -> bool:
        return True


class Plugin:
    """The desktop calls `initGui`, and `qgis_process` calls `initProcessing`."""

    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("thalweg")
            self._provider = None
