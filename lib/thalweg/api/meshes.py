"""Priority-Flood on meshes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from thalweg.api.running import Warner, names
from thalweg.api.sources import as_array
from thalweg.errors import ThalwegError, require
from thalweg.flood.ordered import mesh, rules
from thalweg.jobs.job import check_outputs
from thalweg.jobs.modules.pflood import Pflood, fill_method, warn_of_overtopping
from thalweg.metadata.values import decoder_of
from thalweg.metadata.variables import describe
from thalweg.native.types import Array
from thalweg.schedule.work import Work

_OUTPUTS = ("filled", "depth", "receiver", "breached", "watershed")


def _nodes(values: Any, name: str, count: int) -> Array:
    nodes = np.asarray(values)
    require(nodes.dtype.kind in "iu" or not nodes.size, f"{name} must hold node numbers")
    nodes = np.ascontiguousarray(nodes, np.int64).ravel()
    require(((nodes >= 0) & (nodes < count)).all(), f"{name} names a node that does not exist")
    return nodes


def _heights(array: Any) -> Array:
    decoder = decoder_of(describe(array))
    cells = array[...]
    raw, null = decoder(np.asarray(cells, decoder.stored), np.ma.getmaskarray(cells))
    return np.where(False if null is None else null, np.nan, raw.astype(np.float64)) + 0.0


def _adjacency(neighbors: Any, count: int) -> tuple[Array, Array]:
    if hasattr(neighbors, "tocsr"):
        matrix = neighbors.tocsr()
        neighbors = matrix.indptr, matrix.indices
    if isinstance(neighbors, tuple) and len(neighbors) == 2:
        starts, flat = neighbors
    else:
        try:
            starts = np.cumsum([0, *map(len, neighbors)])
        except TypeError:
            raise ThalwegError("neighbors must have a list for each node") from None
        flat = [node for nodes in neighbors for node in nodes]
    nodes = _nodes(flat, "neighbors", count)
    starts = np.ascontiguousarray(starts, np.int64)
    fits = starts.shape == (count + 1,) and starts[0] == 0 and starts[-1] == nodes.size
    require(
        fits and (np.diff(starts) >= 0).all(),
        f"neighbors must have a list for each of {count} nodes",
    )
    return starts, nodes


def pflood_mesh(
    elevation: Any,
    neighbors: Any,
    outlets: Any,
    outputs: str | Iterable[str] = "filled",
    *,
    method: str = "auto",
    epsilon: bool = False,
) -> dict[str, Array]:
    """Flood a mesh that is in memory, as `pflood` floods a grid.

    Parameters
    ----------
    elevation
        A height for each node; NaN and masked nodes are barriers.
    neighbors
        A list of each node's neighbours, in the order to visit them; a tuple
        (indptr, indices), as in `scipy.spatial.Delaunay.vertex_neighbor_vertices`;
        or a sparse matrix.
    outlets
        The nodes where water leaves, as numbers or as a boolean array.
    outputs
        Any of filled, depth, receiver, breached and watershed.
    method, epsilon
        As in `pflood`.

    Returns
    -------
    dict
        An array for each output. A node that no outlet reaches keeps its height and
        has watershed 0. Such nodes and outlets have the receiver -1.
    """
    wanted = names(outputs)
    check_outputs(wanted, _OUTPUTS)
    filling = fill_method(wanted, Pflood.method.accept("method", method), epsilon)
    z = _heights(as_array(elevation, "elevation"))
    require(z.ndim == 1 and not np.isinf(z).any(), "elevation must be one finite height a node")
    starts, nodes = _adjacency(neighbors, z.size)
    if np.asarray(outlets).dtype == bool:
        require(
            np.shape(outlets) == z.shape, f"outlets must have a flag for each of {z.size} nodes"
        )
        outlets = np.flatnonzero(outlets)
    ends = np.unique(_nodes(outlets, "outlets", z.size))
    ends = ends[~np.isnan(z[ends])]
    require(ends.size, "A mesh needs an outlet that has a height")
    results: dict[str, Array] = {}
    with Work((1, 1), 300, 1, None, Warner()) as work:
        if wanted & {"filled", "depth"}:
            how = rules.IMPROVED if filling is None else filling
            flooded = mesh.flood(work, z, starts, nodes, ends, how)
            warn_of_overtopping(work.listener, flooded.overtopped)
            results |= {"filled": flooded.z, "depth": flooded.z - z}
        if wanted & {"receiver", "breached"}:
            flooded = mesh.flood(work, z, starts, nodes, ends, rules.CARVE)
            results |= {"receiver": flooded.receivers, "breached": flooded.breached()}
        if "watershed" in wanted:
            results["watershed"] = mesh.flood(
                work, z, starts, nodes, ends, rules.IMPROVED
            ).labels()
    return {name: array for name, array in results.items() if name in wanted}
