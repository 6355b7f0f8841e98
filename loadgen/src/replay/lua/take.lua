-- luacheck: read globals KEYS ARGV redis
-- KEYS as in add.lua. ARGV: the prefix of the queue's keys.
local id = redis.call("RPOPLPUSH", KEYS[1], KEYS[2])
local job = KEYS[5] or ARGV[1] .. id
redis.call("SET", KEYS[6] or job .. ":lock", "token", "PX", 600000)
redis.call("HINCRBY", job, "attempts", 1)
redis.call("XADD", KEYS[3], "MAXLEN", "~", 1000, "*", "event", "active", "jobId", id)
return { id, redis.call("HGET", job, "data") }
