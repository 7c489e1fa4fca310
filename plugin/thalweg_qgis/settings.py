"""The provider's settings, and its folder in the user's profile."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication

COMMAND, PYTHON = "THALWEG_COMMAND", "THALWEG_PYTHON"
_LABELS = {
    COMMAND: "The thalweg command, or a Python that has it (if empty, it is found)",
    PYTHON: "The Python from which to install it (if empty, one is found)",
}


def add(group: str, icon: Any) -> None:
    """Show them in Options > Processing > Providers."""
    ProcessingConfig.settingIcons[group] = icon
    for name, label in _LABELS.items():
        setting = Setting(group, name, label, "", valuetype=Setting.FILE)
        ProcessingConfig.addSetting(setting)
        setting.read()


def remove() -> None:
    """Undo `add`; the values are kept."""
    for name in _LABELS:
        if name in ProcessingConfig.settings:
            ProcessingConfig.removeSetting(name)


def value(name: str) -> str:
    """A setting, or "" if it is not set."""
    return str(ProcessingConfig.getSetting(name) or "").strip()


def home() -> Path:
    """Where the command is installed. It outlives an update of the plugin."""
    return Path(QgsApplication.qgisSettingsDirPath()).absolute() / "thalweg"
