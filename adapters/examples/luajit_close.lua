-- A `next` loop becomes hot in a finalizer that runs as the state closes.
local function visit(all) for key in next, all do if key ~= 1 then return key end end end
for _ = 1, 28 do visit({1, key = 2}) end
sentinel = newproxy(true)
getmetatable(sentinel).__gc = function() visit({1, key = 2}) print('passed') end
