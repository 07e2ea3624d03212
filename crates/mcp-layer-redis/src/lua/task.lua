-- Operations on a task. All its keys expire with it.

local signals_key, watchers_key = root .. ':signals', root .. ':watchers'
local journal_key = root .. ':journal'
local state

local function wake_watchers()
  for _, watcher in ipairs(call('SMEMBERS', watchers_key)) do
    if is_lost(replica_of(watcher)) then
      call('SREM', watchers_key, watcher)
    end
    wake(watcher)
  end
end

local function is_adoptable()
  return not state.writer and not state.ended and call('EXISTS', journal_key) == 1
end

local function store(task, has_ended)
  call('HSET', root, 'task', task)
  state.revision, state.ended = state.revision + 1, has_ended or nil
  if has_ended then
    state.writer = nil
    call('UNLINK', signals_key, journal_key)
  end
  wake_watchers()
end

function ops.create(writer, task, lifetime, owner)
  if not state then
    state = { writer = writer, writer_since = now, revision = 0, saves = 0, expires = int(now + tonumber(lifetime)) }
    store(task, false)
    if owner then
      call('HSET', root, 'owner', owner)
    end
  end
  return 'ok'
end

function ops.save(writer, number, task, has_ended)
  -- Each writer of a durable task numbers its saves afresh.
  if tonumber(number) <= state.saves and (state.writer == writer or state.ended) then
    return 'ok'
  elseif state.writer ~= writer then
    return 'not_found'
  end
  state.saves = tonumber(number)
  store(task, has_ended == '1')
  return 'ok'
end

-- Gives the revision, the time left, whether the task has lost its writer, whether it is adoptable, its
-- owner, the task unless the caller has this revision, and the writer's replica.
function ops.load(revision, watcher)
  if watcher and not state.ended then
    call('SADD', watchers_key, watcher)
  end
  check_on(state.writer)
  local is_orphan = not state.writer and not state.ended
  local task = (is_orphan or tonumber(revision) ~= state.revision) and call('HGET', root, 'task')
  local time_left, writer = int(math.max(state.expires - now, 0)), state.writer and replica_of(state.writer)
  local owner, adoptable = call('HGET', root, 'owner'), is_adoptable() and 1 or 0
  return 'ok', { state.revision, time_left, is_orphan and 1 or 0, adoptable, owner, task, writer or false }
end

-- Of the replicas that notice an orphan, the first decides how it ends.
function ops.interrupt(task)
  if not state.writer and not state.ended then
    store(task, true)
  end
  return 'ok'
end

function ops.signal(nonce, signal)
  if not (state.writer or is_adoptable()) then
    return 'ok'
  end
  return push_signal(signals_key, state, nonce, signal)
end

function ops.save_journal(writer, number, confirmed, events)
  if state.writer ~= writer or has_forgotten(state, confirmed, events) then
    return 'not_found'
  end
  local bytes = state.journal_bytes or 0
  local growth = edit_journal(journal_key, state, number, FIRST_ARGUMENT + 4, limits.session_bytes - bytes)
  if not growth then
    return 'journal_bytes'
  end
  state.journal_bytes = bytes + growth
  return 'ok', int(state.journal_bytes)
end

-- Gives the task, the time left, the journal's size and the first signals, or nothing if it is not adoptable.
function ops.adopt(writer)
  if is_adoptable() then
    state.writer, state.writer_since, state.saves, state.journal_saves = writer, now, 0, nil
    -- They learn which replica they now wait for.
    wake_watchers()
  elseif state.writer ~= writer then
    return 'ok'
  end
  local time_left = int(math.max(state.expires - now, 0))
  return 'ok', { call('HGET', root, 'task'), time_left, state.journal_bytes, waiting_signals(signals_key, writer) }
end

function ops.journal(writer, cursor)
  if state.writer ~= writer then
    return 'not_found'
  end
  return scan_journal(journal_key, cursor)
end

function ops.signals(writer, received)
  if state.writer ~= writer then
    return 'not_found'
  end
  return take_signals(signals_key, state, received)
end

function ops.release(token)
  call('SREM', watchers_key, token)
  if state.writer == token then
    state.writer = nil
    wake_watchers()
  end
  return 'ok'
end

-- Like every operation, it first lets go of a dead replica's task.
function ops.is_held_by(replica)
  return 'ok', state.writer and replica_of(state.writer) == replica and 1 or 0
end

local function run()
  local json = call('HGET', root, 'state')
  state = json and cjson.decode(json)
  if not state and operation ~= 'create' then
    return 'not_found'
  end
  if state and state.writer and is_lost(replica_of(state.writer), state.writer_since) then
    wake(state.writer)
    ops.release(state.writer)
  end
  local status, value = ops[operation](unpack(ARGV, FIRST_ARGUMENT, math.min(#ARGV, FIRST_ARGUMENT + 3)))
  local changed = cjson.encode(state)
  if changed ~= json then
    call('HSET', root, 'state', changed)
  end
  for _, key in ipairs({ root, signals_key, watchers_key, journal_key }) do
    call('PEXPIREAT', key, state.expires)
  end
  return status, value
end

return reply(run())
