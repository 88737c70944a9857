-- Every step on one key. script.rs has the arguments, and record.rs the header.
-- A lease is its kind, its token and the generation in which it was taken. The kind is L for a
-- load, R for a load that an explicit refresh began or waits for, W for a write, and X for a write
-- that an invalidation has overridden. The commit of any but L is published.
local record, lease, generation, receipt = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local step, token = ARGV[1], ARGV[2]
local HEADER = 53
local FOUND, GRANTED, BUSY, VACANT = 0, 1, 2, 3
local STORED, LOST = 0, 1

-- Anything of another type or size, or without a TTL, is not ours and is written over.
local function get(key, size)
  if redis.pcall('STRLEN', key) == size and redis.call('PTTL', key) >= 0 then
    return redis.call('GET', key)
  end
end

local current = get(generation, 16)
local held = get(lease, 33)
local kind, holder = held and held:sub(1, 1), held and held:sub(2, 17)
local writing = kind == 'W' or kind == 'X'
local in_date = held and held:sub(18) == current

-- A generation outlives all that repeats it.
local function outlive(ttl)
  if redis.call('PTTL', generation) < tonumber(ttl) then
    redis.call('PEXPIRE', generation, ttl)
  end
end

local function grant(as, ttl)
  if current then
    outlive(ttl)
  else
    current = token
    redis.call('SET', generation, current, 'PX', ttl)
  end
  redis.call('SET', lease, as .. token .. current, 'PX', ttl)
end

-- Returns the header of the record if it is of this generation, and 1 if it is unreadable.
local function inspect(max_size)
  local left = redis.call('PTTL', record)
  if left == -2 then return nil, 0 end
  local size = redis.pcall('STRLEN', record)
  if left < 0 or type(size) ~= 'number' or size < HEADER or size - HEADER > tonumber(max_size) then
    return nil, 1
  end
  local magic, form, born, by, ttl, life =
    struct.unpack('>c4c1c16c16I8I8', redis.call('GETRANGE', record, 0, HEADER - 1))
  if magic ~= 'CRT\1' or (form ~= 'V' and form ~= 'A') or ttl > 2 ^ 52 then return nil, 1 end
  if born ~= current then return nil, 0 end
  local age = math.max(ttl - left, 0)
  return { is_value = form == 'V', by = by, age = age, live = age < life }, 0
end

if step == 'fetch' then
  local ttl, younger_than, takes_absence, awaited = ARGV[3], ARGV[5], ARGV[6], ARGV[7]
  local found, unreadable = inspect(ARGV[4])
  if found and (found.is_value or takes_absence == '1')
    and (found.by == awaited or (found.live and found.age < tonumber(younger_than))) then
    return { FOUND, 0, '', found.age, redis.call('GET', record) }
  end
  if held and holder ~= token and (in_date or writing) then
    if kind == 'L' and ARGV[8] == 'R' then redis.call('SETRANGE', lease, 0, 'R') end
    return { BUSY, unreadable, holder, 0, '' }
  end
  if ttl == '0' then return { VACANT, unreadable, '', 0, '' } end
  grant(ARGV[8], ttl)
  return { GRANTED, unreadable, current, 0, '' }

elseif step == 'lock' then
  -- An instance writes a key in turns, so an earlier lock of its own is one that it has given up.
  if writing and holder:sub(1, 8) ~= token:sub(1, 8) then
    return { BUSY, 0, holder, 0, '' }
  end
  local found, unreadable = nil, 0
  if ARGV[5] == '1' then found, unreadable = inspect(ARGV[4]) end
  grant('W', ARGV[3])
  return { GRANTED, unreadable, current, 0, found and found.live and redis.call('GET', record) or '' }

elseif step == 'commit' then
  local bytes, ttl, notice = ARGV[3], ARGV[4], ARGV[7]
  if holder ~= token then
    -- A client may send a command again if its reply is lost.
    if receipt and redis.call('EXISTS', receipt) == 1 then return STORED end
    return redis.pcall('GETRANGE', record, 21, 36) == token and STORED or LOST
  end
  redis.call('DEL', lease)
  if not writing and not in_date then return LOST end
  if in_date and kind ~= 'X' and bytes ~= '' then
    redis.call('SET', record, bytes, 'PX', ttl)
    outlive(ttl)
  else
    redis.call('UNLINK', record)
  end
  if receipt then redis.call('SET', receipt, '', 'PX', ARGV[8]) end
  if kind ~= 'L' then redis.call(ARGV[5], ARGV[6], notice) end
  return STORED

elseif step == 'invalidate' then
  redis.call('UNLINK', record)
  if writing then
    redis.call('SETRANGE', lease, 0, 'X')
  else
    redis.call('UNLINK', lease)
  end
  redis.call(ARGV[3], ARGV[4], ARGV[5])

elseif step == 'renew' and holder == token then
  redis.call('PEXPIRE', lease, ARGV[3])
  if in_date then outlive(ARGV[3]) end

elseif step == 'release' and holder == token then
  redis.call('DEL', lease)
end
return 0
