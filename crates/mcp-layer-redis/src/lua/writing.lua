-- Operations on the writer's side of a call's stream.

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
  totals.calls = totals.calls + stream.calls
  count_holder(writer, 1)
  count_holder(reader, 1)
  call('HSET', streams_key, id .. ':requests', requests, id .. ':farewell', errors)
  return 'ok'
end

-- Stores a stream that has ended, and whose events the layer sends itself.
function ops.record(id)
  if find(id) then
    return 'ok'
  end
  forget_expired()
  local stream = create(id, 'call', '0')
  for index = 2, argument_count() do
    push(id, stream, argument(index))
  end
  shrink_to(limits.session_bytes)
  stream.sent, stream.unsent = stream.length, 0
  mark_sent(id, stream)
  return 'ok'
end

-- An append is numbered and may come in parts. This part starts `offset` events into it, and
-- `next` is `part` unless it is the last. `stored` is how many events the writer knows the stream
-- to have. Gives how many of the append are stored, whether all is done, and how far it is read.
function ops.append(id, writer, waiter, number, offset, stored, next, sent)
  local stream = find(id)
  number, offset, sent = tonumber(number), tonumber(offset), sent == '1'
  local progress = stream and stream.append
  if progress and (progress.number > number or (progress.number == number and progress.done)) then
    return 'ok', { progress.taken, 1, 0 }
  end
  if not stream or stream.writer ~= writer then
    return 'not_found'
  end
  if not progress or progress.number < number then
    progress = { number = number, taken = 0 }
  end
  -- Redis has gone back in time, and going on would leave a gap.
  if progress.taken < offset or stream.length < tonumber(stored) then
    return 'not_found'
  end
  edit(id).append = progress

  local first, last = 9 + progress.taken - offset, argument_count()
  local wanted = 0
  for index = first, last do
    wanted = wanted + cost(argument(index))
  end
  -- Events just sent may still be lost on the way, so a backlog evicts only half of the log.
  if not sent then
    wanted = math.min(wanted, math.max(limits.session_bytes / 2 - stream.unsent, 0))
  end
  shrink_to(limits.session_bytes - wanted)

  for index = first, last do
    local event = argument(index)
    if not sent and stream.unsent > 0 and totals.bytes + cost(event) > limits.session_bytes then
      stream.blocked, stream.wake_below = waiter, math.max(math.floor(limits.session_bytes / 4) - cost(event), 0)
      if index > first then
        wake_reader(stream)
      end
      return 'ok', { progress.taken, 0, stream.sent }
    end
    push(id, stream, event)
    progress.taken = progress.taken + 1
  end

  progress.done = next ~= 'part'
  if next == 'disconnect' then
    close_connection_here(stream)
  elseif next == 'end' then
    finish(id, stream)
  end
  if sent then
    stream.sent, stream.unsent = stream.length, 0
    mark_sent(id, stream)
    if next == 'end' and stream.reader == waiter then
      detach(stream)
    end
  end
  wake_reader(stream)
  return 'ok', { progress.taken, progress.done and 1 or 0, stream.sent }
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
  local running = {}
  for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
    local requests = call('HGET', streams_key, id .. ':requests')
    if requests then
      running[#running + 1] = { id, requests }
    end
  end
  return 'ok', running
end

function ops.signal(id, nonce, signal)
  if not find(id) then
    return 'ok'
  end
  return push_signal(signals_key(id), edit(id), nonce, signal)
end

function ops.signals(id, writer, received)
  local stream = find(id)
  if not stream or stream.writer ~= writer then
    return 'not_found'
  end
  if tonumber(received) > (stream.signals_received or 0) then
    edit(id)
  end
  return take_signals(signals_key(id), stream, received)
end

-- A reader or writer was dropped. Unless `confirmed`, what made it may not have landed yet.
function ops.release(id, token, confirmed)
  local stream = find(id)
  if stream and stream.writer == token then
    interrupt(id, edit(id))
  elseif stream and stream.reader == token then
    drop_reader(edit(id))
  end
  if confirmed ~= '1' then
    mark_seen(token)
  end
  return 'ok'
end
