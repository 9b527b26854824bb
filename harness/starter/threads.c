/* A copying collector that stops its threads at safepoints, and all that gcdiff needs to test it.
 *
 *   cc -g -O2 -fPIC -fsanitize=thread -I. -c adapter.c
 *   cc -shared adapter.o -o adapter.so
 *   gcdiff fuzz --lib adapter.so
 *
 * Compile with the sanitizer's hooks, and link without its runtime. gcdiff switches threads in those hooks.
 * They also slow your code down, so leave out any verifier of the heap: gcdiff reads the heap itself.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "gcdiff.h"

/* ---- The collector. Yours goes here. ---- */

enum { SHARED_ROOTS = 8 };

/* 0, an odd word that holds a 63-bit integer, or the address of an object. */
typedef uintptr_t word;

typedef struct object {
    struct object *copy; /* where it went, during a collection */
    size_t len;
    _Atomic word fields[];
} object;

/* One for each thread. */
struct gcdiff_heap {
    gcdiff_heap *next;
    size_t root_count;
    _Atomic word roots[];
};

static struct {
    char *space, *spare;
    size_t capacity;
    atomic_size_t used;
    _Atomic word shared[SHARED_ROOTS];
} heap;

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    atomic_bool is_stopping;
    int running;
    gcdiff_heap *threads;
} world = {.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

static size_t footprint(uint32_t kind, size_t len) { return (void)kind, sizeof(object) + len * sizeof(word); }
static object *target(word value) { return value & 1 ? NULL : (object *)value; }

/* A thread may touch the heap only from `resume` to `suspend`. Both need the lock. */
static void resume(void) {
    while (world.is_stopping) pthread_cond_wait(&world.changed, &world.lock);
    world.running++;
}

static void suspend(void) {
    world.running--;
    pthread_cond_broadcast(&world.changed);
}

static void with_lock(void (*work)(void)) {
    pthread_mutex_lock(&world.lock);
    work();
    pthread_mutex_unlock(&world.lock);
}

static void safepoint(gcdiff_heap *own) {
    (void)own;
    if (world.is_stopping) with_lock(suspend), with_lock(resume);
}

static void evacuate(_Atomic word *slots, size_t count) {
    for (size_t i = 0; i < count; i++) {
        object *old = target(slots[i]);
        if (!old) continue;
        size_t bytes = footprint(GCDIFF_CHUNK, old->len);
        if (!old->copy) old->copy = memcpy(heap.space + atomic_fetch_add(&heap.used, bytes), old, bytes);
        slots[i] = (word)old->copy;
    }
}

/* Returns NULL if there is no room. */
static void *take(size_t bytes) {
    size_t used = heap.used;
    do {
        if (bytes > heap.capacity - used) return NULL;
    } while (!atomic_compare_exchange_weak(&heap.used, &used, used + bytes));
    return heap.space + used;
}

/* The room is taken in the pause, before another thread can use it up. */
static void *collect_and_take(size_t bytes) {
    pthread_mutex_lock(&world.lock);
    /* Another thread's collection may come first. */
    suspend(), resume();
    world.is_stopping = true;
    while (world.running > 1) pthread_cond_wait(&world.changed, &world.lock);

    char *old_space = heap.space;
    heap.space = heap.spare, heap.spare = old_space, heap.used = 0;
    evacuate(heap.shared, SHARED_ROOTS);
    for (gcdiff_heap *thread = world.threads; thread; thread = thread->next) evacuate(thread->roots, thread->root_count);
    for (size_t scanned = 0; scanned < heap.used;) {
        object *next = (object *)(heap.space + scanned);
        evacuate(next->fields, next->len);
        scanned += footprint(GCDIFF_CHUNK, next->len);
    }
    void *room = take(bytes);

    world.is_stopping = false;
    pthread_cond_broadcast(&world.changed);
    pthread_mutex_unlock(&world.lock);
    return room;
}

/* ---- The adapter. gcdiff names an object by the root that holds it, and never by its address. ---- */

static gcdiff_heap *attach(gcdiff_heap *first, size_t roots) {
    (void)first;
    gcdiff_heap *own = calloc(1, sizeof *own + roots * sizeof(word));
    if (!own) return NULL;
    own->root_count = roots;
    pthread_mutex_lock(&world.lock);
    resume();
    own->next = world.threads, world.threads = own;
    pthread_mutex_unlock(&world.lock);
    return own;
}

static void detach(gcdiff_heap *own) {
    pthread_mutex_lock(&world.lock);
    gcdiff_heap **link = &world.threads;
    while (*link != own) link = &(*link)->next;
    *link = own->next;
    suspend();
    pthread_mutex_unlock(&world.lock);
    free(own);
}

static void blocking(gcdiff_heap *own, void (*wait)(void *), void *data) {
    (void)own;
    with_lock(suspend);
    wait(data);
    with_lock(resume);
}

static gcdiff_heap *create(size_t capacity, size_t roots) {
    memset(&heap, 0, sizeof heap);
    heap.space = malloc(capacity + 1), heap.spare = malloc(capacity + 1), heap.capacity = capacity;
    return heap.space && heap.spare ? attach(NULL, roots) : NULL;
}

static void destroy(gcdiff_heap *own) {
    detach(own);
    free(heap.space);
    free(heap.spare);
}

static int alloc(gcdiff_heap *own, size_t into, uint32_t kind, size_t len) {
    size_t bytes = footprint(kind, len);
    object *fresh = take(bytes);
    if (!fresh) fresh = collect_and_take(bytes);
    if (!fresh) return 0;
    memset(fresh, 0, bytes);
    fresh->len = len;
    own->roots[into] = (word)fresh;
    return 1;
}

static _Atomic word *place(gcdiff_heap *own, gcdiff_slot slot) {
    if (slot.root == GCDIFF_SHARED) return &heap.shared[slot.field];
    return slot.field == GCDIFF_NONE ? &own->roots[slot.root] : &target(own->roots[slot.root])->fields[slot.field];
}

static gcdiff_loaded load(gcdiff_heap *own, gcdiff_slot from, size_t into) {
    word value = *place(own, from);
    if (!target(value)) return (gcdiff_loaded){.atom = (int64_t)value >> 1};
    own->roots[into] = value;
    return (gcdiff_loaded){.identity = value, .kind = GCDIFF_CHUNK, .len = target(value)->len};
}

static void store(gcdiff_heap *own, gcdiff_slot to, gcdiff_stored value) {
    *place(own, to) = value.root == GCDIFF_NONE ? (word)value.atom << 1 | 1 : own->roots[value.root];
}

static void collect(gcdiff_heap *own) { (void)own, collect_and_take(0); }
static size_t used(gcdiff_heap *own) { return (void)own, heap.used; }

const gcdiff_rooted_collector *gcdiff_rooted_entry(void) {
    static const gcdiff_rooted_collector copying = {
        .abi = GCDIFF_ABI, .name = "copying", .kinds = GCDIFF_CHUNK,
        /* Each promise is checked, so make only those that your collector keeps. This one keeps
         * GCDIFF_PRECISE: it leaves no garbage. */
        .promises = 0,
        .atom_bits = 63, .max_len = UINT32_MAX,
        .create = create, .destroy = destroy, .footprint = footprint, .alloc = alloc,
        .load = load, .store = store, .collect = collect, .used = used,
        .attach = attach, .detach = detach, .safepoint = safepoint, .blocking = blocking,
        /* gcdiff.h has more to give: settings, minor, step, weak kinds, observe, and words on the stack. */
    };
    return &copying;
}
