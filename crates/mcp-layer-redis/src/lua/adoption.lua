-- Operations on the stream of a durable call.
--
-- When its writer is lost the stream is ended with its errors, as any other, so that is what a
-- replica of the first release sees. Today's readers stop before them, and adoption takes them back.

local function journal_bytes()
  local bytes = 0
  for _, size in pairs(totals.journals) do
    bytes = bytes + size
  end
  return bytes
end

-- A replica of the first release ends a stream without freeing its journal.
local function drop_stale_journals()
  for id in pairs(totals.journals) do
    local stream = find(id)
    if not (stream and (stream.writer or is_adoptable(id, stream))) then
      drop_journal(id)
    end
  end
end

function ops.save_journal(id, writer, number, confirmed, events)
  local stream = find(id)
  if not stream or stream.writer ~= writer or has_forgotten(stream, confirmed, events) then
    return 'not_found'
  end
  local function try()
    return edit_journal(journal_key(id), edit(id), number, FIRST_ARGUMENT + 5, limits.session_bytes - journal_bytes())
  end
  local growth = try()
  if not growth then
    drop_stale_journals()
    growth = try()
  end
  if not growth then
    return 'journal_bytes'
  end
  needs_lifetimes = needs_lifetimes or not totals.journals[id]
  totals.journals[id] = (totals.journals[id] or 0) + growth
  return 'ok', int(totals.journals[id])
end

-- Gives the stream's length and its first signals, or nothing if it is not adoptable.
function ops.adopt(id, writer)
  local stream = find_whole(id)
  if stream and is_adoptable(id, stream) and not was_seen(writer) then
    edit(id)
    for _, event in ipairs(call('RPOP', events_key(id), stream.length - stream.orphaned_at) or {}) do
      local bytes = cost(event)
      stream.bytes, stream.unsent, totals.bytes = stream.bytes - bytes, stream.unsent - bytes, totals.bytes - bytes
    end
    stream.length, stream.orphaned_at, stream.journal_saves = stream.orphaned_at, nil, nil
    stream.close_at = stream.close_at and math.min(stream.close_at, stream.length)
    stream.writer, stream.writer_since = writer, now
    totals.calls, needs_lifetimes = totals.calls + stream.calls, true
    count_holder(writer, 1)
  elseif not stream or stream.writer ~= writer then
    return 'ok'
  end
  return 'ok', { stream.length, waiting_signals(signals_key(id), writer) }
end

function ops.journal(id, writer, cursor)
  if not find(id) or find(id).writer ~= writer then
    return 'not_found'
  end
  return scan_journal(journal_key(id), cursor)
end

