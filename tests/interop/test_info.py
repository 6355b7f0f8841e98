"""The fields of INFO, beside redis-server's."""

import re

# What Redis reports on mechanisms that shuntd does not have.
WITHOUT_MEANING = {
    "its build": "redis_git_.*|redis_build_id|gcc_version|atomicvar_api|monotonic_clock",
    "its timer and threads": "(configured_)?hz|io_thread.*|.*_main_thread|aof_pending_bio_fsync",
    "forks": ".*_cow_.*|.*_fork_.*|aof_pending_rewrite",
    "writes that wait for the log": "mem_aof_buffer|aof_buffer_length|aof_delayed_fsync",
    "expiry by sampling": "expired_(stale|time_cap).*|expire_cycle_.*|rdb_last_load_keys_expired",
    "eviction": "lru_clock|.*_eviction_.*",
    "defragmentation": ".*active_defrag_.*",
    "its replication": "(.*_)?(repl|replication|slaves?)(_.*)?|sync_.*|master_.*",
    "cluster mode": "mem_cluster_links|migrate_cached_sockets|dump_payload_sanitizations",
    "functions": ".*_functions",
    "client-side caching": "tracking_total_.*",
    "its reply buffers": "reply_buffer_.*|unexpected_error_replies",
}


def test_info_has_every_field_of_redis_that_has_a_meaning_here(start_redis, server):
    theirs = start_redis("--appendonly", "yes").client.info().keys()
    lacking = theirs - server.client.info().keys()
    excused = re.compile("|".join([*WITHOUT_MEANING.values(), "errorstat_.*"]))
    assert [name for name in sorted(lacking) if not excused.fullmatch(name)] == []


def test_info_counts_the_keys_that_a_start_has_loaded(start_server, tmp_path):
    first = start_server("--dir", tmp_path / "data")
    first.client.mset({"a": 1, "b": 2})
    first.client.save()
    first.client.rpush("c", 3)
    assert first.client.info()["current_save_keys_total"] == 0
    assert first.process.terminate() == 0
    second = start_server("--dir", tmp_path / "data")
    assert second.client.info()["rdb_last_load_keys_loaded"] == 3
