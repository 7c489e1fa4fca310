"""The most that a run takes or numbers. The manuals state each of these."""

from thalweg.errors import ThalwegError

MOST_LABELS = 2**31 - 1
#: The features in a file of points, lines or polygons, and all their vertices.
MOST_FEATURES, MOST_VERTICES = 10_000_000, 50_000_000


def check_count(count: int, what: str, advice: str = "work on a smaller region") -> None:
    """Refuse to number more things than a map of 32-bit integers can tell apart."""
    if count > MOST_LABELS:
        raise ThalwegError(f"There are more than {MOST_LABELS:,} {what} to number; {advice}")


def check_size(label: str, count: int, most: int, what: str) -> None:
    """Refuse an input that has more of something than is taken."""
    if count > most:
        raise ThalwegError(f"{label} is over the limit of {most:,} {what}")
