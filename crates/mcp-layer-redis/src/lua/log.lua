-- The streams of a session, and the room that their events take.

local STREAM_OVERHEAD, MARK_OVERHEAD = 512, 48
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

-- Records are read once, changed in place, and written by `save_streams`.
local totals
local loaded, edited = {}, {}

local function load_totals()
  local json = call('HGET', streams_key, 'totals')
  totals = json and cjson.decode(json)
    or { bytes = 0, unclaimed = 0, calls = 0, serial = 0, renewed = now, holders = {}, standalone = {} }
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

local function push(id, stream, event)
  call('RPUSH', events_key(id), event)
  local bytes = cost(event)
  stream.length, stream.bytes, stream.unsent = stream.length + 1, stream.bytes + bytes, stream.unsent + bytes
  totals.bytes = totals.bytes + bytes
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

-- Marks list what was sent, oldest first, which is the order of eviction.
local function mark_sent(id, stream)
  if stream.sent > (stream.marked or -1) then
    stream.marked, totals.bytes = stream.sent, totals.bytes + MARK_OVERHEAD
    call('RPUSH', marks_key, id .. ':' .. int(stream.sent))
  end
end

local function first_mark()
  return string.match(call('LINDEX', marks_key, 0) or '', '^(%x+):(%d+)$')
end

local function pop_mark()
  call('LPOP', marks_key)
  totals.bytes = totals.bytes - MARK_OVERHEAD
end

-- Evicts sent events until the session holds `target` bytes, or none is left.
local function shrink_to(target)
  while totals.bytes > target do
    local id, position = first_mark()
    if not id then
      return
    end
    local stream = edit(id)
    local limit = stream and math.min(stream.sent, tonumber(position))
    while stream and stream.evicted < limit and totals.bytes > target do
      local bytes = cost(call('LPOP', events_key(id)) or '')
      stream.evicted, stream.bytes, totals.bytes = stream.evicted + 1, stream.bytes - bytes, totals.bytes - bytes
    end
    if stream and stream.evicted < limit then
      return
    end
    pop_mark()
    if stream and stream.kind == 'call' and not is_held(stream) and stream.evicted == stream.length then
      remove(id)
    elseif stream and limit < tonumber(position) then
      -- A resume went back, so these events need a new mark when they are sent again.
      stream.marked = limit
    end
  end
end

-- Redis expires the events by itself. This gives their room back, a little at a time.
local function forget_expired()
  local expired = call('ZRANGE', due_key, 0, int(now), 'BYSCORE', 'LIMIT', 0, 64)
  for _, id in ipairs(expired) do
    if not (find(id) and is_held(find(id))) then
      remove(id)
    end
  end
  for _ = 1, 4 * #expired do
    local id = first_mark()
    if not id or find(id) then
      return
    end
    pop_mark()
  end
end

local function finish(id, stream)
  count_holder(stream.writer, -1)
  totals.calls = totals.calls - stream.calls
  stream.writer, stream.blocked, stream.left = nil, nil, now
  call('HDEL', streams_key, id .. ':requests', id .. ':farewell')
  call('UNLINK', signals_key(id))
end

local function interrupt(id, stream)
  for _, event in ipairs(cjson.decode(call('HGET', streams_key, id .. ':farewell') or '[]')) do
    push(id, stream, event)
  end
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
    local stream = edit(id)
    if stream and stream.connected and is_lost(replica_of(stream.reader)) then
      wake_reader(stream)
      drop_reader(stream)
    end
    if stream and stream.writer and is_lost(replica_of(stream.writer)) then
      interrupt(id, stream)
    end
  end
end

local function save_stream(id, stream)
  local is_unclaimed = stream.kind == 'call' and not stream.writer and stream.unsent > 0
  local unclaimed = is_unclaimed and stream.unsent + STREAM_OVERHEAD or 0
  totals.unclaimed, stream.unclaimed = totals.unclaimed - stream.unclaimed + unclaimed, unclaimed
  if is_held(stream) then
    if not stream.held then
      call('ZADD', held_key, stream.serial, id)
      call('ZREM', due_key, id)
    end
    call('PEXPIRE', events_key(id), int(limits.hold))
    if (stream.signal_bytes or 0) > 0 then
      call('PEXPIRE', signals_key(id), int(limits.hold))
    end
  else
    local due = int(stream.left + limits.resume_window)
    call('ZREM', held_key, id)
    call('ZADD', due_key, due, id)
    call('PEXPIREAT', events_key(id), due)
  end
  stream.held = is_held(stream) and true
  call('HSET', streams_key, id, cjson.encode(stream))
end

local function save_streams()
  if is_busy() and now - totals.renewed > RENEWAL then
    totals.renewed = now
    for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
      edit(id)
    end
  end
  if next(edited) == nil then
    return
  end
  for id in pairs(edited) do
    if loaded[id] then
      save_stream(id, loaded[id])
    end
  end
  call('HSET', streams_key, 'totals', cjson.encode(totals))
  -- They go at one instant, so the totals never count what is gone.
  local expiry = int(now + (is_busy() and limits.hold or limits.resume_window))
  for _, key in ipairs({ streams_key, held_key, due_key, marks_key }) do
    call('PEXPIREAT', key, expiry)
  end
end
