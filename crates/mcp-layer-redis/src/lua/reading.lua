-- Operations on the reader's side of a stream, and the notices that wait for one.

-- Ends the stream's reader, and puts a new one after `position`. Gives `false` if it stopped short.
local function connect(id, stream, reader, position)
  wake_reader(stream)
  detach(stream)
  stream.reader = nil
  -- Its errors have been sent, so going back must not make it adoptable again.
  if stream.orphaned_at and stream.sent > stream.orphaned_at then
    stream.orphaned_at = nil
    drop_journal(id)
  end
  -- Two that took turns would undo each other's steps, so the second goes all the way.
  local is_contested = stream.connecting and stream.connecting ~= reader
  local has_arrived
  repeat
    has_arrived = move_sent(id, stream, position)
  until has_arrived or not is_contested
  stream.connecting = not has_arrived and reader or nil
  mark_sent(id, stream)
  if has_arrived then
    count_holder(reader, 1)
    stream.reader, stream.reader_since, stream.connected, stream.close_at = reader, now, true, nil
    wake_blocked(stream)
  end
  return has_arrived
end

-- Gives whether there is anything left to read, and whether the stream is adoptable.
function ops.resume(id, reader, after)
  local stream = find_whole(id) or stream_of_answer(id)
  after = tonumber(after)
  if not stream or stream.kind ~= 'call' or after < stream.evicted or after > stream.length or was_seen(reader) then
    return 'bad_cursor'
  end
  if not stream.writer and after == stream.length then
    return 'ok', { 0, 0 }
  end
  if stream.reader ~= reader and not connect(id, edit(id), reader, after) then
    return 'again'
  end
  return 'ok', { 1, is_adoptable(id, stream) and 1 or 0 }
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
    if not connect(id, edit(id), reader, math.max(position, stream.evicted)) then
      return 'again'
    end
  end
  return 'ok', { int(stream.base + stream.sent), stream.missed and 1 or 0 }
end

-- The events are not equal to each other.
local function queue_notices(events, collapses)
  local may_have_copies = collapses and call('EXISTS', notices_key) == 1
  local fresh, bytes = {}, 0
  for _, event in ipairs(events) do
    if not (may_have_copies and call('LPOS', notices_key, event)) then
      fresh[#fresh + 1], bytes = event, bytes + cost(event)
    end
  end
  if #fresh > 0 then
    push_to(notices_key, fresh, 1, #fresh)
    call('HINCRBY', root, 'notice_bytes', bytes)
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
  queue_notices({ event }, collapses == '1')
  wake_listener()
  return 'ok'
end

local function take_notices(id, stream)
  local notices, bytes = page(notices_key, 0, math.huge)
  if #notices > 0 then
    call('LTRIM', notices_key, #notices, -1)
    call('HINCRBY', root, 'notice_bytes', -bytes)
    shrink_to(limits.session_bytes - bytes)
    push(id, edit(id), notices)
  end
end

-- Events count as sent only once their reader says that it has them, since a reply can be lost.
-- Its receipt is its cursor, and how many events and bytes it has got since its last receipt.
-- Gives the cursor within the stream, unless the reader cannot go on from there with no gap.
local function confirm(id, stream, receipt)
  local after, count, bytes = string.match(receipt, '(%d+) (%d+) (%d+)')
  local cursor = tonumber(after) - tonumber(stream.base)
  if cursor < stream.evicted or cursor > stream.length then
    return nil
  end
  if cursor > stream.sent then
    edit(id)
    if cursor - count == stream.sent then
      stream.sent, stream.unsent = cursor, stream.unsent - bytes - count * MESSAGE_OVERHEAD
    end
    repeat
    until move_sent(id, stream, cursor)
    if stream.blocked and stream.unsent <= stream.wake_below then
      wake_blocked(stream)
    end
  end
  if stream.sent > (stream.marked or 0) then
    mark_sent(id, edit(id))
  end
  return cursor
end

-- The stream and the reader's cursor, or else nothing and a status.
local function find_for(id, reader, receipt)
  local stream = find(id)
  if not stream or stream.reader ~= reader then
    return nil, 'not_found'
  end
  local is_whole = call('LLEN', events_key(id)) == stream.length - stream.evicted
  local cursor = is_whole and confirm(id, stream, receipt)
  return cursor and stream, cursor or 'bad_cursor'
end

-- The events after the reader's cursor, and then `wait`, `more`, `disconnect` or `end`.
local function deliver(id, stream, cursor)
  local close_at = stream.close_at
  if is_adoptable(id, stream) then
    close_at = math.min(close_at or stream.length, stream.orphaned_at)
  end
  local stop = close_at or stream.length
  local events = page(events_key(id), cursor - stream.evicted, stop - cursor)
  if cursor + #events < stop then
    return events, 'more'
  elseif close_at then
    return events, 'disconnect'
  elseif stream.kind == 'call' and not stream.writer then
    return events, 'end'
  end
  -- A writer that waits for room needs the receipt for these.
  return events, stream.blocked and #events > 0 and 'more' or 'wait'
end

-- Also gives the writer's replica.
function ops.read(id, reader, receipt)
  local stream, cursor = find_for(id, reader, receipt)
  if not stream then
    return cursor
  end
  if cursor == stream.length then
    check_on(stream.writer, id)
  end
  local events, next = deliver(id, stream, cursor)
  return 'ok', { events, next, stream.writer and replica_of(stream.writer) or false }
end

-- Reads a standalone stream. The reader brings the broadcasts up to position `head` that concern
-- the subscriptions of `revision`, as lines of a position and an event. Also gives how far the
-- session has heard, its revision, and its subscriptions if the reader's are out of date.
function ops.hear(id, reader, receipt, revision, head, news)
  local stream, cursor = find_for(id, reader, receipt)
  if not stream then
    return cursor
  end
  local heard, current = unpack(call('HMGET', root, 'heard', 'revision'))
  if revision == current and tonumber(head) > tonumber(heard) then
    local events = {}
    for position, event in string.gmatch(news, '(%d+) ([^\n]*)') do
      if tonumber(position) > tonumber(heard) then
        events[#events + 1] = event
      end
    end
    queue_notices(events, true)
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
  -- An open GET keeps the session's keys alive, so it is what clears them of expired streams.
  if forget_expired() and next == 'wait' then
    next = 'more'
  end
  return 'ok', { events, next, heard, current, revision ~= current and call('HGETALL', subscriptions_key) }
end

-- A reader or writer has ended. Unless `confirmed`, what made it may not have landed yet.
function ops.release(id, token, confirmed, receipt)
  local stream = find(id)
  if stream and stream.writer == token then
    interrupt(id, edit(id))
  elseif stream and stream.reader == token then
    if receipt then
      confirm(id, stream, receipt)
    end
    drop_reader(edit(id))
  end
  if confirmed ~= '1' then
    mark_seen(token)
  end
  return 'ok'
end

