-- The start of every script.
--
-- KEYS[1] is the root of the keys that the script uses, which all share its hash tag. KEYS[2] never
-- exists: while the slot migrates, that makes a cluster refuse the script before it has begun.
--
-- An operation gives a status and a value. Each may be sent twice, or land long after it was sent.
-- The status `again` says that it stopped so as not to hold Redis up, and must be sent again.

local call, root = redis.call, KEYS[1]
local operation, channel, roster, limits = ARGV[1], ARGV[2], ARGV[3], cjson.decode(ARGV[4])
local FIRST_ARGUMENT = 5
local ops = {}

local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- What keeping a message costs beyond its bytes.
local MESSAGE_OVERHEAD = 32
-- A reply stops growing here, so that a stalled connection holds little.
local REPLY_BYTES = 65536
-- Longer than a command can be on its way.
local IN_FLIGHT = 600000
-- What a replica has claimed this shortly before a roster shows that it is back from a silence.
local RECENTLY = 6000
-- How many values one command is given.
local BATCH = 1000
local SIGNALS_IN_A_REPLY = 64

-- Lua would write a large number with an exponent.
local function int(number)
  return string.format('%.0f', number)
end

local function argument(index)
  return ARGV[FIRST_ARGUMENT + index - 1]
end

local function argument_count()
  return #ARGV - FIRST_ARGUMENT + 1
end

local function cost(message)
  return #message + MESSAGE_OVERHEAD
end

-- A token is `REPLICA/NUMBER`, and names one reader, writer or watcher.
local function replica_of(token)
  return string.match(token, '^[^/]*')
end

-- The roster is a time and the replicas alive then. A replica's name starts with when it joined.
-- `claimed` is when it took what is in question, if that is known.
local function is_lost(replica, claimed)
  local as_of = tonumber(string.match(roster, '^%d+'))
  return as_of ~= nil
    and not string.find(roster, replica, 1, true)
    and tonumber(string.match(replica, '^%d+')) < as_of
    and (claimed or 0) < as_of - RECENTLY
end

-- Runs a command on a key for `values[first]` to `values[last]`. Gives its last reply.
local function call_in_batches(command, key, values, first, last)
  local reply
  for from = first, last, BATCH do
    reply = call(command, key, unpack(values, from, math.min(from + BATCH - 1, last)))
  end
  return reply
end

-- Only a hint, so a failure must not stop the script halfway.
local function wake(token, about)
  if token then
    redis.pcall('PUBLISH', channel .. replica_of(token), string.match(token, '%d+$') .. (about or ''))
  end
end

-- Has a writer's replica release it if it is gone. Redis may have lost the write that ended it.
local function check_on(writer, stream)
  wake(writer, ' ' .. string.match(root, '{(.*)}') .. (stream and ' ' .. stream or ''))
end

local function seen_key(token)
  return root .. ':seen:' .. token
end

local function was_seen(token)
  return call('EXISTS', seen_key(token)) == 1
end

-- Turns away a command with this token that lands later.
local function mark_seen(token)
  call('SET', seen_key(token), '', 'PX', IN_FLIGHT)
end

-- Up to `count` messages of a list from index `from`, and what they cost.
local function page(key, from, count)
  local messages, bytes, step = {}, 0, 1
  while #messages < count and bytes < REPLY_BYTES do
    local start = from + #messages
    local batch = call('LRANGE', key, start, start + math.min(step, count - #messages) - 1)
    if #batch == 0 then
      break
    end
    for _, message in ipairs(batch) do
      if bytes < REPLY_BYTES then
        messages[#messages + 1], bytes = message, bytes + cost(message)
      end
    end
    step = math.min(step * 4, 64)
  end
  return messages, bytes
end

-- Signals wait in a list. `holder` is the record of their writer, and counts them.
local function push_signal(key, holder, nonce, signal)
  if was_seen(nonce) then
    return 'ok'
  end
  if (holder.signal_bytes or 0) >= math.max(limits.session_bytes, 1) then
    return 'session_bytes'
  end
  mark_seen(nonce)
  if call('RPUSH', key, signal) == 1 then
    holder.first_signal = nonce
  end
  holder.signal_bytes = (holder.signal_bytes or 0) + cost(signal)
  wake(holder.writer)
  return 'ok'
end

-- A count would not do as an id: after a failover another signal can have the same place.
local function signal_id(holder, index, signal)
  local place = (holder.signals_received or 0) + index
  return redis.sha1hex(table.concat({ holder.first_signal or '', place, #signal, string.sub(signal, 1, 256) }, ' '))
end

-- A signal stays until the writer says that it has it, since a reply can be lost. `received` is the
-- ids of those, joined. Gives the others, each after its id.
local function take_signals(key, holder, received)
  while received ~= '' do
    local signal = call('LINDEX', key, 0)
    if not signal or not string.find(received, signal_id(holder, 1, signal), 1, true) then
      break
    end
    call('LTRIM', key, 1, -1)
    holder.signal_bytes = (holder.signal_bytes or 0) - cost(signal)
    holder.signals_received = (holder.signals_received or 0) + 1
  end
  local signals = {}
  for index, signal in ipairs((page(key, 0, SIGNALS_IN_A_REPLY))) do
    signals[index] = { signal_id(holder, index, signal), signal }
  end
  return 'ok', signals
end

local function reply(status, value)
  return { status, value or false }
end
