-- Operations on what belongs to no session or task: who is alive, broadcasts, secrets and quotas.

-- How long a replica may be silent, on a clock that stands still while Redis hears from no one.
local LEASE, LONGEST_TICK = 12000, 1500
local KEPT_CHANGES, KEPT_SECRETS = 10000, 4

local replicas_key, changes_key = root .. ':replicas', root .. ':changes'
local lists_key = root .. ':lists'
local secrets_key, sessions_key = root .. ':secrets', root .. ':sessions'
local tasks_key, task_sizes_key = root .. ':tasks', root .. ':task-sizes'
local holders_key = root .. ':holders'

local function holdings_key(replica)
  return root .. ':holdings:' .. replica
end

local function keep(...)
  for _, key in ipairs({ ... }) do
    call('PEXPIRE', key, int(limits.hold), 'NX')
    call('PEXPIRE', key, int(limits.hold), 'GT')
  end
end

-- Broadcasts are numbered one by one from the time in microseconds, so after a loss of data the
-- numbers jump ahead and every replica sees a gap.
local function start_numbering(position)
  call('HSET', root, 'head', int(position), 'origin', int(position))
  keep(root)
end

local function head()
  if call('HEXISTS', root, 'head') == 0 then
    start_numbering(now * 1000)
  end
  return tonumber(call('HGET', root, 'head'))
end

function ops.head()
  return 'ok', int(head())
end

-- A replica that has holdings, and is not alive. They take turns, since one may be hard to clear.
local function dead_holder()
  local dead = {}
  for _, holder in ipairs(call('SMEMBERS', holders_key)) do
    if not call('ZSCORE', replicas_key, holder) then
      dead[#dead + 1] = holder
    end
  end
  return dead[clock[2] % math.max(#dead, 1) + 1]
end

-- Gives the roster, the latest broadcast's position, a digest of the secrets, the time, whether
-- this replica had been taken for dead, and another that is dead and has holdings.
function ops.beat(replica, pulse)
  local last, uptime = unpack(call('HMGET', root, 'beat', 'uptime'))
  uptime = tonumber(uptime or 0) + math.max(math.min(now - tonumber(last or now), LONGEST_TICK), 0)
  call('HSET', root, 'beat', int(now), 'uptime', int(uptime))
  local was_missing = call('ZADD', replicas_key, int(uptime), replica)
  call('ZREMRANGEBYSCORE', replicas_key, '-inf', int(uptime - LEASE))
  keep(root, replicas_key, changes_key, lists_key, secrets_key, sessions_key, holders_key, holdings_key(replica))
  wake(pulse)

  -- After a loss of data, no one is missed until all have had time to report.
  local alive = uptime >= LEASE and int(now) .. ' ' .. table.concat(call('ZRANGE', replicas_key, 0, -1), ' ')
  local digest = redis.sha1hex(table.concat(call('LRANGE', secrets_key, 0, -1)))
  return 'ok', { alive, int(head()), digest, int(now), was_missing, alive and dead_holder() or false }
end

-- Takes sessions that have been used.
function ops.use()
  local scored = { 'XX' }
  for index = 1, argument_count() do
    scored[2 * index], scored[2 * index + 1] = int(now), argument(index)
  end
  call('ZADD', sessions_key, unpack(scored))
  return 'ok'
end

-- Takes `added` sessions and tasks in which a replica holds something, and then some in which it
-- no longer does.
function ops.hold(replica, added)
  local key, last_added = holdings_key(replica), FIRST_ARGUMENT + 1 + added
  call_in_batches('SADD', key, ARGV, FIRST_ARGUMENT + 2, last_added)
  call_in_batches('SREM', key, ARGV, last_added + 1, #ARGV)
  call(call('EXISTS', key) == 1 and 'SADD' or 'SREM', holders_key, replica)
  keep(key, holders_key)
  return 'ok'
end

function ops.holdings(replica, count)
  return 'ok', call('SRANDMEMBER', holdings_key(replica), count)
end

-- Gives why a script cannot publish, if it cannot.
function ops.check_publishing()
  local outcome = redis.pcall('PUBLISH', channel .. 'check', '')
  return 'ok', type(outcome) == 'table' and outcome.err
end

-- Naming and listing a replica are one step, so every roster later than its name has it.
function ops.join(nonce)
  local replica = int(now) .. '-' .. nonce
  ops.beat(replica)
  return 'ok', replica
end

-- Adds the secrets that a replica knows to those that Redis has, which stay ahead of them.
function ops.secrets(fresh)
  for index = 2, argument_count() do
    if not call('LPOS', secrets_key, argument(index)) then
      call('RPUSH', secrets_key, argument(index))
    end
  end
  if call('EXISTS', secrets_key) == 0 then
    call('RPUSH', secrets_key, fresh)
  end
  call('LTRIM', secrets_key, 0, KEPT_SECRETS - 1)
  keep(secrets_key)
  local secrets = call('LRANGE', secrets_key, 0, -1)
  return 'ok', { secrets, redis.sha1hex(table.concat(secrets)) }
end

function ops.publish(replica, batch)
  local batch_key = root .. ':published:' .. replica
  if tonumber(call('GET', batch_key) or 0) >= tonumber(batch) then
    return 'ok'
  end
  call('SET', batch_key, batch, 'PX', int(limits.hold))
  local position = head()
  for index = 3, argument_count() do
    local change = argument(index)
    position = position + 1
    call('XADD', changes_key, 'MAXLEN', '~', KEPT_CHANGES, int(position) .. '-0', 'change', change)
    -- Changes of lists are few, so the latest of each is kept when the stream is trimmed.
    if string.match(change, '^%S+/list_changed$') then
      call('HSET', lists_key, change, int(position))
    end
  end
  call('HSET', root, 'head', int(position))
  keep(changes_key, lists_key)
  redis.pcall('PUBLISH', channel .. 'all', '')
  return 'ok'
end

-- Gives some broadcasts after a position, the first and latest positions, and when each list last
-- changed.
function ops.changes(after)
  -- A failover has taken broadcasts back. Their positions must not be used again.
  if tonumber(after) > head() then
    start_numbering(math.max(now * 1000, after + 1))
  end
  local changes = {}
  for index, entry in ipairs(call('XRANGE', changes_key, int(after + 1), '+', 'COUNT', 500)) do
    changes[index] = { string.match(entry[1], '^%d+'), entry[2][2] }
  end
  return 'ok', { changes, call('HGET', root, 'origin'), int(head()), call('HGETALL', lists_key) }
end

-- Counts a session, and gives the latest broadcast's position. With no room it gives instead the
-- session that seems to have been idle longest, and since when. The next try then brings that
-- `candidate` back with when it was `active`, or with no time if it is gone.
function ops.admit_session(id, candidate, active)
  call('ZREMRANGEBYSCORE', sessions_key, '-inf', int(now - limits.hold))
  local has_freed = false
  if active then
    call('ZADD', sessions_key, 'XX', active, candidate)
  elseif candidate then
    has_freed = call('ZREM', sessions_key, candidate) == 1
  end
  if has_freed or call('ZSCORE', sessions_key, id) or call('ZCARD', sessions_key) < limits.sessions then
    call('ZADD', sessions_key, int(now), id)
    keep(sessions_key)
    return 'ok', { int(head()), false }
  end
  local idlest = call('ZRANGE', sessions_key, 0, 0, 'WITHSCORES')
  if #idlest == 0 then
    return 'sessions'
  end
  -- Others who need room at the same time must not all pick this one.
  call('ZADD', sessions_key, int(now), idlest[1])
  return 'ok', { int(tonumber(idlest[2])), idlest[1] }
end

function ops.forget_session(id)
  call('ZREM', sessions_key, id)
  return 'ok'
end

local function weigh_task(id, bytes)
  local change = bytes - tonumber(call('HGET', task_sizes_key, id) or 0)
  call('HINCRBY', task_sizes_key, 'total', int(change))
  if bytes > 0 then
    call('HSET', task_sizes_key, id, int(bytes))
  else
    call('HDEL', task_sizes_key, id)
  end
end

function ops.admit_task(id, bytes, lifetime)
  for _, expired in ipairs(call('ZRANGE', tasks_key, 0, int(now), 'BYSCORE', 'LIMIT', 0, 256)) do
    weigh_task(expired, 0)
    call('ZREM', tasks_key, expired)
  end
  if not call('ZSCORE', tasks_key, id) then
    if tonumber(call('HGET', task_sizes_key, 'total') or 0) >= limits.task_bytes then
      return 'task_bytes'
    end
    call('ZADD', tasks_key, int(now + lifetime), id)
    weigh_task(id, tonumber(bytes))
  end
  local last = tonumber(call('ZRANGE', tasks_key, -1, -1, 'WITHSCORES')[2])
  call('PEXPIREAT', tasks_key, int(last + 1))
  call('PEXPIREAT', task_sizes_key, int(last + 1))
  return 'ok'
end

-- Gives whether the tasks now take more than their limit.
function ops.weigh_task(id, bytes)
  if call('ZSCORE', tasks_key, id) then
    weigh_task(id, tonumber(bytes))
  end
  return 'ok', tonumber(call('HGET', task_sizes_key, 'total') or 0) > limits.task_bytes and 1 or 0
end

return reply(ops[operation](unpack(ARGV, FIRST_ARGUMENT, math.min(#ARGV, FIRST_ARGUMENT + 2))))
