-- wrk's script. It gives each call an id of its own, checks each response, and at its limit waits
-- for the calls in flight, so that all the work that the server did is counted.
--
-- It searches the text, since parsing JSON would make wrk slower than the servers.

local ffi = require("ffi")
ffi.cdef([[
  struct moment { long seconds; long nanoseconds; };
  int clock_gettime(int clock, struct moment *moment);
]])

local MONOTONIC = 1
local moment = ffi.new("struct moment")
local function now()
  ffi.C.clock_gettime(MONOTONIC, moment)
  return tonumber(moment.seconds) + tonumber(moment.nanoseconds) / 1e9
end

local size, first_id, max_calls, seconds, check, padding, started
local heads, pieces, waiting = {}, {}, {}
local sent, answered, rehearsed, finished = 0, 0, false, false

-- The whole number after the next `key`, and the place after it.
local function number_after(body, key, from)
  local _, at = body:find(key, from, true)
  if not at then return nil end
  local number = 0
  for place = at + 1, #body + 1 do
    local digit = (body:byte(place) or 0) - 48
    if digit < 0 or digit > 9 then return number, place end
    number = number * 10 + digit
  end
end

-- Whether `key` is followed by `wanted(1)` to `wanted(size)` in turn, and by no more.
local function has_series(body, key, wanted)
  local found, at = nil, 1
  for step = 1, size do
    found, at = number_after(body, key, at)
    if found ~= wanted(step) then return false end
  end
  return not body:find(key, at, true)
end

local function itself(step) return step end

-- Each returns what is wrong, if anything.
local checks = {}

function checks.add(body, id)
  local sum, at = number_after(body, '"text":"', 1)
  if sum ~= id + 1 or body:sub(at, at) ~= '"' then return "a wrong sum" end
end

function checks.echo(body, id)
  local start, at = number_after(body, '"text":"', 1)
  if start ~= id or body:sub(at, at + size) ~= padding then return "a wrong text" end
end

function checks.count(body, id)
  if not has_series(body, '"progress":', itself) then return "events lost or out of order" end
  if not has_series(body, '"progressToken":', function() return id end) then
    return "events of another call"
  end
  local result = body:find('"text":"done"', 1, true)
  if not result or body:find('"progress":', result, true) then return "no result at the end" end
end

function checks.sleep(body)
  if not body:find('"text":"slept"', 1, true) then return "a wrong text" end
end

function checks.quote(body, id)
  -- Each stands once in the structured content, and once more in the text.
  for _, mark in ipairs({ '"', '\\"' }) do
    if number_after(body, "reference" .. mark .. ":" .. mark, 1) ~= id then return "a wrong reference" end
    if number_after(body, "total_cents" .. mark .. ":", 1) ~= 500 * size * (size + 1) then
      return "a wrong total"
    end
  end
end

function checks.list(body)
  local seen, number, at = {}, nil, 1
  for _ = 1, size do
    number, at = number_after(body, '"name":"add_', at)
    if not number or number > size or seen[number] then return "a wrong list" end
    seen[number] = true
  end
end

function checks.route(body, id)
  if body ~= tostring(id) then return "a wrong body" end
end

local function finish(line)
  finished = true
  io.write(line, "\n")
  io.flush()
  wrk.thread:stop()
end

-- The file holds the number of heads, the heads (one a session or tenant), and then the pieces of the rest
-- of the request, between which the id goes. NUL ends each.
function init(args)
  local file = assert(io.open(args[1], "rb"))
  local fields = file:read("*a"):gmatch("(%Z*)%z")
  file:close()
  for index = 1, tonumber(fields()) do heads[index] = fields() end
  for piece in fields do pieces[#pieces + 1] = piece end
  check, size, first_id = checks[args[2]], tonumber(args[3]), tonumber(args[4])
  max_calls, seconds = tonumber(args[5]), tonumber(args[6])
  padding = ("x"):rep(size) .. '"'
end

function request()
  -- wrk asks for one request to inspect, and does not send it.
  if not rehearsed then
    rehearsed = true
    return heads[1] .. table.concat(pieces, tostring(first_id))
  end
  started = started or now()
  -- An empty request leaves its connection idle.
  if sent >= max_calls then return "" end
  local id = first_id + sent
  waiting[id] = true
  sent = sent + 1
  if now() - started > seconds then max_calls = sent end
  return heads[id % #heads + 1] .. table.concat(pieces, tostring(id))
end

function response(status, _, body)
  if finished then return end
  local id = check == checks.route and tonumber(body) or number_after(body, '"id":', 1)
  local fault
  if status ~= 200 then
    fault = "status " .. status
  elseif not waiting[id] then
    fault = "an answer to no open call"
  else
    fault = check(body, id)
  end
  if fault then
    return finish(("wrong %s under load: %s"):format(fault, body:sub(-80):gsub("[^ -~]", " ")))
  end
  waiting[id] = nil
  answered = answered + 1
  if answered == max_calls then finish(("answered %d %f"):format(answered, now() - started)) end
end

function done(summary, latency)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write
  io.write(("summary %d %d\n"):format(broken, latency:percentile(99)))
end
