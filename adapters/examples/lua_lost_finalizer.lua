-- Lua 5.4.7 and 5.5.0 never run a finalizer if there was no memory to call it at the first try.
-- `refuse` is from lua/plain.c, and has the next requests for memory fail.
collectgarbage("stop")
local has_run = false
local function mortal() setmetatable({}, {__gc = function() has_run = true end}) end
mortal()
-- A new coroutine has no spare frames, so calling a finalizer from it takes memory.
coroutine.wrap(function()
  refuse(1000)
  collectgarbage()
  refuse(0)
end)()
for _ = 1, 3 do collectgarbage() end
assert(has_run, "confirmed: the finalizer is lost")
