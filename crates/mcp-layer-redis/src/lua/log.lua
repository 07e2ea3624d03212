-- The records of a session's streams.

local STREAM_OVERHEAD = 512
-- How often the keys of a busy session get a new lifetime.
local RENEWAL = 600000

local streams_key, held_key = root .. ':streams', root .. ':held'
local due_key, marks_key = root .. ':due', root .. ':marks'
local subscriptions_key, notices_key = root .. ':subscriptions', root .. ':notices'

local function events_key(id)
  return root .. ':events:' .. id
end

local function signals_key(id)
  return root .. ':signals:' .. id
end

local function journal_key(id)
  return root .. ':journal:' .. id
end

-- Records are read once, changed in place, and written by `save_streams`.
local totals
local loaded, edited = {}, {}
-- Set when a key may have been made, or may need another lifetime than it has.
local needs_lifetimes = false

local function push_to(key, values, first, last)
  if first <= last and call_in_batches('RPUSH', key, values, first, last) == last - first + 1 then
    needs_lifetimes = true
  end
end

local function load_totals()
  local json = call('HGET', streams_key, 'totals')
  totals = json and cjson.decode(json)
    or { bytes = 0, unclaimed = 0, calls = 0, serial = 0, renewed = now, holders = {}, standalone = {} }
  -- The size of each durable stream's journal.
  totals.journals = totals.journals or {}
end

local function find(id)
  if loaded[id] == nil then
    local json = call('HGET', streams_key, id)
    loaded[id] = json and cjson.decode(json)
  end
  return loaded[id] or nil
end

local function edit(id)
  edited[id] = true
  return find(id)
end

local function is_held(stream)
  return stream.writer or stream.connected
end

-- `orphaned_at` is its length without its errors. Once those are sent, it has ended for good.
local function is_adoptable(id, stream)
  return stream.orphaned_at and stream.sent <= stream.orphaned_at and call('EXISTS', journal_key(id)) == 1
end

-- Frees what only a call that may go on needs.
local function drop_journal(id)
  totals.journals[id] = nil
  call('HDEL', streams_key, id .. ':requests', id .. ':farewell')
  call('UNLINK', signals_key(id), journal_key(id))
end

local function is_busy()
  return next(totals.holders) ~= nil
end

local function count_holder(token, change)
  local replica = replica_of(token)
  local count = (totals.holders[replica] or 0) + change
  totals.holders[replica] = count > 0 and count or nil
end

-- `after` is the position before its first event. It is text, since cjson keeps only 14 digits.
local function create(id, kind, after)
  totals.serial, totals.bytes = totals.serial + 1, totals.bytes + STREAM_OVERHEAD
  loaded[id] = {
    kind = kind, base = after, serial = totals.serial, left = now,
    length = 0, sent = 0, evicted = 0, bytes = 0, unsent = 0, unclaimed = 0,
  }
  return edit(id)
end

-- Adds `events[first]` to `events[last]`, or all of them.
local function push(id, stream, events, first, last)
  first, last = first or 1, last or #events
  push_to(events_key(id), events, first, last)
  for index = first, last do
    local bytes = cost(events[index])
    stream.length, stream.bytes, stream.unsent = stream.length + 1, stream.bytes + bytes, stream.unsent + bytes
    totals.bytes = totals.bytes + bytes
  end
end

local function wake_reader(stream)
  wake(stream.connected and stream.reader)
end

local function wake_blocked(stream)
  wake(stream.blocked)
  stream.blocked, stream.wake_below = nil, nil
end

-- The token stays, so that a reader whose last reply was lost can ask again.
local function detach(stream)
  if stream.connected then
    count_holder(stream.reader, -1)
    stream.connected, stream.left = nil, now
  end
end

local function unlist_standalone(id)
  for index, listed in ipairs(totals.standalone) do
    if listed == id then
      return table.remove(totals.standalone, index)
    end
  end
end

-- The standalone stream that notices go to.
local function listener()
  for index = #totals.standalone, 1, -1 do
    local stream = find(totals.standalone[index])
    if stream and stream.connected and not stream.close_at then
      return stream
    end
  end
end

local function wake_listener()
  local stream = listener()
  wake(stream and stream.reader)
end

local function remove(id)
  local stream = find(id)
  if stream then
    wake_reader(stream)
    detach(stream)
    totals.bytes = totals.bytes - stream.bytes - STREAM_OVERHEAD
    totals.unclaimed = totals.unclaimed - stream.unclaimed
  end
  if totals.journals[id] then
    drop_journal(id)
  end
  unlist_standalone(id)
  loaded[id], edited[id] = false, true
  call('HDEL', streams_key, id)
  call('ZREM', held_key, id)
  call('ZREM', due_key, id)
  call('UNLINK', events_key(id))
end

-- Like `find`, but not if it has expired or Redis has evicted its events.
local function find_whole(id)
  local stream = find(id)
  if stream and not stream.writer then
    local has_expired = not stream.connected and now >= stream.left + limits.resume_window
    if has_expired or call('LLEN', events_key(id)) ~= stream.length - stream.evicted then
      return remove(id)
    end
  end
  return stream
end

local function finish(id, stream)
  count_holder(stream.writer, -1)
  totals.calls = totals.calls - stream.calls
  stream.writer, stream.blocked, stream.left = nil, nil, now
  if not stream.orphaned_at then
    drop_journal(id)
  end
end

local function interrupt(id, stream)
  stream.orphaned_at = totals.journals[id] and stream.length
  push(id, stream, cjson.decode(call('HGET', streams_key, id .. ':farewell') or '[]'))
  -- A writer that was only cut off may come back with the rest of an append.
  stream.append = nil
  wake(stream.writer)
  wake_blocked(stream)
  finish(id, stream)
  wake_reader(stream)
end

local function drop_reader(stream)
  detach(stream)
  stream.reader = nil
  wake_blocked(stream)
  if stream.kind == 'standalone' then
    wake_listener()
  end
end

-- Lets go of all that dead replicas held.
local function reap()
  local any_lost = false
  for replica in pairs(totals.holders) do
    any_lost = any_lost or is_lost(replica)
  end
  for _, id in ipairs(any_lost and call('ZRANGE', held_key, 0, -1) or {}) do
    local stream = find(id)
    if stream and stream.connected and is_lost(replica_of(stream.reader), stream.reader_since) then
      wake_reader(stream)
      drop_reader(edit(id))
    end
    if stream and stream.writer and is_lost(replica_of(stream.writer), stream.writer_since) then
      interrupt(id, edit(id))
    end
  end
end

local function set_lifetime(id, stream)
  local expiry = int(is_held(stream) and now + limits.hold or stream.left + limits.resume_window)
  if not is_held(stream) then
    call('ZREM', held_key, id)
    call('ZADD', due_key, expiry, id)
  elseif not stream.held then
    call('ZADD', held_key, stream.serial, id)
    call('ZREM', due_key, id)
  end
  call('PEXPIREAT', events_key(id), expiry)
  if (stream.signal_bytes or 0) > 0 then
    call('PEXPIREAT', signals_key(id), expiry)
  end
  if totals.journals[id] then
    call('PEXPIREAT', journal_key(id), expiry)
  end
  stream.held = is_held(stream) and true
end

local function save_streams()
  if is_busy() and now - totals.renewed > RENEWAL then
    totals.renewed, needs_lifetimes = now, true
    for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
      edit(id)
    end
  end
  if next(edited) == nil then
    return
  end
  for id in pairs(edited) do
    local stream = loaded[id]
    needs_lifetimes = needs_lifetimes or not (stream and stream.held and is_held(stream))
  end

  local fields = {}
  for id in pairs(edited) do
    local stream = loaded[id]
    if stream then
      local is_unclaimed = stream.kind == 'call' and not stream.writer and stream.unsent > 0
      local unclaimed = is_unclaimed and stream.unsent + STREAM_OVERHEAD or 0
      totals.unclaimed, stream.unclaimed = totals.unclaimed - stream.unclaimed + unclaimed, unclaimed
      if needs_lifetimes then
        set_lifetime(id, stream)
      end
      fields[#fields + 1], fields[#fields + 2] = id, cjson.encode(stream)
    end
  end
  fields[#fields + 1], fields[#fields + 2] = 'totals', cjson.encode(totals)
  call_in_batches('HSET', streams_key, fields, 1, #fields)
  if needs_lifetimes then
    -- They go at one instant, so the totals never count what is gone.
    local expiry = int(now + (is_busy() and limits.hold or limits.resume_window))
    for _, key in ipairs({ streams_key, held_key, due_key, marks_key }) do
      call('PEXPIREAT', key, expiry)
    end
  end
end

