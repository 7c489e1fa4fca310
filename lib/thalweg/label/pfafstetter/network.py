"""Directions with their drainage areas, and the outlets that a user chooses."""

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.errors import ThalwegError
from thalweg.flood.outlets import mark_sinks
from thalweg.grid.d8 import NULL
from thalweg.grid.frame import Points
from thalweg.grid.geometry import Geometry
from thalweg.label.pfafstetter.rivers import Land
from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.tree.flow import Downstream, FlowTree
from thalweg.tree.trace import Paths, donors_of


@dataclass(frozen=True)
class Network:
    """What is coded."""

    codes: Layer
    areas: Downstream
    rain: Rain
    #: Areas to use instead of the computed ones.
    accumulation: Layer | None
    threshold: float
    #: The only outlets to code, if there is a choice.
    chosen: Layer | None = None

    @classmethod
    def of(
        cls,
        work: Work,
        codes: Layer,
        geometry: Geometry,
        accumulation: Layer | None,
        threshold: float,
        chosen: Layer | None = None,
    ) -> "Network":
        """Accumulate areas, which also finds any cycle."""
        rain = Rain.by_exact_area(work.tiling, geometry)
        with work.phase("accumulation", "Accumulating areas..."):
            areas = FlowTree(work, codes).downstream(rain)
        return cls(codes, areas, rain, accumulation, threshold, chosen)

    def tile(self, number: int) -> tuple[Land, Paths]:
        """A tile, valid until this thread traces another."""
        dims, (area, paths) = self.codes.tiling.dims, self.areas.traced(number)
        if self.accumulation is None:
            area = self.areas.with_donors(number, area)
        else:  # r.watershed marks likely underestimates by their sign.
            area = abs(self.accumulation.padded(number))
        donors, rows = donors_of(dims, self.codes.padded(number)), self.rain.row_factors(number)
        return Land(dims, number, donors, area, rows, self.threshold), paths


#: A candidate outlet: minus its area, its squared distance, its row and its column.
_Offer = tuple[float, float, int, int]


def _offers(
    network: Network, snap: float, cell: tuple[float, float], job: tuple[int, list[int], Array]
) -> list[tuple[int, _Offer]]:
    """The best cell of a tile for each of the points that can reach it."""
    number, members, places = job
    land, paths = network.tile(number)
    rows, cols = (
        np.arange(part.start, part.stop) for part in network.rain.tiling.window(number)
    )
    found = []
    for member, (y, x) in zip(members, places.tolist(), strict=True):
        dy, dx = abs(rows + 0.5 - y) * cell[1], abs(cols + 0.5 - x) * cell[0]
        r = np.flatnonzero((dy <= snap) | (rows == int(y)))[:, None]
        c = np.flatnonzero((dx <= snap) | (cols == int(x)))
        far = dy[r] ** 2 + dx[c] ** 2
        near = (far <= snap**2) | ((rows[r] == int(y)) & (cols[c] == int(x)))
        area = np.where(near & (paths.codes[r + 1, c + 1] != NULL), land.area[r + 1, c + 1], -1)
        if area.size and (most := area.max()) >= 0:
            i, j = divmod(int(np.where(area == most, far, np.inf).argmin()), c.size)
            found.append((member, (-most, far[i, j], int(rows[r[i, 0]]), int(cols[c[j]]))))
    return found


def _end_flow(codes: Layer, chosen: Layer, tile: int) -> None:
    block = codes.get(tile, last=True)
    mark_sinks(chosen, tile, block)
    codes.put(tile, block)


def choose(work: Work, network: Network, points: Points, places: Array, snap: float) -> Layer:
    """Move each point to the largest flow in reach, and end the flow there."""
    tiling, reach = work.tiling, snap / np.array(points.cell[::-1])
    low, high = (
        np.clip(places + side * reach, 0, [tiling.rows - 1, tiling.cols - 1]).astype(int)
        // [tiling.height, tiling.width]
        for side in (-1, 1)
    )
    nearby = defaultdict(list)
    for member, (top, left, bottom, right) in enumerate(np.hstack([low, high]).tolist()):
        for band in range(top, bottom + 1):
            for place in range(left, right + 1):
                nearby[band * tiling.across + place].append(member)
    jobs = [(tile, members, places[members]) for tile, members in sorted(nearby.items())]
    best: dict[int, _Offer] = {}
    chosen = work.layer(np.uint8, 0)
    with work.phase("outlets", "Placing outlets...", passes=2):
        for offers in work.map(
            functools.partial(_offers, network, snap, points.cell), jobs, batch=1
        ):
            for member, offer in offers:
                best[member] = min(offer, best.get(member, offer))
        taken: dict[tuple[int, int], int] = {}
        twins = []
        for member in range(len(points)):
            if member not in best:
                hint = ", with no data within the snap distance" * (snap > 0)
                raise ThalwegError(f"The outlet at {points.name(member)} is on NULL{hint}")
            if (first := taken.setdefault(best[member][2:], member)) != member:
                twins.append((first, member))
        if twins:
            pairs = "; ".join(" and ".join(map(points.name, pair)) for pair in twins[:3])
            more = f"; and {len(twins) - 3} more" * (len(twins) > 3)
            work.listener.warning(f"Outlets on one cell make one basin: {pairs}{more}")
        tiles, cells = tiling.find(*np.array([offer[2:] for offer in best.values()]).T)
        for tile, members in groups(tiles):
            block = chosen.full()
            block.flat[cells[members]] = 1
            chosen.put(tile, block)
        end_flow = functools.partial(_end_flow, network.codes, chosen)
        list(work.map(end_flow, np.unique(tiles).tolist()))
    return chosen
