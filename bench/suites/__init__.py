"""Every suite, in the order of the page."""

from bench.suites import (
    collections,
    durability,
    features,
    footprint,
    frameworks,
    groups,
    latency,
    mixes,
    moving,
    one_core,
    stalls,
    tls,
    uneven,
    users,
)

ALL = (
    mixes.TRAFFIC,
    mixes.SCRIPTS,
    frameworks.FRAMEWORKS,
    latency.LATENCY,
    footprint.MEMORY,
    collections.COLLECTIONS,
    mixes.PACKING,
    uneven.UNEVEN,
    durability.LOG,
    durability.CHECKPOINT,
    groups.GROUPS,
    tls.TLS,
    one_core.ONE_CORE,
    stalls.STALLS,
    features.FEATURES,
    users.USERS,
    moving.MOVING,
)
