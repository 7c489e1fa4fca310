"""The algorithm for any subcommand."""

from __future__ import annotations

import html
import shutil
import tempfile
from typing import Any

from qgis.core import QgsProcessingUtils

from . import command, installation, parameters, settings
from .base import Base, Log
from .description import Algorithm, Description
from .errors import Failure
from .inputs import Inputs
from .outputs import Outputs
from .wording import reworded


class Subcommand(Base):
    """All that it knows of its subcommand is in `about`."""

    def __init__(self, whole: Description, about: Algorithm) -> None:
        super().__init__(whole)
        self.about = about

    def createInstance(self) -> Subcommand:
        return Subcommand(self.whole, self.about)

    def name(self) -> str:
        return self.about.name

    def displayName(self) -> str:
        return self.about.title

    def tags(self) -> list[str]:
        return list(self.about.keywords)

    def shortDescription(self) -> str:
        return html.escape(self.about.paragraphs[0], False)

    def shortHelpString(self) -> str:
        """Each line is a paragraph of HTML."""
        lines = [html.escape(paragraph, False) for paragraph in self.about.paragraphs]
        for one in (*self.about.inputs, *self.about.outputs):
            lines.append(
                f"<b>{html.escape(one.title, False)}</b>: {html.escape(one.help, False)}"
            )
        return "\n".join(lines)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for one in self.about.inputs:
            self.addParameter(parameters.definition(one, is_output=False))
        for one in self.about.outputs:
            self.addParameter(parameters.definition(one, is_output=True))
        for one in self.about.contents:
            self.addOutput(parameters.content(one))

    def carry_out(self, values: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        own = installation.installed_python(settings.home())
        found = command.find(settings.value(settings.COMMAND), own)
        folder = tempfile.mkdtemp(prefix="thalweg-", dir=QgsProcessingUtils.tempFolder())
        try:
            return self._run(found, values, context, feedback, folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _run(
        self,
        found: command.Command,
        values: dict[str, Any],
        context: Any,
        feedback: Any,
        folder: str,
    ) -> dict[str, Any]:
        inputs = Inputs(self, values, context, feedback, folder)
        outputs = Outputs(self, values, context, feedback, folder)
        sources, choices = inputs.arguments()
        places, destinations = outputs.arguments(inputs)
        arguments = [self.about.name, *sources, *places, *choices, *destinations]
        names = {**inputs.names, **outputs.names}

        def reword(text: str) -> str:
            return reworded(text, [*self.about.inputs, *self.about.outputs], names)

        try:
            log = Log(feedback, reword)
            written = command.run(found, self.needs, arguments, log, feedback.isCanceled)
        except Failure as failure:
            raise Failure(reword(str(failure))) from None
        return outputs.results(written)
