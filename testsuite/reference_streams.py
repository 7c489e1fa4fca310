"""The river network in plain Python, cell by cell, from the manual's words."""

import itertools
import math

import numpy as np

STEPS = {1: (0, 1), 2: (1, 1), 4: (1, 0), 8: (1, -1)}
STEPS |= {16 * code: (-down, -right) for code, (down, right) in STEPS.items()}


class Flow:
    """Directions in `power2`, negative for NULL, on cells of `dx` by `dy`."""

    def __init__(self, directions, dx=1, dy=1):
        self.shape, self.dx, self.dy = directions.shape, dx, dy
        self.cells = [cell for cell in np.ndindex(self.shape) if directions[cell] >= 0]
        self.below, self.above = dict.fromkeys(self.cells), {cell: [] for cell in self.cells}
        for cell in self.cells:
            down, right = STEPS.get(directions[cell], (0, 0))
            target = cell[0] + down, cell[1] + right
            if target != cell and target in self.below:
                self.below[cell] = target
                self.above[target].append(cell)
        self.directions, self.count = directions, dict.fromkeys(self.cells, 0)
        for cell in self.cells:
            for passed in self.path(cell):
                self.count[passed] += 1

    def vertices(self, cells):
        """A line's centres. One of a single cell goes on to its edge; a sink's, east."""
        if len(cells) == 1:
            (row, col), (down, right) = cells[0], STEPS.get(self.directions[cells[0]], (0, 1))
            cells = [(row, col), (row + down / 2, col + right / 2)]
        return [(self.dx * (c + 0.5), self.dy * (self.shape[0] - r - 0.5)) for r, c in cells]

    def path(self, cell, stops=()):
        found = [cell]
        while found[-1] not in stops and self.below[found[-1]]:
            found.append(self.below[found[-1]])
        return found

    def length(self, path):
        steps = itertools.pairwise(path)
        return math.fsum(
            math.hypot((a[0] - b[0]) * self.dy, (a[1] - b[1]) * self.dx) for a, b in steps
        )

    def grid(self, values):
        found = np.full(self.shape, np.nan)
        for cell, value in values.items():
            found[cell] = value
        return found


def chains(flow, streams, cuts=()):
    """The cells of each link, in the order of their numbers."""
    starts = {c for c in streams if c in cuts or sum(d in streams for d in flow.above[c]) != 1}
    found = []
    for start in sorted(starts):
        found.append([start])
        while (cell := flow.below[found[-1][-1]]) in streams and cell not in starts:
            found[-1].append(cell)
    return found


def line(flow, streams, chain):
    return chain + [cell for cell in [flow.below[chain[-1]]] if cell in streams]


def prune(flow, streams, least):
    return streams - {
        cell
        for chain in chains(flow, streams)
        if streams.isdisjoint(flow.above[chain[0]])
        and flow.length(line(flow, streams, chain)) < least
        for cell in chain
    }


def network(flow, streams, z, cuts=()):
    """The maps, the rows of the table, and the lines."""
    links = dict(enumerate(chains(flow, streams, cuts), 1))
    number = {cell: n for n, chain in links.items() for cell in chain}
    paths = {c: path for c in flow.cells if (path := flow.path(c, streams))[-1] in streams}
    lines = {n: line(flow, streams, chain) for n, chain in links.items()}
    rows = {}
    for n in sorted(links, key=lambda n: flow.count[links[n][-1]]):
        first, last = links[n][0], links[n][-1]
        donors = [rows[number[cell]] for cell in flow.above[first] if cell in streams]
        orders, length = [d["strahler"] for d in donors] or [1], flow.length(lines[n])
        drop = np.maximum(z[first] - z[lines[n][-1]], 0)
        rows[n] = {
            "stream": n,
            "next_stream": number.get(flow.below[last], -1),
            "strahler": max(orders) + (orders.count(max(orders)) > 1),
            "shreve": sum(d["shreve"] for d in donors) or 1,
            "length": length,
            "cum_length": length + max([0, *(d["cum_length"] for d in donors)]),
            "flow_accum": flow.count[last],
            "source_elev": z[first],
            "outlet_elev": z[last],
            "elev_drop": drop,
            "gradient": drop / (length or 1),
            "area": sum(number[p[-1]] == n for p in paths.values()) * flow.dx * flow.dy,
            "up_area": flow.count[last] * flow.dx * flow.dy,
        }
    for row in reversed(rows.values()):
        below = rows.get(row["next_stream"])
        rivals = [r for r in rows.values() if r["next_stream"] == row["next_stream"]]
        largest = max(rivals, key=lambda r: (r["up_area"], -r["stream"]))
        leader = max(rivals, key=lambda r: (r["strahler"], r["up_area"], -r["stream"]))
        row["horton"] = below["horton"] if below and leader is row else row["strahler"]
        row["hack"] = below["hack"] + (largest is not row) if below else 1
        row["out_dist"] = row["length"] + (below["out_dist"] if below else 0)
    maps = {
        "link": number,
        "catchment": {cell: number[path[-1]] for cell, path in paths.items()},
        "hand": {cell: z[cell] - z[path[-1]] for cell, path in paths.items()},
        "distance": {cell: flow.length(path) for cell, path in paths.items()},
    }
    for order in ("strahler", "shreve", "horton", "hack"):
        maps[order] = {cell: rows[n][order] for cell, n in number.items()}
    grids = {name: flow.grid(values) for name, values in maps.items()}
    return grids, [rows[n] for n in links], list(lines.values())
