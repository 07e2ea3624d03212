-- Operations on the reader's side of a stream, and the notices that wait for one.

-- Puts a new reader after `position`, and ends the one before it.
local function connect(id, stream, reader, position)
  wake_reader(stream)
  detach(stream)
  count_holder(reader, 1)
  stream.reader, stream.connected, stream.close_at = reader, true, nil

  local from, to = math.min(position, stream.sent), math.max(position, stream.sent)
  local sign = position < stream.sent and 1 or -1
  if from < to then
    for _, event in ipairs(call('LRANGE', events_key(id), from - stream.evicted, to - stream.evicted - 1)) do
      stream.unsent = stream.unsent + sign * cost(event)
    end
  end
  stream.sent = position
  mark_sent(id, stream)
  wake_blocked(stream)
end

-- Gives whether there is anything left to read.
function ops.resume(id, reader, after)
  local stream = find_whole(id)
  after = tonumber(after)
  if not stream or stream.kind ~= 'call' or after < stream.evicted or after > stream.length or was_seen(reader) then
    return 'bad_cursor'
  end
  if not stream.writer and after == stream.length then
    return 'ok', 0
  end
  if stream.reader ~= reader then
    connect(id, edit(id), reader, after)
  end
  return 'ok', 1
end

local function close_oldest_standalone()
  for _, id in ipairs(totals.standalone) do
    if not (find(id) and find(id).connected) then
      return remove(id)
    end
  end
  remove(totals.standalone[1])
end

-- Gives the position that the reader starts after, and whether events may have been missed.
function ops.listen(id, reader, after, max_streams)
  local stream = find_whole(id)
  local position = stream and tonumber(after) - tonumber(stream.base) or 0
  if was_seen(reader) or (stream and (stream.kind ~= 'standalone' or position > stream.length)) then
    return 'bad_cursor'
  end
  if not stream or stream.reader ~= reader then
    local missed = not stream or position < stream.evicted
    if not stream and #totals.standalone >= tonumber(max_streams) then
      close_oldest_standalone()
    end
    stream = stream or create(id, 'standalone', after)
    stream.missed = missed
    unlist_standalone(id)
    table.insert(totals.standalone, id)
    connect(id, edit(id), reader, math.max(position, stream.evicted))
  end
  return 'ok', { int(stream.base + stream.sent), stream.missed and 1 or 0 }
end

local function queue_notice(event, collapses)
  if not (collapses and call('LPOS', notices_key, event)) then
    call('RPUSH', notices_key, event)
    call('HINCRBY', root, 'notice_bytes', cost(event))
  end
end

function ops.notify(nonce, event, collapses)
  if was_seen(nonce) then
    return 'ok'
  end
  local waiting = tonumber(call('HGET', root, 'notice_bytes') or 0)
  if collapses ~= '1' and waiting >= math.max(limits.session_bytes, 1) then
    return 'session_bytes'
  end
  mark_seen(nonce)
  queue_notice(event, collapses == '1')
  wake_listener()
  return 'ok'
end

local function take_notices(id, stream)
  local notices, bytes = page(notices_key, 0, math.huge)
  if #notices > 0 then
    call('LTRIM', notices_key, #notices, -1)
    call('HINCRBY', root, 'notice_bytes', -bytes)
    shrink_to(limits.session_bytes - bytes)
    for _, event in ipairs(notices) do
      push(id, edit(id), event)
    end
  end
end

-- The events after the reader's cursor, and then `wait`, `more`, `disconnect` or `end`.
local function deliver(id, stream, cursor)
  local stop = stream.close_at or stream.length
  local events = page(events_key(id), cursor - stream.evicted, stop - cursor)
  for index, event in ipairs(events) do
    if cursor + index > stream.sent then
      edit(id).sent, stream.unsent = cursor + index, stream.unsent - cost(event)
    end
  end

  local next = 'wait'
  if cursor + #events < stop then
    next = 'more'
  elseif stream.close_at or (stream.kind == 'call' and not stream.writer) then
    next = stream.close_at and 'disconnect' or 'end'
    detach(edit(id))
  end
  if edited[id] then
    mark_sent(id, stream)
    if stream.blocked and (stream.unsent <= stream.wake_below or not stream.connected) then
      wake_blocked(stream)
    end
  end
  return events, next
end

-- The stream, and the cursor within it, if this reader can go on with no gap.
local function find_for(id, reader, after)
  local stream = find(id)
  if not stream or stream.reader ~= reader then
    return nil, 'not_found'
  end
  local cursor = tonumber(after) - tonumber(stream.base)
  local is_whole = call('LLEN', events_key(id)) == stream.length - stream.evicted
  if cursor < stream.evicted or cursor > stream.length or not is_whole then
    return nil, 'bad_cursor'
  end
  return stream, cursor
end

function ops.read(id, reader, after)
  local stream, cursor = find_for(id, reader, after)
  if not stream then
    return cursor
  end
  if cursor == stream.length then
    check_on(stream.writer, id)
  end
  return 'ok', { deliver(id, stream, cursor) }
end

-- Reads a standalone stream. The reader brings the broadcasts up to position `head` that concern
-- the subscriptions of `revision`, each as a position and an event. Also gives how far the session
-- has heard, its revision, and its subscriptions if the reader's are out of date.
function ops.hear(id, reader, after, revision, head)
  local stream, cursor = find_for(id, reader, after)
  if not stream then
    return cursor
  end
  local heard, current = unpack(call('HMGET', root, 'heard', 'revision'))
  if revision == current and tonumber(head) > tonumber(heard) then
    for index = 6, argument_count(), 2 do
      if tonumber(argument(index)) > tonumber(heard) then
        queue_notice(argument(index + 1), true)
      end
    end
    heard = head
    call('HSET', root, 'heard', heard)
  end

  local is_listener = listener() == stream
  if is_listener and cursor == stream.length then
    take_notices(id, stream)
  end
  local events, next = deliver(id, stream, cursor)
  if call('EXISTS', notices_key) == 1 then
    if is_listener then
      next = 'more'
    else
      wake_listener()
    end
  end
  return 'ok', { events, next, heard, current, revision ~= current and call('HGETALL', subscriptions_key) }
end
