-- Which events are sent, and how they give their room back.

local MARK_OVERHEAD = 48
-- How many events one script goes through. A mark counts as several, and so does a large event.
local EVENTS_IN_A_SCRIPT, EVENTS_IN_A_MARK, BYTES_IN_AN_EVENT = 2048, 16, 512
local STREAMS_IN_A_SCRIPT = 64

local events_left = EVENTS_IN_A_SCRIPT

local function mark_at(index)
  return string.match(call('LINDEX', marks_key, index) or '', '^(%x+):(%d+)$')
end

-- Marks list what was sent, oldest first, which is the order of eviction.
local function mark_sent(id, stream)
  if stream.sent <= (stream.marked or -1) then
    return
  end
  local mark = id .. ':' .. int(stream.sent)
  if stream.marked and mark_at(-1) == id then
    call('LSET', marks_key, -1, mark)
  else
    push_to(marks_key, { mark }, 1, 1)
    totals.bytes = totals.bytes + MARK_OVERHEAD
  end
  stream.marked = stream.sent
end

local function pop_mark()
  call('LPOP', marks_key)
  totals.bytes = totals.bytes - MARK_OVERHEAD
end

-- Moves the end of what is sent towards `position`, and says whether it got there.
local function move_sent(id, stream, position)
  if position == stream.length then
    stream.sent, stream.unsent = position, 0
  elseif position == stream.evicted then
    stream.sent, stream.unsent = position, stream.bytes
  elseif position ~= stream.sent then
    local step = math.max(math.min(position - stream.sent, EVENTS_IN_A_SCRIPT), -EVENTS_IN_A_SCRIPT)
    local first = math.min(stream.sent, stream.sent + step) - stream.evicted
    for _, event in ipairs(call('LRANGE', events_key(id), first, first + math.abs(step) - 1)) do
      stream.unsent = stream.unsent + (step < 0 and cost(event) or -cost(event))
    end
    stream.sent = stream.sent + step
  end
  return stream.sent == position
end

-- Evicts some of a stream's events up to `limit`, about as many as free `excess` bytes.
local function evict(id, stream, limit, excess)
  local kept, freed = stream.length - stream.evicted, 0
  local count = math.min(limit - stream.evicted, math.ceil(excess * kept / math.max(stream.bytes, 1)))
  if count >= kept then
    call('UNLINK', events_key(id))
    freed, events_left = stream.bytes, events_left - 1
  else
    count = math.min(count, 256, math.ceil(EVENTS_IN_A_SCRIPT * BYTES_IN_AN_EVENT * kept / math.max(stream.bytes, 1)))
    for _, event in ipairs(call('LPOP', events_key(id), count) or {}) do
      freed = freed + cost(event)
    end
    events_left = events_left - count - freed / BYTES_IN_AN_EVENT
  end
  stream.evicted, stream.bytes, totals.bytes = stream.evicted + count, stream.bytes - freed, totals.bytes - freed
end

-- Evicts sent events until the session holds `target` bytes, or none is left. Gives `false` if it
-- stopped short of that.
local function shrink_to(target)
  while totals.bytes > target do
    local id, position = mark_at(0)
    if not id then
      break
    elseif events_left <= 0 then
      return false
    end
    local stream = edit(id)
    local limit = stream and math.min(stream.sent, tonumber(position))
    if stream and stream.evicted < limit then
      evict(id, stream, limit, totals.bytes - target)
    end
    if not stream or stream.evicted >= limit then
      pop_mark()
      events_left = events_left - EVENTS_IN_A_MARK
      if stream and stream.kind == 'call' and not is_held(stream) and stream.evicted == stream.length then
        remove(id)
      elseif stream and limit < tonumber(position) then
        -- A resume went back, so these events need a new mark when they are sent again.
        stream.marked = limit
      end
    end
  end
  return true
end

-- Redis expires the events by itself. This gives their room back, and says whether more may be due.
local function forget_expired()
  local expired = call('ZRANGE', due_key, 0, int(now), 'BYSCORE', 'LIMIT', 0, STREAMS_IN_A_SCRIPT)
  for _, id in ipairs(expired) do
    local stream = find(id)
    if stream and is_held(stream) then
      call('ZREM', due_key, id)
    else
      if stream and stream.marked then
        totals.bytes = totals.bytes - MARK_OVERHEAD * call('LREM', marks_key, 1, id .. ':' .. int(stream.marked))
      end
      remove(id)
    end
  end
  for _ = 1, 4 * #expired do
    local id = mark_at(0)
    if not id or find(id) then
      break
    end
    pop_mark()
  end
  return #expired == STREAMS_IN_A_SCRIPT
end

