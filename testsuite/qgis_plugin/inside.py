"""What the tests do inside QGIS. It runs in QGIS's Python, and answers a call a line."""

import json
import os
import sys
import time
import traceback

from osgeo import gdal
from qgis import core, gui, utils
from qgis.PyQt import QtCore, QtWidgets

TEMPORARY = "TEMPORARY_OUTPUT"
#: Python's errors in what Qt has called, which would otherwise only be printed.
_unhandled = []


def _algorithm(name):
    return core.QgsApplication.processingRegistry().createAlgorithmById(f"thalweg:{name}")


def _project():
    return core.QgsProject.instance()


def _layer(name):
    [layer] = _project().mapLayersByName(name)
    return layer


class _Feedback(core.QgsProcessingFeedback):
    """Keeps all that it is told, and cancels at a message that starts with `stop`."""

    def __init__(self, stop=None):
        super().__init__(False)
        self.told = {"notes": [], "warnings": [], "errors": [], "phases": [], "percents": []}
        self._stop = stop
        self.progressChanged.connect(self.told["percents"].append)

    def pushInfo(self, text):
        self.told["notes"].append(text)
        if self._stop and text.startswith(self._stop):
            self.cancel()

    def pushWarning(self, text):
        self.told["warnings"].append(text)

    def reportError(self, text, fatalError=False):
        self.told["errors"].append(text)

    def setProgressText(self, text):
        self.told["phases"].append(text)


def _value(value):
    """A dict stands for an object that JSON cannot hold."""
    if not isinstance(value, dict):
        return value
    if "selected" in value:
        return core.QgsProcessingFeatureSourceDefinition(_layer(value["selected"]).id(), True)
    if "expression" in value:
        return core.QgsProperty.fromExpression(value["expression"])
    return core.QgsProcessingOutputLayerDefinition(value["load"], _project())


def _run(algorithm, values, stop=None):
    from processing.gui.Postprocessing import handleAlgorithmResults
    from processing.tools.dataobjects import createContext

    feedback = _Feedback(stop)
    context = createContext(feedback)
    values = {name: _value(value) for name, value in values.items()}
    results, is_done = algorithm.run(values, context, feedback)
    if is_done:
        assert handleAlgorithmResults(algorithm, context, core.QgsProcessingFeedback(), values)
    return {"results": results if is_done else None, **feedback.told}


def attempt(name, stop=None, **values):
    """An algorithm's `results`, which are None if it has failed, and all that it has told."""
    return _run(_algorithm(name), values, stop)


def run(name, **values):
    """The results of an algorithm that must succeed, with values that QGIS accepts."""
    context = core.QgsProcessingContext()
    context.setProject(_project())
    given = {key: _value(value) for key, value in values.items()}
    is_accepted, reason = _algorithm(name).checkParameterValues(given, context)
    assert is_accepted, reason
    told = attempt(name, **values)
    assert told["results"] is not None, told["errors"]
    return told["results"]


def error(name, **values):
    """The message of an algorithm that must fail."""
    told = attempt(name, **values)
    assert told["results"] is None, told
    return "\n".join(told["errors"])


def clear():
    from processing.core.ProcessingConfig import ProcessingConfig

    _project().clear()
    ProcessingConfig.setSettingValue("THALWEG_COMMAND", "")


def set_command(path):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("THALWEG_COMMAND", path)


def set_variables(**variables):
    for name, text in variables.items():
        os.environ.pop(name) if text is None else os.environ.update({name: text})


def python():
    """QGIS's version; and all that tells whether its Python was changed."""
    folders = [folder for folder in sys.path if os.path.isdir(folder)]
    return {
        "qgis": core.Qgis.QGIS_VERSION,
        "path": {folder: sorted(os.listdir(folder)) for folder in folders},
        "variables": dict(os.environ),
        "imported": [name for name in ("thalweg", "rasterio", "numba") if name in sys.modules],
    }


def toolbox():
    """Each algorithm's texts, and the types of its parameters and outputs."""
    provider = core.QgsApplication.processingRegistry().providerById("thalweg")
    advanced = core.QgsProcessingParameterDefinition.FlagAdvanced
    return {
        one.name(): {
            "title": one.displayName(),
            "help": one.shortHelpString(),
            "has_icon": not one.icon().pixmap(16).isNull(),
            "parameters": {p.name(): p.type() for p in one.parameterDefinitions()},
            "advanced": [p.name() for p in one.parameterDefinitions() if p.flags() & advanced],
            "tips": {p.name(): p.toolTip() for p in one.parameterDefinitions()},
            "outputs": {output.name(): output.type() for output in one.outputDefinitions()},
        }
        for one in (provider.algorithms() if provider else [])
    }


def reload_plugin():
    """The sizes of the toolbox without the plugin, and with it again."""
    assert utils.unloadPlugin("thalweg_qgis")
    without = len(toolbox())
    assert utils.loadPlugin("thalweg_qgis") and utils.startPlugin("thalweg_qgis")
    return without, len(toolbox())


def add_raster(source, name, crs=None, nulls=(), use_own_null=True, provider="gdal"):
    """`nulls` are ranges. A `source` in memory is copied from the file of the same name."""
    if source.startswith("/vsimem/"):
        gdal.Translate(source, os.path.basename(source))
    layer = core.QgsRasterLayer(source, name, provider)
    assert layer.isValid()
    if crs:
        layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    if provider == "gdal":
        layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(*n) for n in nulls])
        layer.dataProvider().setUseSourceNoDataValue(1, use_own_null)
    _project().addMapLayer(layer)


def _features(layer, rows):
    for shape, *attributes in rows:
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(core.QgsGeometry.fromWkt(shape))
        feature.setAttributes(attributes)
        yield feature


def add_vector(source, name, provider="ogr", rows=(), unsaved=(), **changes):
    """A row is well-known text and attributes. `changes` are `crs`, `subset` and `select`."""
    layer = core.QgsVectorLayer(source, name, provider)
    assert layer.isValid()
    if rows:
        assert layer.dataProvider().addFeatures(list(_features(layer, rows)))[0]
    if "crs" in changes:
        layer.setCrs(core.QgsCoordinateReferenceSystem(changes["crs"]))
    if "subset" in changes:
        assert layer.setSubsetString(changes["subset"])
    if unsaved:
        assert layer.startEditing() and layer.addFeatures(list(_features(layer, unsaved)))
    if "select" in changes:
        layer.selectByExpression(changes["select"])
    _project().addMapLayer(layer)


def rows(source):
    """The attributes of a layer's features, with each one's `area`."""
    layer = _project().mapLayer(source) or core.QgsVectorLayer(source, "", "ogr")
    assert layer.isValid(), source
    return [
        {
            **{n: None if one[n] == core.NULL else one[n] for n in layer.fields().names()},
            "shape_area": one.geometry().area(),
        }
        for one in layer.getFeatures()
    ]


def _colours(layer):
    """How many colours a picture of a layer has, besides the background."""
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setExtent(layer.extent().buffered(20))
    settings.setOutputSize(QtCore.QSize(300, 300))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    pixels = set(memoryview(image.constBits().asstring(image.sizeInBytes())).cast("I"))
    return len(pixels - {settings.backgroundColor().rgba()})


def _look(layer):
    if not layer.isSpatial():
        return {"renderer": None}
    renderer = layer.renderer()
    colour = renderer.symbol().color().name() if renderer.type() == "singleSymbol" else None
    return {"renderer": renderer.type(), "colour": colour, "colours": _colours(layer)}


def loaded():
    """How each layer of the project looks, by its id or else its source."""
    return {
        layer.id() if layer.providerType() == "memory" else layer.source(): {
            "name": layer.name(),
            **_look(layer),
        }
        for layer in _project().mapLayers().values()
    }


def opened(path):
    """How a file looks when it is dropped on the map."""
    kind = core.QgsRasterLayer if path.endswith(".tif") else core.QgsVectorLayer
    return _look(kind(path, "dropped"))


def save_model(path, steps, output):
    """A model of an input `dem` and some steps, each an algorithm and its values by name.

    A value is "@dem", "@step.output" or plain. `output` is one of the last step's.
    """
    source = core.QgsProcessingModelChildParameterSource
    model = core.QgsProcessingModelAlgorithm("chained", "tests")
    dem = core.QgsProcessingParameterRasterLayer("dem", "DEM")
    model.addModelParameter(dem, core.QgsProcessingModelParameter("dem"))

    def source_of(value):
        if value == "@dem":
            return source.fromModelParameter("dem")
        if str(value).startswith("@"):
            return source.fromChildOutput(*value[1:].split("."))
        return source.fromStaticValue(value)

    for number, (name, (algorithm, values)) in enumerate(steps.items(), 1):
        child = core.QgsProcessingModelChildAlgorithm(algorithm)
        child.setChildId(name)
        for key, value in values.items():
            several = value if isinstance(value, list) else [value]
            child.addParameterSources(key, [source_of(one) for one in several])
        if number == len(steps):
            result = core.QgsProcessingModelOutput("result")
            result.setChildId(name)
            result.setChildOutputName(output)
            child.setModelOutputs({"result": result})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    assert model.toFile(path)
    [destination] = model.destinationParameterDefinitions()
    return destination.name()


def run_model(path, values):
    model = core.QgsProcessingModelAlgorithm()
    assert model.fromFile(path)
    return _run(model, values)


def _dialog(name, values):
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    dialog = AlgorithmDialog(_algorithm(name))
    dialog.show()
    dialog.setParameters({key: _value(value) for key, value in values.items()})
    return dialog


def widgets(name):
    """The parameters that have a widget in the dialog, and those in the model designer."""
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    dialog = _dialog(name, {})
    model = core.QgsProcessingModelAlgorithm("empty", "tests")
    designer = ModelerParametersDialog(_algorithm(name), model)
    child = designer.createAlgorithm()
    assert child is None or child.algorithmId() == f"thalweg:{name}"
    panel = designer.widget.widget
    names = sorted(dialog.mainWidget().wrappers), sorted(panel.wrappers)
    dialog.close()
    return names


def press_run(name, cancel_at=None, **values):
    """Run an algorithm from its dialog, in QGIS's own thread for it; return the log's text."""
    dialog = _dialog(name, values)
    ended = []
    dialog.algorithmFinished.connect(lambda is_done, results: ended.append(is_done))

    def log():
        return dialog.findChild(QtWidgets.QTextEdit, "txtLog").toPlainText()

    labels = set()
    dialog.runButton().click()
    deadline = time.monotonic() + 120
    while not ended:
        assert time.monotonic() < deadline, log()
        QtWidgets.QApplication.processEvents()
        labels.add(dialog.findChild(QtWidgets.QLabel, "lblProgress").text())
        if cancel_at and cancel_at in log():
            dialog.cancelButton().click()
        time.sleep(0.005)
    for _ in range(10):
        QtWidgets.QApplication.processEvents()
    told = {"is_done": ended[0], "log": log(), "labels": sorted(labels)}
    dialog.close()
    return told


def _start(profile):
    """As the desktop does, but with no window, and no look at the web for news."""
    application = core.QgsApplication([], True, profile)
    application.setOrganizationName("QGIS")
    application.setApplicationName("QGIS3")
    QtCore.QSettings.setDefaultFormat(QtCore.QSettings.IniFormat)
    QtCore.QSettings.setPath(QtCore.QSettings.IniFormat, QtCore.QSettings.UserScope, profile)
    application.initQgis()
    gui.QgsGui.instance()
    utils.plugin_paths = [
        f"{application.pkgDataPath()}/python/plugins",
        f"{profile}/python/plugins",
    ]
    sys.path += utils.plugin_paths
    from processing.core.Processing import Processing
    from processing.core.ProcessingConfig import ProcessingConfig

    Processing.initialize()
    ProcessingConfig.setSettingValue(ProcessingConfig.KEEP_DIALOG_OPEN, True)
    utils.updateAvailablePlugins()
    assert utils.loadPlugin("thalweg_qgis") and utils.startPlugin("thalweg_qgis")
    sys.excepthook = lambda *error: _unhandled.append(
        "".join(traceback.format_exception(*error))
    )
    return application


def _serve(answers):
    for line in sys.stdin:
        folder, name, arguments, named = json.loads(line)
        os.chdir(folder)
        try:
            answer = {"returned": globals()[name](*arguments, **named)}
        except Exception:
            answer = {"raised": traceback.format_exc()}
        if _unhandled:
            answer = {"raised": "\n".join(_unhandled)}
            _unhandled.clear()
        print(json.dumps(answer, default=str), file=answers, flush=True)


if __name__ == "__main__":
    _answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    _application = _start(sys.argv[1])
    _serve(_answers)
