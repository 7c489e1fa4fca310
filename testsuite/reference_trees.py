"""Plain statements of what lies along single directions; see `reference` for the terms."""

import itertools

import reference as ref


def receivers(directions):
    """Each data cell's receiver, or None, from a power2 grid."""
    return {
        c: ref.moved(c, found[0]) if found else None
        for c, found in ref.ways_of(directions).items()
    }


def path(to, cell, stops=()):
    """The cells from one down to the first stop or the end."""
    cells = [cell]
    while cells[-1] not in stops and to[cells[-1]] is not None:
        cells.append(to[cells[-1]])
    return cells


def length(cells, dx=1.0, dy=1.0):
    return sum(
        ((a[0] - b[0]) ** 2 * dy**2 + (a[1] - b[1]) ** 2 * dx**2) ** 0.5
        for a, b in itertools.pairwise(cells)
    )


def links(to, streams, cuts=()):
    """The cells of each link, in the order of their numbers."""
    donors = {cell: 0 for cell in streams}
    for cell in streams:
        if to[cell] in streams:
            donors[to[cell]] += 1
    starts = {cell for cell in streams if donors[cell] != 1 or cell in cuts}
    found = [[cell] for cell in sorted(starts)]
    for cells in found:
        while to[cells[-1]] in streams and to[cells[-1]] not in starts:
            cells.append(to[cells[-1]])
    return found
