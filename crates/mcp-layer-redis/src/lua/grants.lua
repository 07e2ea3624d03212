-- Operations on one user's grants, which are a single string.

function ops.load()
  return 'ok', call('GET', root)
end

-- No record is empty, so an empty `old` stands for none.
function ops.replace(old, new, lifetime)
  local stored = call('GET', root) or ''
  if stored ~= old and stored ~= new then
    return 'ok', 0
  end
  call('SET', root, new, 'PX', lifetime)
  return 'ok', 1
end

return reply(ops[operation](unpack(ARGV, FIRST_ARGUMENT)))
