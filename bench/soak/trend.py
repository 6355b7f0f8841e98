"""Decides whether a resource stayed flat."""

import statistics
from collections.abc import Sequence

TOLERANCE = 1.1


def growth(readings: Sequence[int], slack: int) -> tuple[float, float, bool]:
    """The medians of the second and the last quarter, and whether they are level.

    The first quarter is left out as warm-up.
    """
    quarter = max(1, len(readings) // 4)
    early = statistics.median(readings[quarter : 2 * quarter] or readings)
    late = statistics.median(readings[-quarter:])
    return early, late, late <= early * TOLERANCE + slack
