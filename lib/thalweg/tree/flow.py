"""The flow tree: what lies up or down single directions, on a region of any size.

Water leaves a tile only through its rim. So a question takes three steps: trace each tile
alone, solve the much smaller forest of rim cells (see `merging`), and trace each tile
again with the answer. The last step is taken only when a tile is asked for, so no result is
stored whole.

Before: a layer of flow codes, in which no code below `OUT` points at NULL.
After: the exact answer for every cell, with the same bits on any threads; or `Cycle`.
Cost: one pass to ask, and as much again each time that the answer is read. Rims have a
    sixty-fourth of the cells.
Paper: Gomes et al. (2015), section 3.2.2.
"""

import numpy as np

from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.store.tasks import Computed
from thalweg.store.values import maybe, typed
from thalweg.tree import forest
from thalweg.tree.downstream import Downstream
from thalweg.tree.merging import answer
from thalweg.tree.order import SUM
from thalweg.tree.tracing import Tracer
from thalweg.tree.upstream import Descent, Upstream, local_counts


class FlowTree:
    """The paths of a layer of flow codes. Asking anything of it raises `Cycle` if it has one.

    In all methods, `stop` marks cells at which paths end, and `along` gives the length of
    each cell's step to its receiver; see `steps.step_lengths`.
    """

    def __init__(self, work: Work, codes: Layer, busy: bool = False) -> None:
        """It keeps the order of its cells if it is `busy` with many questions, or has room."""
        self.work = work
        self.codes = codes
        size = 2 * work.tiling.rows * work.tiling.cols
        has_room = not work.is_cluster and 2 * size < work.store.unused
        # On rough ground LZ4 saves little of an order, and every question would unpack it.
        self._orders = work.notes(np.uint16, compress=False) if busy or has_room else None
        self._tracer = Tracer.of(codes, self._orders)

    def upstream(
        self,
        own: Values,
        how: int = SUM,
        along: Values | None = None,
        stop: Values | None = None,
    ) -> Upstream:
        """Combine values from all cells upstream, as 64-bit floats. `own` is not changed.

        With `along`, a sum is multiplied by each step that it takes, and so decays. A minimum
        or a maximum grows by it.
        """
        tiling = self.work.tiling
        tracer = self._tracer.stopped(stop)
        descent = Descent(
            tracer, typed(tiling, own, np.float64), how, maybe(tiling, along, np.float64)
        )
        gathered = Upstream(descent, self.work.rims(np.int64, 0))
        answer(self.work, gathered.question, gathered.keeping_nodes, gathered.rims)
        return gathered

    def downstream(
        self, *own: Values, along: Values | None = None, stop: Values | None = None
    ) -> Downstream:
        """Give each cell the values, of 32 or 64 bits, at the end of its path.

        With `along`, the path's length is added to the last of them, as a 64-bit float.
        """
        before = own[: -forest.MOST_VALUES]
        last = own[-forest.MOST_VALUES :]
        earlier = self.downstream(*before, stop=stop) if before else None
        tiling = self.work.tiling
        tracer = self._tracer.stopped(stop)
        maps = [typed(tiling, values) for values in last[:-1]]
        maps.append(typed(tiling, last[-1], None if along is None else np.float64))
        steps = maybe(tiling, along, np.float64)
        carried = Downstream(tracer, maps, steps, self.work.notes(np.int64), earlier)
        answer(self.work, carried.question, carried.keeping_nodes, carried.rims)
        return carried

    def local_counts(self) -> Values:
        """The cells that drain to each from within its own tile, which takes no solving."""
        return Computed(self.work.tiling, np.float64, local_counts, self._tracer)
