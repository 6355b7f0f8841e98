-- luacheck: read globals KEYS ARGV redis
-- KEYS: wait, active, events, counter, and the job's hash and lock if they are declared.
-- ARGV: the prefix of the queue's keys, the job's data.
local id = redis.call("INCR", KEYS[4])
local job = KEYS[5] or ARGV[1] .. id
redis.call("HSET", job, "name", "work", "data", ARGV[2], "opts", "{}", "priority", 0)
redis.call("LPUSH", KEYS[1], id)
redis.call("XADD", KEYS[3], "MAXLEN", "~", 1000, "*", "event", "waiting", "jobId", id)
return id
