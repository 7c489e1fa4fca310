"""What all of the provider's algorithms share: their icon, their log and their errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException
from qgis.PyQt.QtGui import QIcon

from .command import Event, Needs
from .description import HOME, Description
from .errors import Failure


def icon() -> Any:
    """A river and its tributaries."""
    return QIcon(str(HOME / "icon.svg"))


class Log:
    """Shows the command's events. QGIS escapes all text but that above the progress bar."""

    def __init__(self, feedback: Any, reword: Callable[[str], str] = str) -> None:
        self._feedback = feedback
        self._reword = reword

    def __call__(self, event: Event) -> None:
        kind = event["event"]
        text = self._reword(event.get("text", ""))
        if kind == "phase":
            self._feedback.setProgressText(
                text.replace("<", "\u2039").replace("&lt;", "\u2039")
            )
            self._feedback.setProgress(0)
        elif kind == "progress":
            self._feedback.setProgress(event["percent"])
        elif kind == "warning":
            self._feedback.pushWarning(text)
        elif kind == "note":
            self._feedback.pushInfo(text)


class Base(QgsProcessingAlgorithm):
    """A subclass has `carry_out`, whose failures are shown without a traceback."""

    def __init__(self, whole: Description) -> None:
        super().__init__()
        self.whole = whole
        self.needs = Needs(whole.version, whole.protocol)

    def icon(self) -> Any:
        return icon()

    def svgIconPath(self) -> str:
        return str(HOME / "icon.svg")

    def carry_out(self, values: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        """Do the work, and return the results by name."""
        raise NotImplementedError

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        try:
            return self.carry_out(parameters, context, feedback)
        except (Failure, OSError) as error:
            raise QgsProcessingException(str(error)) from None
