-- Every write of the Redis store, so that each is atomic. docs/formats.md describes the keys.
-- KEYS: the index, the expiry times, the count of notices, then records, then perhaps a receipt.
-- ARGV: the operation, the channel, the notice, then the operation's own.
-- Times stay text wherever they are stored, since Lua would print them with an exponent.
local index, expiries, count = KEYS[1], KEYS[2], KEYS[3]

-- An expired record lingers this long, so that a sweep can report it.
local GRACE = 300000

-- Redis holds a script to `maxmemory` only if its first write is one that takes memory. This write
-- takes none and changes nothing, so the script may go on when Redis is full.
local function even_if_full()
  redis.call('PERSIST', count)
end

local function announce()
  if ARGV[3] ~= '' then
    redis.call('PUBLISH', ARGV[2], string.format('%d %s', redis.call('INCR', count), ARGV[3]))
  end
end

-- What decides a record's expiry, or nothing if it is absent or damaged.
local function times(key)
  local t = redis.call('HMGET', key, 'access', 'idle', 'deadline', 'entry')
  local access, idle, deadline = tonumber(t[1]), tonumber(t[2]), tonumber(t[3])
  return access and idle and deadline and {access = access, idle = idle, deadline = deadline, entry = t[4]}
end

local function expiry(t)
  return math.min(t.deadline, t.access + t.idle)
end

local function live(key, now)
  local t = times(key)
  return t and expiry(t) > now and t
end

-- An entry is "kind:owner:key". It is listed under its owner and under "*".
local function listings(entry)
  return entry, (string.gsub(entry, ':%x*:', ':*:', 1))
end

local function unfile(entry)
  redis.call('ZREM', index, listings(entry))
  redis.call('ZREM', expiries, entry)
end

local function remove(key)
  local entry = redis.call('HGET', key, 'entry')
  if entry then unfile(entry) end
  return redis.call('DEL', key)
end

-- The time to live is relative, so Redis's clock need not agree with the app's.
local function expire(key, t, now)
  redis.call('PEXPIRE', key, string.format('%d', math.max(expiry(t) - now, 0) + GRACE))
end

local function schedule(key, t, now)
  expire(key, t, now)
  if t.entry then redis.call('ZADD', expiries, string.format('%d', expiry(t)), t.entry) end
end

local function write(key, now)
  for i = 5, #ARGV, 2 do redis.call('HSET', key, ARGV[i], ARGV[i + 1]) end
  local t = times(key)
  if t.entry then
    local own, all = listings(t.entry)
    redis.call('ZADD', index, 0, own, 0, all)
  end
  schedule(key, t, now)
end

local operations = {}

function operations.create(now)
  if live(KEYS[4], now) then return 0 end
  -- A `DEL` of nothing would let the script go on when Redis is full.
  if redis.call('EXISTS', KEYS[4]) == 1 then remove(KEYS[4]) end
  write(KEYS[4], now)
  return 1
end

function operations.rotate(now)
  local old, new = KEYS[4], KEYS[5]
  if not live(old, now) then return 0 end
  remove(new)
  local entry = redis.call('HGET', old, 'entry')
  if entry then unfile(entry) end
  redis.call('RENAME', old, new)
  write(new, now)
  announce()
  return 1
end

function operations.delete()
  local existed = remove(KEYS[4])
  announce()
  return existed
end

-- Deletes a live record if its values are those in ARGV from 5.
function operations.take(now)
  local key = KEYS[4]
  if not live(key, now) then return 'missing' end
  local values = 0
  for _, field in ipairs(redis.call('HKEYS', key)) do
    if string.sub(field, 1, 1) == '.' then values = values + 1 end
  end
  if 2 * values ~= #ARGV - 4 then return 'conflict' end
  for i = 5, #ARGV, 2 do
    if redis.call('HGET', key, ARGV[i]) ~= ARGV[i + 1] then return 'conflict' end
  end
  remove(key)
  announce()
  return 'applied'
end

-- ARGV from 5: touch, idle, size limit, field and value to expect, then fields and values.
-- A value is "=" and its text, or "-" for none.
function operations.patch(now)
  local key = KEYS[4]
  local t = live(key, now)
  if not t then return 'missing' end
  if ARGV[8] ~= '' then
    local value = redis.call('HGET', key, ARGV[8])
    if (value and '=' .. value or '-') ~= ARGV[9] then return 'conflict' end
  end
  if #ARGV > 9 then
    local sizes, totals, all = {}, {}, redis.call('HGETALL', key)
    for i = 1, #all, 2 do
      if string.sub(all[i], 1, 1) == '.' then sizes[all[i]] = #all[i] - 1 + #all[i + 1] end
    end
    for i = 10, #ARGV, 2 do
      sizes[ARGV[i]] = ARGV[i + 1] == '-' and 0 or #ARGV[i] + #ARGV[i + 1] - 2
    end
    for field, size in pairs(sizes) do
      -- Each app of a central server has the limit to itself.
      local app = string.match(field, '^%.(tower%-keep:app:[^:]*:)') or ''
      totals[app] = (totals[app] or 0) + math.max(size - #app, 0)
      if totals[app] > tonumber(ARGV[7]) then return 'too_large' end
    end
  else
    even_if_full()
  end
  for i = 10, #ARGV, 2 do
    if ARGV[i + 1] == '-' then
      redis.call('HDEL', key, ARGV[i])
    else
      redis.call('HSET', key, ARGV[i], string.sub(ARGV[i + 1], 2))
    end
  end
  if ARGV[6] ~= '' then
    t.idle = tonumber(ARGV[6])
    redis.call('HSET', key, 'idle', ARGV[6])
  end
  if ARGV[5] == '1' and now > t.access then
    t.access = now
    redis.call('HSET', key, 'access', ARGV[4])
  end
  if ARGV[5] == '1' or ARGV[6] ~= '' then schedule(key, t, now) end
  announce()
  return 'applied'
end

-- ARGV from 4: the time of each record's touch. It answers with the places of those that are not live.
function operations.touch()
  even_if_full()
  local missing, scores = {}, {}
  for i = 4, #KEYS do
    local key, now = KEYS[i], tonumber(ARGV[i])
    local t = live(key, now)
    if not t then
      table.insert(missing, i - 4)
    elseif now > t.access then
      t.access = now
      redis.call('HSET', key, 'access', ARGV[i])
      expire(key, t, now)
      if t.entry then
        table.insert(scores, string.format('%d', expiry(t)))
        table.insert(scores, t.entry)
      end
    end
  end
  if #scores > 0 then redis.call('ZADD', expiries, unpack(scores)) end
  return missing
end

function operations.read()
  local records = {}
  for i = 4, #KEYS do records[i - 3] = redis.call('HGETALL', KEYS[i]) end
  return records
end

-- ARGV from 5: each record's entry, which outlives a record that Redis has expired by itself.
function operations.sweep(now)
  local records = {}
  for i = 4, #KEYS do
    records[i - 3] = {}
    if not live(KEYS[i], now) then
      records[i - 3] = redis.call('HGETALL', KEYS[i])
      redis.call('DEL', KEYS[i])
      unfile(ARGV[i + 1])
    end
  end
  return records
end

function operations.publish()
  even_if_full()
  announce()
  return 1
end

-- A call whose answer was lost is sent again, and must not take effect twice.
local receipt = KEYS[#KEYS]
local once = string.find(receipt, ':done:', 1, true)
local done = once and redis.call('GET', receipt)
if done then return tonumber(done) or done end
local outcome = operations[ARGV[1]](tonumber(ARGV[4]))
if once and (outcome == 1 or outcome == 'applied') then redis.call('SET', receipt, outcome, 'PX', 30000) end
return outcome
