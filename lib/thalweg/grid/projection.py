"""Moving points from one coordinate system to another. Importing this loads GDAL."""

import contextlib
from collections.abc import Iterator

import numpy as np
from rasterio import Env, warp
from rasterio._err import CPLE_BaseError, CPLE_NotSupportedError
from rasterio.crs import CRS
from rasterio.errors import CRSError, TransformError

from thalweg.errors import ThalwegError
from thalweg.native.types import Array

#: The points that are transformed at once, as GDAL takes them in lists.
_BATCH = 50_000


@contextlib.contextmanager
def explained(source: str, target: str) -> Iterator[None]:
    """Use GDAL on this thread, to go from the system of some `source` to some `target`."""
    try:
        with Env():
            yield
    except (CRSError, CPLE_BaseError):
        raise ThalwegError(
            f"There is no way from the coordinate system of {source} to {target}"
        ) from None


def _transform(source: CRS, target: CRS, points: Array) -> Array:
    """GDAL refuses all points for one that fails, so that one is sought."""
    if not points.size:
        return points
    try:
        return np.array(warp.transform(source, target, *points.tolist()))
    except CPLE_NotSupportedError:
        raise
    except (CPLE_BaseError, TransformError):
        if points.shape[1] == 1:
            return points * np.nan
        return np.hstack([_transform(source, target, p) for p in np.array_split(points, 2, 1)])


def transformed(source: str, target: str, points: Array) -> Array:
    """A row of x and one of y in another system, with NaN for a point that has no place there.

    Call it inside `explained`.
    """
    ours, theirs = map(CRS.from_user_input, (source, target))
    if ours == theirs:
        return points
    batches = np.array_split(points, 1 + points.shape[1] // _BATCH, axis=1)
    moved = np.hstack([_transform(ours, theirs, batch) for batch in batches])
    return np.where(np.isfinite(moved).all(axis=0), moved, np.nan)
