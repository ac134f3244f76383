"""The sizes past which input is refused, before memory is taken for it."""

from ..messages.errors import InputError

TABLE_BYTES = 500_000_000
MAP_BYTES = 2_000_000_000
ROWS = 20_000_000
CELLS = 20_000_000
SHEET_CELLS = 50_000_000
PERIODS = 5_000
OUTCOMES = 100
CATEGORIES = 100
COUNT = 10**12
SUPPRESSED_RANGE = 1_000


def check(size: int, limit: int, what: str, advice: str = "") -> None:
    """Refuse a `size` over the `limit`. `what` names the things counted, and starts the message."""
    if size > limit:
        raise InputError(f"{what}: {size:,} is over the limit of {limit:,}. {advice}".strip())
