"""Every suite, in the order of a full run."""

from bench.suites import durability, features, footprint, frameworks, growth, one_core, queues

ALL = (
    one_core.REDIS_BENCHMARK,
    queues.HOT_QUEUE,
    queues.RELIABLE_QUEUE,
    durability.LOG,
    queues.WAKE,
    growth.LREM,
    footprint.MEMORY,
    footprint.IDLE,
    one_core.MEMTIER,
    features.LEASES,
    features.BATCHES,
    features.IO,
    frameworks.FRAMEWORKS,
    durability.CHECKPOINT,
    growth.GROWTH,
    growth.STALLS,
)
