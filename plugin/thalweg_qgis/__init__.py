"""Thalweg's algorithms in the Processing toolbox of QGIS.

They run the `thalweg` command in a process of its own. `description`, `wording`, `processes`,
`command`, `pythons` and `installation` import nothing of QGIS.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS calls this to load the plugin."""
    from .provider import Plugin

    return Plugin()
