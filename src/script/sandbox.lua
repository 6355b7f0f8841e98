-- Turns the standard globals into the sandbox that scripts see through `environment`.
--
-- `tick` lets the server take a turn, and raises if the script has been killed. `to_native`
-- makes a caught error a plain Lua value. `compile` loads source text, never bytecode.
local environment, tick, to_native, compile = ...

local globals = _G
local error, next, pairs, pcall, rawget, rawset = error, next, pairs, pcall, rawget, rawset
local collectgarbage, setmetatable, tostring = collectgarbage, setmetatable, tostring
local type, concat, insert = type, table.concat, table.insert
local create, resume = coroutine.create, coroutine.resume
local find, gmatch, gsub, match = string.find, string.gmatch, string.gsub, string.match

for _, name in pairs({ "dofile", "getfenv", "loadfile", "newproxy", "print", "setfenv" }) do
  globals[name] = nil
end

-- Catching errors. Every way to catch one ticks, so none can swallow a kill.

local function settle(ok, ...)
  if ok then return ok, ... end
  tick()
  return false, to_native((...))
end

local function flatten(ok, ...)
  if ok then return ok, ... end
  local _, caught = settle(ok, ...)
  local text = type(caught) == "table" and rawget(caught, "err")
  return false, type(text) == "string" and text or caught
end

function globals.pcall(...)
  return flatten(pcall(...))
end

local function handle(handler, ok, ...)
  if ok then return ok, ... end
  local _, handled = settle(pcall(handler, ...))
  return false, handled
end

-- The handler runs after the stack has unwound: at the error itself, hooks may be off.
function globals.xpcall(body, handler)
  return handle(handler, settle(pcall(body)))
end

-- Each coroutine counts its own instructions, so many short ones would never reach the hook.
local function ticking_resume(...)
  tick()
  return settle(resume(...))
end
globals.coroutine.resume = ticking_resume

local function propagate(ok, ...)
  if ok then return ... end
  error((...), 0)
end

function globals.coroutine.wrap(body)
  local thread = create(body)
  return function(...) return propagate(ticking_resume(thread, ...)) end
end

-- Loading code, and steering the collector, whose settings would outlast the script.

globals.loadstring = compile

function globals.load(read, name)
  local pieces = {}
  for piece in read do
    if piece == "" then break end
    pieces[#pieces + 1] = piece
  end
  return compile(concat(pieces), name or "=(load)")
end

function globals.collectgarbage(option, ...)
  -- Lua reads the option only up to a zero byte.
  local word = type(option) == "string" and match(option, "^%Z*")
  if word == "stop" or word == "setpause" or word == "setstepmul" then return 0 end
  return collectgarbage(option, ...)
end

-- Lua 5.1 does not bound a pattern, and its matcher recurses once for each item.

local MAX_PATTERN_BYTES = 32768

local function bounded(pattern)
  if type(pattern) == "string" and #pattern > MAX_PATTERN_BYTES then error("pattern too complex") end
  return pattern
end

function globals.string.find(text, pattern, start, plain)
  return find(text, plain and pattern or bounded(pattern), start, plain)
end
function globals.string.match(text, pattern, start) return match(text, bounded(pattern), start) end
function globals.string.gmatch(text, pattern) return gmatch(text, bounded(pattern)) end
function globals.string.gsub(text, pattern, with, most) return gsub(text, bounded(pattern), with, most) end
globals.string.gfind = globals.string.gmatch

-- Read-only tables. Each is an empty stand-in, whose contents are only reachable from here.

local contents = {}

local function refuse()
  error("Attempt to modify a readonly table", 2)
end

local hidden_metatable = {}

local function seal(stand_in, content)
  contents[stand_in] = content
  return setmetatable(stand_in, { __index = content, __newindex = refuse, __metatable = hidden_metatable })
end

local function sealed_next(object, key) return next(contents[object] or object, key) end
globals.next = sealed_next

function globals.pairs(object)
  if contents[object] then return sealed_next, object, nil end
  return pairs(object)
end

function globals.rawget(object, key) return rawget(contents[object] or object, key) end

function globals.rawset(object, ...)
  if contents[object] then refuse() end
  return rawset(object, ...)
end

function globals.setmetatable(object, ...)
  if contents[object] then refuse() end
  return setmetatable(object, ...)
end

function globals.table.insert(object, ...)
  if contents[object] then refuse() end
  return insert(object, ...)
end

seal(hidden_metatable, {})
globals._G = nil
for name, value in pairs(globals) do
  if type(value) == "table" then globals[name] = seal({}, value) end
end
getmetatable("").__metatable = seal({}, { __index = globals.string })
globals.server = globals.redis
globals._G = seal(environment, globals)

setmetatable(globals, {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
})
