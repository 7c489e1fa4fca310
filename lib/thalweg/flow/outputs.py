"""The outputs of a module on a flow, each computed when it is first asked for."""

import copy
from typing import Any

from thalweg.api.targets import as_columns
from thalweg.errors import require
from thalweg.flow.raster import of_product
from thalweg.flow.session import Session
from thalweg.jobs.drainage import Drainage, DrainageJob
from thalweg.jobs.options import listed


class Outputs:
    """Has each output of a module as an attribute: a `Raster`, or a dict of columns."""

    def __init__(self, session: Session, drainage: Drainage, job: DrainageJob[Any]) -> None:
        self._session = session
        self._drainage = drainage
        self._job = job
        with session.running() as work:
            work.listener.warn_of(job.warnings(drainage.frame))
            job.check_places(drainage.frame)
            self._located = job.locate(drainage)

    def __dir__(self) -> list[str]:
        return list(self._job.offered())

    def __repr__(self) -> str:
        return f"<Outputs of {self._job.module}: {listed(self._job.offered())}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._job.offered():
            raise AttributeError(f"Unknown output {name!r}; there are {listed(dir(self))}")
        job = copy.copy(self._job)
        vars(job).update({output: output == name for output in job.offered()})
        with self._session.running() as work:
            products = job.derive(self._drainage, self._located)
            if name in products.records:
                output: Any = as_columns(work, products.records[name], self._drainage.frame)
            else:
                require(name in products.blocks, f"{name} needs the heights of elevation")
                output = of_product(self._session, products, name, cost=2)
        setattr(self, name, output)
        return output
