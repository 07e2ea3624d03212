-- Operations on the writer's side of a call's stream.

-- A few small events may wait for their mark, which saves most appends two commands.
local SMALL_APPEND, UNMARKED_EVENTS = 512, 8

local function close_connection_here(stream)
  if stream.connected then
    stream.close_at = stream.close_at or stream.length
  end
end

local function unsent_in_held_streams()
  local unsent = 0
  for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
    local stream = find(id)
    unsent = unsent + (stream and stream.unclaimed == 0 and stream.unsent or 0)
  end
  return unsent
end

local function may_be_backed_up()
  return totals.unclaimed >= limits.session_bytes or totals.bytes >= limits.unsent_bytes
end

-- Whether too much waits to be read for the session to take a new call.
local function is_backed_up()
  return totals.unclaimed >= limits.session_bytes
    or (totals.bytes >= limits.unsent_bytes and totals.unclaimed + unsent_in_held_streams() >= limits.unsent_bytes)
end

function ops.open(id, writer, reader, calls, requests, errors, is_admitted)
  if find(id) then
    return find(id).writer == writer and 'ok' or 'bad_cursor'
  end
  if was_seen(writer) or was_seen(reader) then
    return 'bad_cursor'
  end
  forget_expired()
  if is_admitted ~= '1' and totals.calls + tonumber(calls) > limits.calls then
    return 'calls'
  end
  if is_admitted ~= '1' and is_backed_up() then
    return 'session_bytes'
  end
  local stream = create(id, 'call', '0')
  stream.writer, stream.reader, stream.connected, stream.calls = writer, reader, true, tonumber(calls)
  stream.writer_since, stream.reader_since = now, now
  totals.calls = totals.calls + stream.calls
  count_holder(writer, 1)
  count_holder(reader, 1)
  call('HSET', streams_key, id .. ':requests', requests, id .. ':farewell', errors)
  return 'ok'
end

local function make_room(stream, bytes, is_sent)
  -- Events just sent may still be lost on the way, so a backlog evicts only half of the log.
  if not is_sent then
    bytes = math.min(bytes, math.max(limits.session_bytes / 2 - stream.unsent, 0))
  end
  return shrink_to(limits.session_bytes - bytes)
end

-- Comes ahead of a large append, which then does not have to be sent again and again.
function ops.make_room(id, bytes, is_sent)
  return (not find(id) or make_room(find(id), tonumber(bytes), is_sent == '1')) and 'ok' or 'again'
end

-- An append is numbered and may come in parts. This part starts `offset` events into it, and
-- `next` is `part` unless it is the last. `stored` is how many events the writer knows the stream
-- to have. `carrier` is `layer` if the layer sends the events itself, or else empty or a reader
-- that the writer can hand them to.
--
-- Gives how many of the append are stored, whether all is done, how far the stream is read, and
-- whether the events count as handed to that reader.
function ops.append(id, writer, waiter, number, offset, stored, next, carrier)
  local stream = find(id)
  number, offset, stored = tonumber(number), tonumber(offset), tonumber(stored)
  -- Each writer of a durable call numbers its appends afresh.
  local progress = stream and (stream.writer or writer) == writer and stream.append
  if progress and (progress.number > number or (progress.number == number and progress.done)) then
    return 'ok', { progress.taken, 1, 0, progress.handed and 1 or 0 }
  end
  if not stream or stream.writer ~= writer then
    return 'not_found'
  end
  if not progress or progress.number < number then
    progress = { number = number, taken = 0 }
  end
  -- Redis has gone back in time, and going on would leave a gap.
  if progress.taken < offset or stream.length < stored then
    return 'not_found'
  end
  edit(id).append = progress

  local is_handed = stream.reader == carrier and stream.connected and not stream.close_at and stream.length == stored
  local is_sent = is_handed or carrier == 'layer'
  local first, bytes = FIRST_ARGUMENT + 8 + progress.taken - offset, 0
  for index = first, #ARGV do
    bytes = bytes + cost(ARGV[index])
  end
  if not make_room(stream, bytes, is_sent) then
    return 'again'
  end

  -- A stream with nothing unsent takes one event of any size.
  local last, room = first - 1, limits.session_bytes - totals.bytes
  while last < #ARGV and (is_sent or cost(ARGV[last + 1]) <= room or (last < first and stream.unsent == 0)) do
    last, room = last + 1, room - cost(ARGV[last + 1])
  end
  push(id, stream, ARGV, first, last)
  progress.taken = progress.taken + last - first + 1
  if last < #ARGV then
    stream.blocked = waiter
    stream.wake_below = math.max(math.floor(limits.session_bytes / 4) - cost(ARGV[last + 1]), 0)
    -- Even with nothing new to read, it may have yet to confirm what it has.
    wake_reader(stream)
    return 'ok', { progress.taken, 0, stream.sent, 0 }
  end

  progress.done, progress.handed = next ~= 'part', is_handed or nil
  if next == 'disconnect' then
    close_connection_here(stream)
  elseif next == 'end' then
    finish(id, stream)
  end
  if is_sent then
    move_sent(id, stream, stream.length)
    if next ~= 'more' or bytes > SMALL_APPEND or stream.sent - (stream.marked or 0) >= UNMARKED_EVENTS then
      mark_sent(id, stream)
    end
  end
  if (is_handed and next ~= 'more') or (is_sent and next == 'end' and stream.reader == waiter) then
    detach(stream)
  end
  if not is_handed then
    wake_reader(stream)
  end
  return 'ok', { progress.taken, progress.done and 1 or 0, stream.sent, is_handed and 1 or 0 }
end

function ops.disconnect(id)
  for _, target in ipairs(id and { id } or totals.standalone) do
    if find(target) then
      close_connection_here(edit(target))
      wake_reader(find(target))
    end
  end
  return 'ok'
end

function ops.running()
  local running, ids = {}, {}
  for id in pairs(totals.journals) do
    local stream = find(id)
    if stream and not stream.held and is_adoptable(id, stream) then
      ids[#ids + 1] = id
    end
  end
  for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
    ids[#ids + 1] = id
  end
  if next(totals.journals) then
    table.sort(ids, function(one, other)
      return (find(one) or totals).serial < (find(other) or totals).serial
    end)
  end
  for _, id in ipairs(ids) do
    local requests = call('HGET', streams_key, id .. ':requests')
    if requests then
      running[#running + 1] = { id, requests }
    end
  end
  return 'ok', running
end

function ops.signal(id, nonce, signal)
  local stream = find(id)
  if not (stream and (stream.writer or is_adoptable(id, stream))) then
    return 'ok'
  end
  needs_lifetimes = true
  return push_signal(signals_key(id), edit(id), nonce, signal)
end

function ops.signals(id, writer, received)
  local stream = find(id)
  if not stream or stream.writer ~= writer then
    return 'not_found'
  end
  if received ~= '' then
    edit(id)
  end
  return take_signals(signals_key(id), stream, received)
end

