"""Units of length, as files and users spell them."""

import math
import re
from typing import NamedTuple

_SURVEY_FOOT = 1200 / 3937
#: The spellings of each unit, and the metres in it. A longer name comes before a part of it.
_SPELLINGS = {
    r"(?:u ?s )?survey (?:foot|feet|ft)": _SURVEY_FOOT,
    r"u ?s ?(?:foot|feet|ft)|(?:foot|feet|ft) ?us": _SURVEY_FOOT,
    r"(?:international |intl )?(?:foot|feet|ft)": 0.3048,
    r"yd|yards?": 0.9144,
    r"inch(?:es)?": 0.0254,
    r"km|kilomet(?:er|re)s?": 1000.0,
    r"m|met(?:er|re)s?|masl|mamsl|gpm": 1.0,
    r"dm|decimet(?:er|re)s?": 0.1,
    r"cm|centimet(?:er|re)s?": 0.01,
    r"mm|millimet(?:er|re)s?": 0.001,
}
_FACTOR = r"(\d+\.?\d*(?:e[-+]?\d+)?)?\s*"
#: What messages offer.
KNOWN = "meters, feet, survey_feet, centimeters or millimeters"


class Unit(NamedTuple):
    """A unit of length, by the name that it was given."""

    name: str
    meters: float

    def is_like(self, meters: float) -> bool:
        """Whether another unit is the same. The two feet are: few say which they mean."""
        return math.isclose(self.meters, meters, rel_tol=1e-5)


def unit_named(text: object) -> Unit | None:
    """The unit in such as ``US_survey_foot``, ``0.3048 metre`` or ``m above sea level``."""
    if not (name := str(text).strip()):
        return None
    number = re.match(_FACTOR, name.lower())
    assert number is not None
    words = " ".join(re.sub(r"[-_().]", " ", name[number.end() :].lower()).split())
    factor = float(number[1] or 1)
    for spellings, meters in _SPELLINGS.items():
        if re.match(rf"(?:{spellings})(?: |$)", words) and 0 < factor < math.inf:
            return Unit(name, factor * meters)
    return None
