"""Pfafstetter codes by their recursive definition. Directions are power2, negative NULL."""

import sys

import numpy as np

import reference as ref

sys.setrecursionlimit(20_000)


class Forest:
    def __init__(self, directions, own=1.0, area=None, threshold=0, sinks=()):
        self.directions = directions
        self.ways = ref.ways_of(directions) | {cell: [] for cell in sinks}
        self.threshold = threshold
        self.donors = {
            cell: [
                n for k, n in ref.around(cell, order=range(8)) if self.ways.get(n) == [k ^ 4]
            ]
            for cell in self.ways
        }
        self.own = np.broadcast_to(own, directions.shape)
        self.true_area = {}
        for cell in ref.upstream_first(self.ways):
            self.true_area[cell] = self.own[cell] + sum(
                map(self.true_area.get, self.donors[cell])
            )
        self.area = self.true_area if area is None else area
        self.roots = [cell for cell in self.ways if not self.ways[cell]]

    def river(self, cell):
        """From the mouth: ("cell", c), each followed by its ("mouth", t)."""
        items = []
        while cell is not None:
            main = max(self.donors[cell], key=self.area.__getitem__, default=None)
            items += [("cell", cell)] + [("mouth", t) for t in self.donors[cell] if t != main]
            cell = main
        return items

    def above(self, cell):
        cells = [cell]
        for cell in cells:
            cells += self.donors[cell]
        return cells

    def code(self, items, prefix, depth, codes):
        places = [
            i
            for i, (kind, cell) in enumerate(items)
            if kind == "mouth" and self.area[cell] >= self.threshold
        ]
        if not places or 0 < depth == len(prefix):
            for kind, cell in items:
                codes |= dict.fromkeys([cell] if kind == "cell" else self.above(cell), prefix)
            return
        cuts = sorted(sorted(places, key=lambda i: -self.area[items[i][1]])[:4])
        for n, (low, high) in enumerate(zip([-1, *cuts], [*cuts, len(items)], strict=True)):
            self.code(items[low + 1 : high], prefix + str(2 * n + 1), depth, codes)
            if high < len(items):
                self.code(self.river(items[high][1]), prefix + str(2 * n + 2), depth, codes)

    def label(self, depth, roots=None, coasts=()):
        """Each cell's basin and code. `coasts` has each first cell with its outlets."""
        coastal = {cell for _, outlets in coasts for cell in outlets}
        basins = [
            (-self.area[root], root, self.river(root))
            for root in (self.roots if roots is None else roots)
            if root not in coastal
        ]
        for first, outlets in coasts:
            if outlets:
                total = sum(self.area[cell] for cell in outlets)
                basins.insert(0, (-total, first, [("mouth", cell) for cell in outlets]))
        found = {}
        # A land mass comes before a sink of the same area in its first cell.
        for number, (*_, items) in enumerate(sorted(basins, key=lambda b: b[:2]), 1):
            codes = {}
            self.code(items, "", depth, codes)
            found |= {cell: (number, code) for cell, code in codes.items()}
        return found

    def path(self, cell):
        while self.ways[cell]:
            cell = ref.moved(cell, self.ways[cell][0])
            yield cell


def grids(labels, shape, depth):
    basin, output = np.full((2, *shape), np.nan)
    for cell, (number, code) in labels.items():
        basin[cell], output[cell] = number, int(code.ljust(depth, "0") or 0)
    return basin, output
