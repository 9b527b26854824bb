/* Lua 5.4 or 5.5 as a subject, through its public API alone.
 *
 * Roots are on the stack of a coroutine that never runs, where a finalizer can reach them too. Each sort
 * of holder has its own barrier, and is a form. Atom 0 is nil, as that is what a cleared weak field becomes. */
#include <string.h>

#include "gcdiff.h"
#include "lauxlib.h"
#include "lua.h"

/* Those from USER_VALUES on are a userdata, or hang from one, so that they can be finalized. */
enum form { ARRAY, HASH, PROXY, CACHED, USER_VALUES, CLOSURE, COROUTINE, OPEN_CLOSURE, C_CLOSURE, WORDS };
static const gcdiff_form FORMS[] = {
    {"array", 0, 1 << 16},
    {"hash", 0, 1 << 16},     /* it starts empty, and grows as it is stored to */
    {"proxy", 1, 1 << 10},    /* it passes reads and stores on to another table */
    {"cached", 1, 1 << 10},   /* it also passes each store on to a table that it holds weakly */
    {"userdata", 1, 64},
    {"closure", 1, 4},
    {"coroutine", 1, 64},
    {"open-closure", 1, 8},   /* it shares its variables with a coroutine that is garbage */
    {"c-closure", 1, 64},
    {NULL, 0, 0},
};

/* Lua's stack is bounded, so the roots past these are in a table. */
enum { STACK_ROOTS = 1 << 16 };
/* The bottom of the roots' stack. */
enum { MORE_ROOTS = 1, CLOSED_MAKER, OPEN_MAKER, FIRST_ROOT };
/* Where a metatable has the id of its finalizer. */
enum { FINALIZER_ID = 1 };

/* A userdata starts with this. A table has the same at index 0, as one integer. */
typedef union {
    struct { uint16_t kind, form; uint32_t len; };
    lua_Integer whole;
} label;

struct gcdiff_heap {
    lua_State *L; /* the thread that is running, which a finalizer may change */
    lua_State *roots;
    size_t self;
    int is_generational, refuses_next, is_finalizing;
};

static const gcdiff_host *host;
static void meet(const gcdiff_host *own) { host = own; }

static void *allocator(void *data, void *block, size_t old_size, size_t size) {
    gcdiff_heap *heap = data;
    (void)old_size;
    if (size && heap->refuses_next) return heap->refuses_next = 0, NULL;
    return host->reallocate(block, size);
}

static gcdiff_heap *heap_of(lua_State *L) {
    void *heap;
    return lua_getallocf(L, &heap), heap;
}

/* ---- Calls that may run out of memory ---- */

typedef struct call {
    void (*make)(lua_State *, const struct call *);
    gcdiff_slot slot;
    gcdiff_stored value;
    label object;
    uint64_t number;
} call;

static int unwrap(lua_State *L) {
    const call *wrapped = lua_touserdata(L, 1);
    return lua_pop(L, 1), wrapped->make(L, wrapped), 0;
}

/* Each call changes what a case can see only in its last step, so an error has changed nothing. */
static int attempt(gcdiff_heap *heap, call wrapped) {
    lua_State *L = heap->L;
    lua_pushcfunction(L, unwrap), lua_pushlightuserdata(L, &wrapped);
    if (lua_pcall(L, 1, 0, 0) == LUA_OK) return 1;
    return lua_pop(L, 1), host->gave_up(), 0;
}

static void insist(lua_State *L, int has_worked) {
    if (!has_worked) lua_pushnil(L), lua_error(L);
}

/* ---- Roots and fields ---- */

static void push_kept(lua_State *L, int index) {
    lua_State *roots = heap_of(L)->roots;
    lua_pushvalue(roots, index), lua_xmove(roots, L, 1);
}

static void push_root(lua_State *L, size_t root) {
    lua_State *roots = heap_of(L)->roots;
    if (root < STACK_ROOTS) push_kept(L, FIRST_ROOT + (int)root);
    else lua_rawgeti(roots, MORE_ROOTS, (lua_Integer)(root - STACK_ROOTS + 1)), lua_xmove(roots, L, 1);
}

static void pop_into_root(lua_State *L, size_t root) {
    lua_State *roots = heap_of(L)->roots;
    lua_xmove(L, roots, 1);
    if (root < STACK_ROOTS) lua_replace(roots, FIRST_ROOT + (int)root);
    else lua_rawseti(roots, MORE_ROOTS, (lua_Integer)(root - STACK_ROOTS + 1));
}

static void push_stored(lua_State *L, gcdiff_stored value) {
    if (value.root != GCDIFF_NONE) push_root(L, value.root);
    else if (value.atom) lua_pushinteger(L, value.atom);
    else lua_pushnil(L);
}

/* Of the object on top of the stack. Anything that a stale pointer makes of it has kind 0. */
static label label_of(lua_State *L) {
    if (lua_type(L, -1) == LUA_TUSERDATA) return *(label *)lua_touserdata(L, -1);
    if (lua_type(L, -1) != LUA_TTABLE) return (label){.whole = 0};
    lua_rawgeti(L, -1, 0);
    label found = {.whole = lua_tointeger(L, -1)};
    return lua_pop(L, 1), found;
}

static int64_t *words_of(lua_State *L) { return (int64_t *)((label *)lua_touserdata(L, -1) + 1); }

/* Pushes the key and the value of the ephemeron on top, or two nils. */
static void push_entry(lua_State *L) {
    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1))
        if (!lua_isinteger(L, -2)) return;
    lua_pushnil(L), lua_pushnil(L);
}

/* Pushes a field of the object on top, and perhaps other things below that. */
static void push_field(lua_State *L, size_t field) {
    label object = label_of(L);
    int number = (int)field + 1;
    if (object.kind == GCDIFF_EPHEMERON) {
        push_entry(L), lua_pop(L, field == 0);
    } else if (lua_istable(L, -1)) {
        lua_geti(L, -1, number);
    } else if (object.form == WORDS) {
        lua_pushinteger(L, words_of(L)[field]);
    } else if (object.form == USER_VALUES) {
        lua_getiuservalue(L, -1, number);
    } else if (lua_getiuservalue(L, -1, 1) == LUA_TTHREAD) {
        lua_State *coroutine = lua_tothread(L, -1);
        lua_pushvalue(coroutine, number), lua_xmove(coroutine, L, 1);
    } else {
        lua_getupvalue(L, -1, number);
    }
}

static gcdiff_loaded load(gcdiff_heap *heap, gcdiff_slot from, size_t into) {
    lua_State *L = heap->L;
    int top = lua_gettop(L);
    gcdiff_loaded loaded = {0};
    push_root(L, from.root);
    if (from.field != GCDIFF_NONE) push_field(L, from.field);
    if (lua_isnil(L, -1) || lua_isinteger(L, -1)) {
        loaded.atom = lua_tointeger(L, -1);
    } else {
        label object = label_of(L);
        loaded = (gcdiff_loaded){(uintptr_t)lua_topointer(L, -1) | 1, 0, object.kind, object.len};
        pop_into_root(L, into);
    }
    return lua_settop(L, top), loaded;
}

/* Of the table on top. It is made again if a collection has taken it. */
static void store_in_cache(lua_State *L, int number, gcdiff_stored value) {
    int table = lua_gettop(L);
    lua_getmetatable(L, table);
    if (lua_getfield(L, -1, "__newindex") == LUA_TNIL) lua_newtable(L), lua_setfield(L, table + 1, "__newindex");
    lua_settop(L, table), lua_pushboolean(L, value.root != GCDIFF_NONE), lua_seti(L, table, -number);
}

static void store_field(lua_State *L, const call *store) {
    int number = (int)store->slot.field + 1;
    push_root(L, store->slot.root);
    label object = label_of(L);
    if (object.form == PROXY) {
        push_stored(L, store->value), lua_seti(L, -2, number);
    } else if (lua_istable(L, -1)) {
        if (object.form == CACHED) store_in_cache(L, number, store->value);
        push_stored(L, store->value), lua_rawseti(L, -2, number);
    } else if (object.form == WORDS) {
        words_of(L)[store->slot.field] = store->value.atom;
    } else if (object.form == USER_VALUES) {
        push_stored(L, store->value), lua_setiuservalue(L, -2, number);
    } else if (lua_getiuservalue(L, -1, 1) == LUA_TTHREAD) {
        lua_State *coroutine = lua_tothread(L, -1);
        push_stored(L, store->value), lua_xmove(L, coroutine, 1), lua_replace(coroutine, number);
    } else {
        push_stored(L, store->value), lua_setupvalue(L, -2, number);
    }
}

static void store(gcdiff_heap *heap, gcdiff_slot to, gcdiff_stored value) {
    if (to.field == GCDIFF_NONE) push_stored(heap->L, value), pop_into_root(heap->L, to.root);
    else attempt(heap, (call){store_field, .slot = to, .value = value});
}

/* The new entry comes first, as only that can fail. */
static void replace_entry(lua_State *L, const call *link) {
    enum { TABLE = 1, OLD_KEY, KEY };
    push_root(L, link->slot.root), push_entry(L), lua_pop(L, 1), push_root(L, link->number), lua_pushvalue(L, KEY);
    if (link->value.root == GCDIFF_NONE) lua_pushinteger(L, link->value.atom);
    else push_root(L, link->value.root);
    lua_rawset(L, TABLE);
    if (!lua_isnil(L, OLD_KEY) && !lua_rawequal(L, OLD_KEY, KEY)) lua_pushvalue(L, OLD_KEY), lua_pushnil(L), lua_rawset(L, TABLE);
}

static void set_ephemeron(gcdiff_heap *heap, size_t ephemeron, size_t key, gcdiff_stored value) {
    attempt(heap, (call){replace_entry, .slot.root = ephemeron, .number = key, .value = value});
}

/* ---- Allocation ---- */

/* It says how weak such a table is, or where that passes its stores on to. */
static void push_metatable(lua_State *L, label object) {
    lua_newtable(L);
    if (object.kind != GCDIFF_CHUNK) {
        lua_pushstring(L, object.kind == GCDIFF_EPHEMERON ? "k" : object.len % 2 ? "kv" : "v");
        lua_setfield(L, -2, "__mode");
    } else if (object.form == PROXY) {
        lua_newtable(L), lua_pushvalue(L, -1), lua_setfield(L, -3, "__index"), lua_setfield(L, -2, "__newindex");
    } else if (object.form == CACHED) {
        push_metatable(L, (label){.kind = GCDIFF_WEAK}), lua_setmetatable(L, -2);
    }
}

static int yield(lua_State *L) { return lua_yield(L, lua_gettop(L)); }

static void push_inner_holder(lua_State *L, label object) {
    int len = (int)object.len, results;
    if (object.form == CLOSURE) {
        push_kept(L, CLOSED_MAKER), lua_call(L, 0, 1);
    } else if (object.form == C_CLOSURE) {
        insist(L, lua_checkstack(L, len + 1)), lua_settop(L, lua_gettop(L) + len), lua_pushcclosure(L, yield, len);
    } else if (object.form == COROUTINE) {
        lua_State *coroutine = lua_newthread(L);
        insist(L, lua_checkstack(coroutine, len + 1)), lua_settop(coroutine, len);
    } else {
        lua_State *coroutine = lua_newthread(L);
        push_kept(L, OPEN_MAKER), lua_pushcfunction(L, yield), lua_xmove(L, coroutine, 2);
        insist(L, lua_resume(coroutine, L, 1, &results) == LUA_YIELD);
        lua_xmove(coroutine, L, 1), lua_remove(L, -2);
    }
}

static void make(lua_State *L, const call *alloc) {
    label object = alloc->object;
    if (object.form >= USER_VALUES) {
        size_t bytes = sizeof object + (object.form == WORDS ? object.len * sizeof(int64_t) : 0);
        int values = object.form == WORDS ? 0 : object.form == USER_VALUES ? (int)object.len : 1;
        *(label *)memset(lua_newuserdatauv(L, bytes, values), 0, bytes) = object;
    } else {
        lua_createtable(L, object.form == ARRAY ? (int)object.len : 0, 1);
        lua_pushinteger(L, object.whole), lua_rawseti(L, -2, 0);
    }
    if (host->wants_collection()) lua_gc(L, LUA_GCCOLLECT);
    if (object.form > USER_VALUES && object.form != WORDS) push_inner_holder(L, object), lua_setiuservalue(L, -2, 1);
    if (object.form < USER_VALUES && (object.kind != GCDIFF_CHUNK || object.form >= PROXY)) push_metatable(L, object), lua_setmetatable(L, -2);
    pop_into_root(L, alloc->slot.root);
}

static int alloc_as(gcdiff_heap *heap, size_t into, uint32_t kind, size_t form, size_t len) {
    return attempt(heap, (call){make, .slot.root = into, .object = {.kind = kind, .form = form, .len = len}});
}

static int alloc_form(gcdiff_heap *heap, size_t into, size_t form, size_t len) { return alloc_as(heap, into, GCDIFF_CHUNK, form, len); }

/* A heap names no forms, so there the length chooses. */
static int alloc(gcdiff_heap *heap, size_t into, uint32_t kind, size_t len) {
    static const enum form BY_LEN[10] = {[3] = USER_VALUES, CLOSURE, COROUTINE, [8] = OPEN_CLOSURE, C_CLOSURE};
    enum form table = len % 4 < 2 || len > 64 ? ARRAY : HASH;
    return alloc_as(heap, into, kind, kind == GCDIFF_RAW ? WORDS : kind == GCDIFF_CHUNK && len < 10 && BY_LEN[len] ? BY_LEN[len] : table, len);
}

/* ---- Finalizers ---- */

static int finalizer(lua_State *L) {
    gcdiff_heap *heap = heap_of(L);
    lua_State *interrupted = heap->L;
    lua_getmetatable(L, 1), lua_rawgeti(L, -1, FINALIZER_ID);
    uint64_t id = (uint64_t)lua_tointeger(L, -1);
    lua_settop(L, 1), pop_into_root(L, heap->self);
    heap->L = L, heap->is_finalizing++;
    int raises = host->finalizing(id);
    heap->L = interrupted, heap->is_finalizing--;
    return insist(L, !raises), 0;
}

/* Lua takes note of a finalizer when the metatable is set. */
static void give_finalizer(lua_State *L, const call *given) {
    push_root(L, given->slot.root);
    if (!lua_getmetatable(L, 1)) lua_newtable(L);
    lua_pushinteger(L, (lua_Integer)given->number), lua_rawseti(L, 2, FINALIZER_ID);
    lua_pushcfunction(L, finalizer), lua_setfield(L, 2, "__gc");
    lua_setmetatable(L, 1);
}

static void on_death(gcdiff_heap *heap, size_t object, uint64_t id, size_t self) {
    heap->self = self;
    attempt(heap, (call){give_finalizer, .slot.root = object, .number = id});
}

/* ---- Collections ---- */

/* At Lua's own pace, one step finishes a small heap. Inside a finalizer Lua would not change its mode. */
static void set_mode(gcdiff_heap *heap, int is_generational) {
    if (heap->is_finalizing) return;
    heap->is_generational = is_generational;
#if LUA_VERSION_NUM >= 505
    lua_gc(heap->L, is_generational ? LUA_GCGEN : LUA_GCINC);
    lua_gc(heap->L, LUA_GCPARAM, LUA_GCPSTEPSIZE, 16), lua_gc(heap->L, LUA_GCPARAM, LUA_GCPSTEPMUL, 100);
#else
    if (is_generational) lua_gc(heap->L, LUA_GCGEN, 0, 0);
    else lua_gc(heap->L, LUA_GCINC, 0, 4, 1);
#endif
}

static void step_as_if_allocated(gcdiff_heap *heap, int kilobytes) {
#if LUA_VERSION_NUM >= 505
    lua_gc(heap->L, LUA_GCSTEP, (size_t)kilobytes << 10);
#else
    lua_gc(heap->L, LUA_GCSTEP, kilobytes);
#endif
}

static void collect(gcdiff_heap *heap) { lua_gc(heap->L, LUA_GCCOLLECT); }

static void minor(gcdiff_heap *heap) {
    if (!heap->is_generational) set_mode(heap, 1);
    step_as_if_allocated(heap, 0);
}

static void step(gcdiff_heap *heap, size_t amount) {
    if (heap->is_generational) set_mode(heap, 0);
    while (amount--) step_as_if_allocated(heap, 0);
}

enum { SWITCH_MODE, NEW_METATABLE, AUTOMATIC, BIG_STEP, EMERGENCY, RUN_CODE };
static const char *const ACTIONS[] = {"switch-mode", "new-metatable", "automatic", "big-step", "emergency", "run-code", NULL};

/* Leaves strings, prototypes and a grown stack behind, and holds the object in a frame meanwhile. */
static const char CODE[] = "local held, strings = ..., {}\n"
                           "local function deep(n) strings['s' .. n] = held return n > 0 and not deep(n - 1) end\n"
                           "deep(200) strings[ [[a string that is too long to be kept in the table of strings]] ] = 1";

static void push_code(lua_State *L, const char *code) { insist(L, luaL_loadstring(L, code) == LUA_OK); }

static void perform(lua_State *L, const call *act) {
    gcdiff_heap *heap = heap_of(L);
    push_stored(L, act->value);
    if (act->number == SWITCH_MODE) set_mode(heap, !heap->is_generational);
    if (act->number == AUTOMATIC) lua_gc(L, lua_gc(L, LUA_GCISRUNNING) ? LUA_GCSTOP : LUA_GCRESTART);
    if (act->number == BIG_STEP) step_as_if_allocated(heap, 1 << 10);
    if (act->number == EMERGENCY) heap->refuses_next = 1, lua_newtable(L);
    if (act->number == RUN_CODE) push_code(L, CODE), lua_insert(L, -2), lua_call(L, 1, 0);
    if (act->number != NEW_METATABLE || !lua_istable(L, 1) || label_of(L).form >= PROXY) return;
    /* Making the metatable may run a finalizer that gives this table one. */
    push_metatable(L, label_of(L));
    if (luaL_getmetafield(L, 1, "__gc") == LUA_TNIL) lua_setmetatable(L, 1);
}

static void act(gcdiff_heap *heap, size_t action, size_t object) {
    attempt(heap, (call){perform, .number = action, .value.root = object});
}

static void furnish(lua_State *L, const call *create) {
    gcdiff_heap *heap = heap_of(L);
    int slots = create->number < STACK_ROOTS ? (int)create->number : STACK_ROOTS;
    heap->roots = lua_newthread(L), lua_rawsetp(L, LUA_REGISTRYINDEX, heap);
    insist(L, lua_checkstack(heap->roots, FIRST_ROOT + slots + 1));
    lua_createtable(L, (int)create->number - slots, 0);
    push_code(L, "local a, b, c, d return function() return a, b, c, d end");
    push_code(L, "local yield, a, b, c, d, e, f, g, h = ... yield(function() return a, b, c, d, e, f, g, h end)");
    lua_xmove(L, heap->roots, FIRST_ROOT - 1), lua_settop(heap->roots, FIRST_ROOT - 1 + slots);
}

static void destroy(gcdiff_heap *heap) {
    if (heap->L) lua_close(heap->L);
    host->reallocate(heap, 0);
}

static gcdiff_heap *create(size_t capacity, size_t roots) {
    gcdiff_heap *heap = host->reallocate(NULL, sizeof *heap);
    if (!heap) return (void)capacity, host->gave_up(), NULL;
    *heap = (gcdiff_heap){0};
#if LUA_VERSION_NUM >= 505
    heap->L = lua_newstate(allocator, heap, 1);
#else
    heap->L = lua_newstate(allocator, heap);
#endif
    if (heap->L) lua_gc(heap->L, LUA_GCSTOP), set_mode(heap, 0);
    if (heap->L && attempt(heap, (call){furnish, .number = roots})) return heap;
    return destroy(heap), host->gave_up(), NULL;
}

const gcdiff_rooted_collector *gcdiff_rooted_entry(void) {
    static const gcdiff_rooted_collector lua = {
        .abi = GCDIFF_ABI, .name = NAME, .promises = GCDIFF_PRECISE | GCDIFF_GROWS | GCDIFF_RECOVERS | GCDIFF_LEVELS,
        .kinds = GCDIFF_CHUNK | GCDIFF_RAW | GCDIFF_WEAK | GCDIFF_EPHEMERON, .atom_bits = 64, .max_len = 1 << 20,
        .create = create, .destroy = destroy, .alloc = alloc, .load = load, .store = store, .collect = collect,
        .minor = minor, .step = step, .actions = ACTIONS, .act = act, .set_ephemeron = set_ephemeron,
        .meet = meet, .forms = FORMS, .alloc_form = alloc_form, .on_death = on_death,
        .finalizers_may = GCDIFF_MAY_ALLOCATE | GCDIFF_MAY_COLLECT | GCDIFF_MAY_RAISE | GCDIFF_MAY_REVIVE,
    };
    return &lua;
}
