"""Every suite, in the order of the page."""

from bench.suites import (
    durability,
    features,
    footprint,
    frameworks,
    latency,
    mixes,
    one_core,
    stalls,
    uneven,
)

ALL = (
    mixes.TRAFFIC,
    mixes.SCRIPTS,
    frameworks.FRAMEWORKS,
    latency.LATENCY,
    footprint.MEMORY,
    mixes.PACKING,
    uneven.UNEVEN,
    durability.LOG,
    durability.CHECKPOINT,
    one_core.ONE_CORE,
    stalls.STALLS,
    features.FEATURES,
)
