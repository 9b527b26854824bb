/* A copying collector whose finalizers wait in a queue, which it empties after each collection. Its spaces
 * come from the host. The environment variable FAULT switches on one fault. */
#include <stdlib.h>
#include <string.h>

#include "gcdiff.h"

#define FAULTS(X) \
    X(queue_no_root) X(queue_stale) X(raise_empties_queue) X(given_while_running) X(holder_stale) X(value_stale) \
    X(segment_replaced) X(new_unrooted) X(queue_refused) X(buffer_kept) X(buffer_freed_early) X(table_keeps_dead)
#define AS_ENUM(name) name,
#define AS_TEXT(name) #name,
static enum { FAULTS(AS_ENUM) no_fault } fault = no_fault;

/* A buffer has its fields outside the heap. A spine has them in segments, which are made when first written. */
enum { BUFFER, SPINE, PLAIN, SEGMENT = 4 };

typedef struct object object;
typedef struct { object *ref; int64_t atom; } value;
struct object { object *copy; size_t form, len, slots; value *outside; value own[]; };
typedef struct { object *object; uint64_t id; } entry;
typedef struct { entry *at; size_t len, room; } list;

struct gcdiff_heap {
    char *space, *free, *end;
    list table, queue, buffers;
    size_t self, root_count, taken;
    int is_running;
    value roots[];
};

static const gcdiff_host *host;
static int give_up(void) { return host->gave_up(), 0; }
static size_t size_of(size_t slots) { return sizeof(object) + slots * sizeof(value); }
static value *fields(object *o) { return o->outside ? o->outside : o->own; }

static int reserve(list *l, size_t more) {
    if (l->len + more <= l->room) return 1;
    entry *grown = host->reallocate(l->at, 2 * (l->len + more) * sizeof(entry));
    return grown ? l->at = grown, l->room = 2 * (l->len + more), 1 : 0;
}

static void forward(gcdiff_heap *h, object **slot) {
    if (!*slot) return;
    if (!(*slot)->copy) {
        object *copy = memcpy(h->free, *slot, size_of((*slot)->slots));
        h->free += size_of(copy->slots), (*slot)->copy = copy;
    }
    *slot = (*slot)->copy;
}

static char *scan(gcdiff_heap *h, char *next) {
    for (; next < h->free; next += size_of(((object *)next)->slots)) {
        object *o = (object *)next;
        for (size_t i = 0; i < (o->outside ? o->len : o->slots); i++) forward(h, &fields(o)[i].ref);
    }
    return next;
}

static void free_buffers(gcdiff_heap *h) {
    size_t kept = 0;
    for (size_t i = 0; i < h->buffers.len; i++) {
        object *o = h->buffers.at[i].object;
        if (o->copy) h->buffers.at[kept++].object = o->copy;
        else host->reallocate(o->outside, 0);
    }
    h->buffers.len = kept;
}

static int flip(gcdiff_heap *h, size_t wanted) {
    size_t size = 2 * (size_t)(h->free - h->space) + wanted + (size_t)host->setting(0);
    int has_room = reserve(&h->queue, h->table.len);
    char *old = h->space, *space = has_room || fault == queue_refused ? host->reallocate(NULL, size) : NULL;
    if (!space) return 0;
    h->space = h->free = space;
    for (size_t i = 0; i < h->root_count; i++) forward(h, &h->roots[i].ref);
    for (size_t i = h->taken; i < h->queue.len && fault != queue_no_root; i++) forward(h, &h->queue.at[i].object);
    char *scanned = scan(h, space);
    size_t kept = 0, first_due = h->queue.len;
    for (size_t i = 0; i < h->table.len; i++) {
        entry e = h->table.at[i];
        if (e.object && !e.object->copy && has_room) h->queue.at[h->queue.len++] = e;
        e.object = e.object ? e.object->copy : NULL;
        if (e.object || fault == table_keeps_dead) h->table.at[kept++] = e;
    }
    h->table.len = kept;
    if (fault == buffer_freed_early) free_buffers(h);
    for (size_t i = first_due; i < h->queue.len; i++) forward(h, &h->queue.at[i].object);
    scan(h, scanned);
    if (fault != buffer_freed_early) free_buffers(h);
    size_t needed = 2 * (size_t)(h->free - space) + wanted + (size_t)host->setting(0);
    h->end = space + (needed < size ? needed : size);
    return host->reallocate(old, 0), 1;
}

static void run_finalizers(gcdiff_heap *h) {
    if (h->is_running || !h->queue.len) return;
    h->is_running = 1;
    entry *first = h->queue.at;
    size_t given = h->table.len;
    while (h->taken < h->queue.len) {
        entry e = (fault == queue_stale ? first : h->queue.at)[h->taken++];
        h->roots[h->self] = (value){e.object, 0};
        if (host->finalizing(e.id) && fault == raise_empties_queue) break;
    }
    if (fault == given_while_running && h->table.len > given) h->table.len = given;
    h->taken = h->queue.len = h->is_running = 0;
}

static void collect(gcdiff_heap *h) { flip(h, 0) ? run_finalizers(h) : (void)give_up(); }

/* Finalizers may use up the room that a collection has made. */
static object *make(gcdiff_heap *h, size_t form, size_t len, size_t slots) {
    for (int must = host->wants_collection(); must || (size_t)(h->end - h->free) < size_of(slots); must = 0) {
        if (!flip(h, size_of(slots))) return NULL;
        if (fault != new_unrooted || form == SEGMENT) run_finalizers(h);
    }
    object *o = memset(h->free, 0, size_of(slots));
    return h->free += size_of(slots), o->form = form, o->len = len, o->slots = slots, o;
}

static int alloc_form(gcdiff_heap *h, size_t into, size_t form, size_t len) {
    value *outside = form == BUFFER ? host->reallocate(NULL, len * sizeof(value)) : NULL;
    if (form == BUFFER && !outside) return give_up();
    object *o = make(h, form, len, form == PLAIN ? len : form == SPINE ? (len + SEGMENT - 1) / SEGMENT : 0);
    if (!o || (outside && !reserve(&h->buffers, 1))) return host->reallocate(fault == buffer_kept ? NULL : outside, 0), give_up();
    if (outside) o->outside = memset(outside, 0, len * sizeof(value)), h->buffers.at[h->buffers.len++].object = o;
    if (fault == new_unrooted) run_finalizers(h);
    return h->roots[into] = (value){o, 0}, 1;
}

static int alloc(gcdiff_heap *h, size_t into, uint32_t kind, size_t len) { return (void)kind, alloc_form(h, into, PLAIN, len); }

static value *place(gcdiff_heap *h, object *o, gcdiff_slot slot) {
    if (slot.field == GCDIFF_NONE) return &h->roots[slot.root];
    if (o->form != SPINE) return &fields(o)[slot.field];
    object *segment = o->own[slot.field / SEGMENT].ref;
    return segment ? &segment->own[slot.field % SEGMENT] : NULL;
}

static gcdiff_loaded load(gcdiff_heap *h, gcdiff_slot from, size_t into) {
    value *slot = place(h, h->roots[from.root].ref, from), v = slot ? *slot : (value){NULL, 0};
    if (v.ref) h->roots[into] = v;
    return (gcdiff_loaded){(uintptr_t)v.ref, v.atom, GCDIFF_CHUNK, v.ref ? v.ref->len : 0};
}

static value value_of(gcdiff_heap *h, gcdiff_stored stored) {
    return stored.root == GCDIFF_NONE ? (value){NULL, stored.atom} : h->roots[stored.root];
}

static void store(gcdiff_heap *h, gcdiff_slot to, gcdiff_stored stored) {
    object *o = h->roots[to.root].ref;
    value v = value_of(h, stored);
    if (!place(h, o, to)) {
        object *segment = make(h, SEGMENT, 0, SEGMENT);
        if (!segment) { give_up(); return; }
        if (fault != holder_stale) o = h->roots[to.root].ref;
        if (fault != value_stale) v = value_of(h, stored);
        if (!place(h, o, to) || fault == segment_replaced) o->own[to.field / SEGMENT].ref = segment;
    }
    *place(h, o, to) = v;
}

static void on_death(gcdiff_heap *h, size_t root, uint64_t id, size_t self) {
    if (reserve(&h->table, 1)) h->self = self, h->table.at[h->table.len++] = (entry){h->roots[root].ref, id};
    else give_up();
}

static gcdiff_heap *create(size_t capacity, size_t roots) {
    size_t size = sizeof(gcdiff_heap) + roots * sizeof(value);
    gcdiff_heap *h = host->reallocate(NULL, size);
    if (!h) return (void)capacity, give_up(), NULL;
    return memset(h, 0, size), h->root_count = roots, h;
}

static void destroy(gcdiff_heap *h) {
    free_buffers(h);
    void *blocks[] = {h->space, h->table.at, h->queue.at, h->buffers.at, h};
    for (size_t i = 0; i < 5; i++) host->reallocate(blocks[i], 0);
}

static void meet(const gcdiff_host *own) { host = own; }

const gcdiff_rooted_collector *gcdiff_rooted_entry(void) {
    static const char *const names[] = {FAULTS(AS_TEXT)};
    static const gcdiff_form forms[] = {{"buffer", 1, 1 << 10}, {"spine", 1, 1 << 10}, {NULL, 0, 0}};
    static const gcdiff_setting settings[] = {{"spare-bytes", 512, 1 << 16}, {NULL, 0, 0}};
    static gcdiff_rooted_collector table = {
        .abi = GCDIFF_ABI, .name = "queued", .kinds = GCDIFF_CHUNK, .atom_bits = 64, .max_len = 1 << 16,
        .promises = GCDIFF_PRECISE | GCDIFF_GROWS | GCDIFF_RECOVERS | GCDIFF_LEVELS,
        .create = create, .destroy = destroy, .alloc = alloc, .load = load, .store = store, .collect = collect,
        .meet = meet, .forms = forms, .alloc_form = alloc_form, .on_death = on_death, .settings = settings,
        .finalizers_may = GCDIFF_MAY_ALLOCATE | GCDIFF_MAY_COLLECT | GCDIFF_MAY_RAISE | GCDIFF_MAY_REVIVE,
    };
    for (int i = 0; getenv("FAULT") && i < no_fault; i++)
        if (!strcmp(getenv("FAULT"), names[i])) fault = i;
#ifdef NO_DESTROY
    table.destroy = NULL;
#endif
    return &table;
}
