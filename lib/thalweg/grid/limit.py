"""The most labels that a map can hold."""

from thalweg.errors import ThalwegError

MOST_LABELS = 2**31 - 1


def check_count(count: int, what: str, advice: str = "work on a smaller region") -> None:
    """Refuse to number more things than a map of 32-bit integers can tell apart."""
    if count > MOST_LABELS:
        raise ThalwegError(f"There are more than {MOST_LABELS:,} {what} to number; {advice}")
