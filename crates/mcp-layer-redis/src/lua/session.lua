-- Operations on a session's own record, and what surrounds every operation on a session.

local function destroy()
  for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
    local stream = find(id) or {}
    wake_reader(stream)
    wake(stream.writer)
    wake(stream.blocked)
    call('UNLINK', events_key(id), signals_key(id))
  end
  for _, id in ipairs(call('ZRANGE', due_key, 0, -1)) do
    call('UNLINK', events_key(id))
  end
  call('UNLINK', root, streams_key, held_key, due_key, marks_key, subscriptions_key, notices_key)
end

function ops.create(version, client, log_level, heard, owner)
  call('HSET', root, 'version', version, 'client', client, 'log_level', log_level, 'heard', heard, 'revision', 0)
  if owner then
    call('HSET', root, 'owner', owner)
  end
  return 'ok'
end

-- Gives the record, how many calls are running, and whether unread events leave room for more.
function ops.load()
  if totals.unclaimed > 0 then
    forget_expired()
  end
  local record = call('HMGET', root, 'version', 'client', 'log_level', 'owner')
  return 'ok', { record, totals.calls, is_backed_up() and 1 or 0 }
end

function ops.set_log_level(level)
  call('HSET', root, 'log_level', level)
  return 'ok'
end

local function revise_subscriptions(bytes)
  call('HINCRBY', root, 'subscription_bytes', bytes)
  call('HINCRBY', root, 'revision', 1)
  for _, id in ipairs(totals.standalone) do
    wake_reader(find(id) or {})
  end
end

-- `since` is the position of the latest broadcast, which this subscription comes too late for.
function ops.subscribe(uri, since)
  if call('HEXISTS', subscriptions_key, uri) == 0 then
    if call('HLEN', subscriptions_key) >= limits.subscriptions then
      return 'subscriptions'
    end
    -- Each reader of a standalone stream holds a copy.
    if tonumber(call('HGET', root, 'subscription_bytes') or 0) >= math.max(limits.session_bytes, 1) then
      return 'session_bytes'
    end
    call('HSET', subscriptions_key, uri, since)
    revise_subscriptions(cost(uri))
  end
  return 'ok'
end

function ops.unsubscribe(uri)
  if call('HDEL', subscriptions_key, uri) == 1 then
    revise_subscriptions(-cost(uri))
  end
  return 'ok'
end

function ops.subscriptions()
  return 'ok', call('HKEYS', subscriptions_key)
end

local function run()
  local active = tonumber(call('HGET', root, 'active') or '')
  if operation == 'create' and active then
    return 'ok'
  elseif operation ~= 'create' and not active then
    return 'not_found'
  end
  load_totals()
  reap()
  local has_expired = active and not is_busy() and now - active >= limits.idle_timeout
  local is_evicted = operation == 'evict' and not is_busy() and active <= tonumber(argument(1))
  if has_expired or is_evicted or operation == 'delete' then
    destroy()
    return (has_expired or is_evicted) and 'not_found' or 'ok'
  end

  local status, value
  if operation == 'evict' then
    -- It was used after the time given, so it stays and says when.
    status, value = 'ok', int(is_busy() and now or active)
  else
    status, value = ops[operation](unpack(ARGV, FIRST_ARGUMENT, math.min(#ARGV, FIRST_ARGUMENT + 7)))
    active = now
    call('HSET', root, 'active', int(now))
  end
  save_streams()
  local expiry = int(is_busy() and now + limits.hold or active + limits.idle_timeout)
  for _, key in ipairs({ root, subscriptions_key, notices_key }) do
    call('PEXPIREAT', key, expiry)
  end
  return status, value
end

return reply(run())
