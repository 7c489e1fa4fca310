"""What two codes of one basin say about the flow between their units."""

from thalweg.errors import ThalwegError

Code = int | float | str


def _digits(code: Code) -> str:
    whole = not isinstance(code, str) and code == code and code % 1 == 0
    digits = (str(int(code)) if whole else str(code)).rstrip("0")
    if digits.strip("123456789"):
        raise ThalwegError(f"{code!r} is not a Pfafstetter code")
    return digits


def is_upstream(a: Code, b: Code, *, coast: bool = False) -> bool:
    """Whether the water of unit `a` passes through another unit `b` of the same basin.

    Codes are numbers or strings, padded with zeros or not, and may differ in level.
    Set `coast` for the codes of a land mass, whose coastal strips pass nothing on.
    """
    first, second = _digits(a), _digits(b)
    for level, (mine, theirs) in enumerate(zip(first, second, strict=False)):
        if mine != theirs:
            on_a_river = not coast or first[:level].strip("13579") != ""
            return on_a_river and mine > theirs and not second[level:].strip("13579")
    return False


def is_downstream(a: Code, b: Code, *, coast: bool = False) -> bool:
    """Whether unit `a` receives the water of unit `b`; see `is_upstream`."""
    return is_upstream(b, a, coast=coast)
