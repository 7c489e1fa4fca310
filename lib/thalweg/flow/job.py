"""Writing a module with `Flow`: its job gets a flow, and returns rasters."""

from collections.abc import Mapping

from thalweg.flow.flow import Flow
from thalweg.flow.raster import Raster
from thalweg.flow.session import Session
from thalweg.flow.site import site_of
from thalweg.jobs import common
from thalweg.jobs.drainage import Drainage, DrainageJob
from thalweg.transfer.product import Products


class FlowJob(DrainageJob[Flow]):
    """Takes an elevation or directions. A subclass declares its outputs, and has `answer`."""

    flats = common.FLATS
    z_units = common.Z_UNITS
    holes = common.HOLES
    border = common.BORDER

    def answer(self, flow: Flow) -> Mapping[str, Raster]:
        """The outputs by name. `flow.read` takes any other raster that the job was given."""
        raise NotImplementedError

    def check(self) -> None:
        common.check_border(self, "direction")

    def idle(self) -> dict[str, str]:
        return common.idle_routing(self, "direction")

    @property
    def measures(self) -> bool:
        return True

    def locate(self, drainage: Drainage) -> Flow:
        session = Session(drainage.work, site_of(drainage.frame), [], release=lambda: None)
        return Flow._over(session, drainage, self)

    def derive(self, drainage: Drainage, located: Flow) -> Products:
        products = self.products()
        for name, raster in self.answer(located).items():
            raster._offer(products, name)
        return products
