-- An object is a table. Index 0 has its number, and index -i the number of what field i should hold.
local count, is_generational, due = 0, false, {}
-- From 5.5 on, a step counts bytes, and the pace is set by name.
local kilobyte = _VERSION < "Lua 5.5" and 1 or 1024

local function set(object, i, value)
  if type(object) ~= "table" or i > object.len or object.mode == "k" then return end
  object[i], object[-i] = value, type(value) == "table" and value[0] or nil
end

-- A metatable has a number too, as it can be freed like any other table.
local function give_metatable(object, metatable)
  count = count + 1
  metatable[0], object.metatable = count, count
  setmetatable(object, metatable)
end

local function new(mode, len, ...)
  count = count + 1
  local object = {[0] = count, len = len, mode = mode}
  if mode then give_metatable(object, {__mode = mode}) end
  local runs, i = {...}, 1
  for run = 1, select("#", ...), 2 do
    for _ = 1, runs[run + 1] do set(object, i, runs[run]) i = i + 1 end
  end
  return object
end

local function entry(object)
  for key, value in next, object do
    if type(key) == "table" then return key, value end
  end
end

local function link(object, key, value)
  if type(object) ~= "table" or object.mode ~= "k" or type(key) ~= "table" then return end
  if entry(object) then object[entry(object)] = nil end
  object[key], object[-1], object[-2] = value or 0, key[0], type(value) == "table" and value[0] or nil
  return object
end

local function get(object, i)
  if type(object) ~= "table" then return end
  local value = object[i]
  if object.mode == "k" then value = select(i, entry(object)) end
  if object[-i] and (value or not object.mode) then
    assert(type(value) == "table" and value[0] == object[-i], "a reference leads to freed memory")
  end
  return value
end

local function check(...)
  local seen, unscanned = {}, {...}
  for i = 1, select("#", ...) do unscanned[i] = unscanned[i] or 0 end
  while #unscanned > 0 do
    local object = table.remove(unscanned)
    if type(object) == "table" and not seen[object] then
      seen[object] = true
      assert(not object.metatable or getmetatable(object)[0] == object.metatable, "a metatable is freed memory")
      for i = 1, object.len do unscanned[#unscanned + 1] = get(object, i) end
    end
  end
end

local function finalize(object, save)
  if type(object) ~= "table" or object.mode or due[object[0]] ~= nil then return end
  due[object[0]] = true
  give_metatable(object, {__gc = function(dead) due[dead[0]] = false save(dead[1]) end})
end

local function mode(generational)
  is_generational = generational
  if kilobyte == 1 and not generational then return collectgarbage("incremental", 0, 4, 1) end
  collectgarbage(generational and "generational" or "incremental")
  if kilobyte > 1 then collectgarbage("param", "stepsize", 16) collectgarbage("param", "stepmul", 100) end
end

local function step(generational, amount)
  if generational ~= is_generational then mode(generational) end
  for _ = 1, amount do collectgarbage("step", 0) end
end

local function new_metatable(object)
  if type(object) == "table" and due[object[0]] == nil then give_metatable(object, {__mode = object.mode}) end
end

collectgarbage() collectgarbage("stop") mode(false)
