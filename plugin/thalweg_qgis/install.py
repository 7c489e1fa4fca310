"""The algorithm "Install Thalweg"."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputString, QgsProcessingParameterFile

from . import pythons, settings
from .base import Base, Log
from .description import HOME, WHEELS
from .installation import Installer

_HELP = (
    "Installs the command that all of Thalweg's algorithms run. Do this once, and again after "
    "an update of this plugin or of QGIS.\n"
    "Thalweg itself comes with this plugin. The packages that it needs, such as NumPy and "
    "rasterio, are downloaded from the Python Package Index, and take about 600 MB.\n"
    "All goes into the folder thalweg of your QGIS profile. QGIS's own Python is not changed. "
    "If this fails or is cancelled, an earlier installation stays as it was."
)


class Install(Base):
    """Nothing is downloaded or installed but by this."""

    def createInstance(self) -> Install:
        return Install(self.whole)

    def name(self) -> str:
        return "install"

    def displayName(self) -> str:
        return "Install Thalweg"

    def shortHelpString(self) -> str:
        return _HELP

    def flags(self) -> Any:
        return super().flags() | self.FlagHideFromModeler

    def initAlgorithm(self, configuration: Any = None) -> None:
        label = "Python {}.{} or later, to install from".format(*pythons.LEAST)
        python = QgsProcessingParameterFile("python", label, optional=True)
        python.setHelp("Default: QGIS's own if that will do, or else another that is found.")
        self.addParameter(python)
        self.addOutput(QgsProcessingOutputString("installed", "The Python that has Thalweg"))

    def carry_out(self, values: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        named = self.parameterAsFile(values, "python", context) or settings.value(
            settings.PYTHON
        )
        programs = [named] if named else pythons.candidates()
        wheels = sorted(map(str, (HOME / WHEELS).glob("*.whl")))
        python, wheel = pythons.choose(programs, wheels, feedback.isCanceled)
        installer = Installer(settings.home(), self.needs, Log(feedback), feedback.isCanceled)
        installed = installer.install(python, wheel)
        feedback.pushInfo(f"Thalweg {self.whole.version} is installed in {settings.home()}")
        if setting := settings.value(settings.COMMAND):
            feedback.pushWarning(
                f"The algorithms still run {setting}. To use this installation, clear that in "
                "Options > Processing > Providers > Thalweg"
            )
        return {"installed": installed}
