/* The Boehm-Demers-Weiser collector with threads: it stops them with signals, scans their stacks and registers,
 * and marks in parallel.
 *
 * With the system's library, threads switch only at its locks:
 *
 *   cc -g -O2 -shared -fPIC -I../../harness/include boehm_threads.c -o boehm.so -lgc
 *
 * `build-boehm` compiles its source with hooks, so that they switch at each atomic operation too.
 */
#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#include <gc.h>
#include <stdatomic.h>
#if __has_include(<gc_mark.h>)
#include <gc_mark.h>
#else
#include <gc/gc_mark.h>
#endif

#include "gcdiff.h"

enum { MARKERS, INCREMENTAL };
enum { SHARED_ROOTS = 8 };

/* 0, an odd atom, or the address of an object. A gcdiff_heap is an object too, whose fields are the roots. */
typedef uintptr_t word;

typedef struct gcdiff_heap {
    /* The length as an atom. The first word of the roots, of a free block and of the collector's own data is even. */
    word header;
    _Atomic word fields[];
} object;

static const gcdiff_host *host;
static object *shared;

static size_t bytes(size_t len) { return sizeof(object) + len * sizeof(word); }
static object *new_roots(size_t count) { return GC_MALLOC_UNCOLLECTABLE(bytes(count)); }

static object *holder(gcdiff_heap *own, gcdiff_slot slot) {
    if (slot.root == GCDIFF_SHARED) return shared;
    return slot.field == GCDIFF_NONE ? own : (object *)own->fields[slot.root];
}

static size_t index_of(gcdiff_slot slot) { return slot.field == GCDIFF_NONE ? slot.root : slot.field; }

/* In incremental mode, the collector must be told of each store. */
static void put(object *to, size_t index, word value) {
    to->fields[index] = value;
    GC_end_stubborn_change((void *)&to->fields[index]);
    GC_reachable_here(value);
}

static int alloc(gcdiff_heap *own, size_t into, uint32_t kind, size_t len) {
    (void)kind;
    object *fresh = GC_MALLOC(bytes(len));
    if (!fresh) return 0;
    fresh->header = len << 1 | 1;
    put(own, into, (word)fresh);
    return 1;
}

static gcdiff_loaded load(gcdiff_heap *own, gcdiff_slot from, size_t into) {
    word value = holder(own, from)->fields[index_of(from)];
    if (value == 0 || value & 1) return (gcdiff_loaded){.atom = (int64_t)value >> 1};
    put(own, into, value);
    return (gcdiff_loaded){.identity = value, .kind = GCDIFF_CHUNK, .len = ((object *)value)->header >> 1};
}

static void store(gcdiff_heap *own, gcdiff_slot to, gcdiff_stored value) {
    put(holder(own, to), index_of(to), value.root == GCDIFF_NONE ? (word)value.atom << 1 | 1 : own->fields[value.root]);
}

static size_t offset_of(size_t field) { return field == GCDIFF_NONE ? 0 : bytes(field); }
static uintptr_t address(gcdiff_heap *own, size_t root, size_t field) { return own->fields[root] + offset_of(field); }
static void adopt(gcdiff_heap *own, size_t into, uintptr_t address, size_t field) { put(own, into, address - offset_of(field)); }

static void add_footprint(void *marked, size_t size, void *total) {
    (void)size;
    word header = ((object *)marked)->header;
    if (header & 1) *(size_t *)total += (header >> 1) + 1;
}

static void *add_marked(void *total) { return GC_enumerate_reachable_objects_inner(add_footprint, total), NULL; }

static size_t used(gcdiff_heap *own) {
    (void)own;
    size_t total = 0;
    GC_call_with_alloc_lock(add_marked, &total);
    return total;
}

static void collect(gcdiff_heap *own) { (void)own, GC_gcollect(); }

static void step(gcdiff_heap *own, size_t amount) {
    (void)own, (void)amount;
    GC_collect_a_little();
}

/* It can start only once in a process, so there is no `destroy`. */
static gcdiff_heap *create(size_t capacity, size_t roots) {
    (void)capacity;
    GC_set_stackbottom(NULL, &(struct GC_stack_base){host->stack_base()});
    GC_set_no_dls(1);
    GC_set_markers_count((unsigned)host->setting(MARKERS));
    GC_set_manual_vdb_allowed(1);
    GC_INIT();
    if (host->setting(INCREMENTAL)) GC_enable_incremental();
    GC_allow_register_threads();
    shared = new_roots(SHARED_ROOTS);
    return new_roots(roots);
}

static gcdiff_heap *attach(gcdiff_heap *first, size_t roots) {
    (void)first;
    GC_register_my_thread(&(struct GC_stack_base){host->stack_base()});
    return new_roots(roots);
}

static void detach(gcdiff_heap *own) {
    GC_FREE(own);
    GC_unregister_my_thread();
}

typedef struct {
    void (*wait)(void *);
    void *data;
} waiting;

static void *call_wait(void *it) { return ((waiting *)it)->wait(((waiting *)it)->data), NULL; }

static void blocking(gcdiff_heap *own, void (*wait)(void *), void *data) {
    (void)own;
    GC_do_blocking(call_wait, &(waiting){wait, data});
}

static void meet(const gcdiff_host *met) { host = met; }

const gcdiff_rooted_collector *gcdiff_rooted_entry(void) {
    static const gcdiff_setting settings[] = {{"markers", 1, 4}, {"incremental", 0, 1}, {0}};
    static const gcdiff_rooted_collector boehm = {
        .abi = GCDIFF_ABI, .name = "boehm-threads", .kinds = GCDIFF_CHUNK,
        .promises = GCDIFF_GROWS | GCDIFF_NEARLY_PRECISE,
        .atom_bits = 63, .max_len = 1 << 24, .meet = meet, .settings = settings,
        .create = create, .alloc = alloc, .load = load, .store = store, .collect = collect, .step = step, .used = used,
        .attach = attach, .detach = detach, .blocking = blocking, .address = address, .adopt = adopt,
    };
    return &boehm;
}
