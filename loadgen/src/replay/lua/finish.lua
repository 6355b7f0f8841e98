-- luacheck: read globals KEYS ARGV redis
-- KEYS and ARGV as in take.lua. A missing lock or job gives nil.
local id = redis.call("RPOP", KEYS[2])
local job = KEYS[5] or ARGV[1] .. id
local removed = redis.call("DEL", KEYS[6] or job .. ":lock") + redis.call("DEL", job)
redis.call("XADD", KEYS[3], "MAXLEN", "~", 1000, "*", "event", "completed", "jobId", id)
return removed == 2
