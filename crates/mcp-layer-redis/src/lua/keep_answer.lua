-- Stores a quick answer. Most calls run nothing else, so it stands alone and has few commands.
--
-- Answers are in two hashes. When the newer is full it takes the place of the older.

local call, root = redis.call, KEYS[1]
local stream, answer, bytes, room, lifetime = unpack(ARGV)
local key = root .. ':answers'

local held = call('HINCRBY', root, 'answer_bytes', bytes)
if held == tonumber(bytes) then
  if call('HEXISTS', root, 'active') == 0 then
    call('DEL', root)
    return { 'not_found', false }
  end
elseif held > tonumber(room) then
  if call('EXISTS', key) == 1 then
    call('UNLINK', key .. ':older')
    call('RENAME', key, key .. ':older')
  end
  call('HSET', root, 'answer_bytes', bytes)
end
call('HSET', key, stream, answer)
call('PEXPIRE', key, lifetime)
return { 'ok', false }
