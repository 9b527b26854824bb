-- Lua 5.4.7 frees a weakly held __newindex table in an emergency collection, while it is making that grow.
-- `refuse` is from lua/plain.c, and has the next requests for memory fail.
collectgarbage("stop")
local proxy = setmetatable({}, setmetatable({}, {__mode = "v"}))
local function renew() getmetatable(proxy).__newindex = {} end
local function wipe_stack() local _, _, _, _, _, _ end
renew()
wipe_stack()
refuse(1)
proxy.key = true
local passed_to = getmetatable(proxy).__newindex
assert(passed_to and passed_to.key, "confirmed: the table was freed in the middle of the store")
