-- Operations on a session's own record, and what surrounds every operation on a session.

-- A busy session's activity and lifetimes are brought up to date no more often than this.
local UPKEEP_INTERVAL = 1000

local function destroy()
  for _, id in ipairs(call('ZRANGE', held_key, 0, -1)) do
    local stream = find(id) or {}
    wake_reader(stream)
    wake(stream.writer)
    wake(stream.blocked)
    call('UNLINK', events_key(id), signals_key(id))
  end
  local keys = { streams_key, held_key, due_key, marks_key, subscriptions_key, notices_key, answers_key, older_answers_key }
  for _, id in ipairs(call('ZRANGE', due_key, 0, -1)) do
    keys[#keys + 1] = events_key(id)
  end
  for id in pairs(totals.journals) do
    keys[#keys + 1], keys[#keys + 2] = journal_key(id), signals_key(id)
  end
  call_in_batches('UNLINK', root, keys, 1, #keys)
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

function ops.claim_session(owner)
  call('HSETNX', root, 'owner', owner)
  return 'ok', call('HGET', root, 'owner') == owner and 1 or 0
end

function ops.set_log_level(level)
  call('HSET', root, 'log_level', level)
  return 'ok'
end

local function revise_subscriptions(bytes)
  needs_lifetimes = true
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

-- Like every operation, it first lets go of what dead replicas held.
function ops.is_held_by(replica)
  return 'ok', totals.holders[replica] and 1 or 0
end

local function run()
  local active, running, answer_bytes = unpack(call('HMGET', root, 'active', 'running', 'answer_bytes'))
  active = tonumber(active or '')
  if operation == 'create' and active then
    return 'ok'
  elseif operation ~= 'create' and not active then
    return 'not_found'
  end
  load_totals()
  reap()
  -- Quick calls do not write `active` until it is a step behind.
  local idle_timeout = limits.idle_timeout + limits.activity_step
  local has_expired = active and not is_busy() and now - active >= idle_timeout
  if has_expired or operation == 'delete' then
    destroy()
    return has_expired and 'not_found' or 'ok'
  end

  local status, value
  if operation == 'evict' then
    active = is_busy() and now or math.max(active, last_answered())
    if not is_busy() and active <= tonumber(argument(1)) then
      destroy()
      return 'not_found'
    end
    -- It was used after the time given, so it stays and says when.
    status, value, needs_lifetimes = 'ok', int(active), true
  else
    if not is_busy() or now - active >= math.min(UPKEEP_INTERVAL, limits.activity_step) then
      needs_lifetimes = true
      if totals.bytes > 0 then
        forget_expired()
      end
      if answer_bytes then
        age_answers()
      end
    end
    status, value = ops[operation](unpack(ARGV, FIRST_ARGUMENT, math.min(#ARGV, FIRST_ARGUMENT + 7)))
    active = now
  end
  save_streams()

  -- A quick call reads its room from here, and runs `load` unless that is plainly enough.
  local now_running = may_be_backed_up() and 'crowded' or int(totals.calls)
  if needs_lifetimes or now_running ~= running then
    call('HSET', root, 'active', int(active), 'running', now_running)
    local expiry = int(is_busy() and now + limits.hold or active + idle_timeout)
    for _, key in ipairs({ root, subscriptions_key, notices_key }) do
      call('PEXPIREAT', key, expiry)
    end
  end
  return status, value
end

return reply(run())
