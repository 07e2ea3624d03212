-- The journal of a durable call is a hash. `holder` is the record of its stream or task.

local FIELD_OVERHEAD = 64

-- The arguments from index `first` are keys and values. An empty value removes its key. Gives how
-- much the journal has grown, or nothing if that is more than `room`.
local function edit_journal(key, holder, number, first, room)
  if tonumber(number) <= (holder.journal_saves or 0) then
    return 0
  end
  local function size(field, length)
    return length > 0 and #field + length + FIELD_OVERHEAD or 0
  end
  local growth = 0
  for index = first, #ARGV, 2 do
    local field = ARGV[index]
    growth = growth + size(field, #ARGV[index + 1]) - size(field, call('HSTRLEN', key, field))
  end
  if growth > math.max(room, 0) then
    return nil
  end
  for index = first, #ARGV, 2 do
    if ARGV[index + 1] == '' then
      call('HDEL', key, ARGV[index])
    else
      call('HSET', key, ARGV[index], ARGV[index + 1])
    end
  end
  holder.journal_saves = tonumber(number)
  return growth
end

-- Redis has gone back in time. The writer knows more than the next one could, so it must stop.
local function has_forgotten(holder, confirmed, events)
  return (holder.journal_saves or 0) < tonumber(confirmed) or (holder.length or 0) < tonumber(events)
end

local function scan_journal(key, cursor)
  return 'ok', call('HSCAN', key, cursor, 'COUNT', 1000)
end

-- The first signals that wait for a new writer, which is told to fetch them.
local function waiting_signals(key, writer)
  wake(writer)
  return (page(key, 0, SIGNALS_IN_A_REPLY))
end

