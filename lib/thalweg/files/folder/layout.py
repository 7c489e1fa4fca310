"""The names in a folder of results."""

import os

from thalweg.native.fingerprint import digest
from thalweg.system import machine

#: The rasters of every run; of one from an elevation; and of one with rain.
ROUTED = "direction", "accumulation", "link", "catchment"
HEIGHTS = "conditioned", "hand"
PONDED = "depth", "onset"
#: Those that are no part of what is stored, as release 309b290 left an earlier run's behind.
OTHERS = "basin", "sinks"
NETWORK = "network.gpkg"
REPORT = "report.html"

#: The subfolder of all that is private. Whatever is in it can be made again from the rest.
INDEX = "thalweg-index"
#: In that: the `record`, with any later times of its files; the index of the flow; Strahler's
#: order on the streams; and the overviews of the rasters that have none of their own.
RECORD, TIMES, FLOW, ORDERS = "record.json", "times.json", "flow.bin", "orders.tif"
OVERVIEWS = {name: f"{name}.ovr" for name in (*ROUTED, *HEIGHTS, *PONDED)}
#: The record comes last, so that it appears only once the others have.
PRIVATE = FLOW, ORDERS, *OVERVIEWS.values(), TIMES, RECORD


def homes_of(folder: str) -> tuple[str, str]:
    """Where a folder's private files are: in it or, if it is read-only, in the user's cache."""
    name = digest(os.fsencode(os.path.realpath(folder)))
    return os.path.join(folder, INDEX), os.path.join(machine.cache_folder(), "folders", name)
