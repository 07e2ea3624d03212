-- Quick answers, which `keep_answer.lua` stores. One becomes a stream when a client resumes it.

local answers_key, older_answers_key = root .. ':answers', root .. ':answers:older'

-- Without this, a session that goes on calling would keep its answers until they filled their room.
local function age_answers()
  if call('EXISTS', answers_key) == 0 or call('RENAMENX', answers_key, older_answers_key) == 1 then
    call('HDEL', root, 'answer_bytes')
  end
end

-- When the latest was stored, or a time long past.
local function last_answered()
  local time_left = call('PTTL', answers_key)
  return time_left > 0 and now + time_left - limits.resume_window or 0
end

-- An answer is the format's version, and then `LENGTH:EVENT` for each event.
local function decode_answer(answer)
  local events, at = {}, 2
  while at <= #answer do
    local length, first = string.match(answer, '^(%d+):()', at)
    at = first + length
    events[#events + 1] = string.sub(answer, first, at - 1)
  end
  return events
end

local function stream_of_answer(id)
  for _, key in ipairs({ answers_key, older_answers_key }) do
    local answer = call('HGET', key, id)
    if answer and string.sub(answer, 1, 1) == '1' then
      call('HDEL', key, id)
      shrink_to(limits.session_bytes - #answer)
      local stream = create(id, 'call', '0')
      push(id, stream, decode_answer(answer))
      move_sent(id, stream, stream.length)
      mark_sent(id, stream)
      return stream
    end
  end
end

