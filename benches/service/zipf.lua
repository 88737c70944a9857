-- Asks for products 1 to N, the k-th with a probability in proportion to 1/k.
-- Arguments: N and a seed.

local requests, cumulative, count = {}, {}, 0

function init(args)
  count = tonumber(args[1])
  math.randomseed(tonumber(args[2]))
  local total = 0
  -- Formatted in advance, since wrk shares its cores with the server.
  for id = 1, count do
    total = total + 1 / id
    cumulative[id] = total
    requests[id] = wrk.format("GET", "/products/" .. id)
  end
end

function request()
  local target = math.random() * cumulative[count]
  local low, high = 1, count
  while low < high do
    local middle = math.floor((low + high) / 2)
    if cumulative[middle] < target then low = middle + 1 else high = middle end
  end
  return requests[low]
end

function done(summary, latency)
  local e = summary.errors
  local errors = e.connect + e.read + e.write + e.status + e.timeout
  print(string.format("result %d %d %d %d",
    summary.requests, summary.duration, latency:percentile(99), errors))
end
