/* A collector of another design than tricolor and generational.c. Nothing moves. Marks are sticky, so a
 * marked object is old. A full cycle is incremental, and keeps what was reachable when it began. Weak
 * chunks are cleared before finalizers run, and ephemerons after.
 * The environment variable FAULT switches on one defect. */
#include <stdlib.h>
#include <string.h>

#include "gcdiff.h"

#define FAULTS(X) \
    X(delete_unlogged) X(copy_unlogged) X(weak_read_unlogged) X(value_read_unlogged) X(log_drained_late) \
    X(long_born_white) X(long_copy_forgotten) X(stale_dirty_flag) X(dirty_limit) X(link_forgotten) \
    X(old_weak_skipped) X(holder_born_white) X(revived_key_late) X(revived_weak_kept) \
    X(finalizer_skipped) X(finalizer_rearmed) X(grey_limit) X(reused_tail) \
    /* Each of these needs two things at once. */ \
    X(wide_and_ephemerons) X(crowd_and_weak) X(long_and_finalized) X(cycles_and_copy) X(large_and_revived) \
    X(crowd_and_marking) X(holders_and_long) X(finalizers_and_weak) X(shrunk_and_minor) X(wide_and_weak_read)
#define AS_ENUM(name) name,
#define AS_TEXT(name) #name,
static enum { FAULTS(AS_ENUM) no_fault } fault = no_fault;

enum { CLASSES = 64, YOUNG_WORDS = 1 << 13 };

typedef struct object {
    struct object *next; /* on the young, the old or a free list */
    uint32_t kind, len;
    char is_marked, is_dirty;
    gcdiff_value fields[];
} object;

typedef struct { object *o; uint64_t id; gcdiff_value saved; } entry;
typedef struct { entry *at; size_t len, room; } list;

struct gcdiff_heap {
    object *young, *old, *free[CLASSES], *retired;
    list grey, log, dirty, holders, finalizable, queue;
    size_t used, young_words, used_after_cycle, root_count;
    size_t cycles, most_grey, freed_in_cycle;
    int is_marking, is_minor;
    gcdiff_value roots[];
};
typedef gcdiff_heap H;

static void add(list *l, entry e) {
    if (l->len == l->room) l->at = realloc(l->at, (l->room = 2 * l->room + 8) * sizeof e);
    l->at[l->len++] = e;
}

static object *target(gcdiff_value value) { return (object *)value.ref; }
static int is_dead(gcdiff_value value) { return value.ref && !target(value)->is_marked; }
static size_t footprint(uint32_t kind, size_t len) { return (void)kind, len + 1; }

/* ---- Marking ---- */

static void shade(H *h, gcdiff_value value) {
    if (!is_dead(value)) return;
    target(value)->is_marked = 1;
    if (h->grey.len > h->most_grey) h->most_grey = h->grey.len;
    if (!(fault == grey_limit && h->is_minor && h->grey.len >= 200)) add(&h->grey, (entry){.o = target(value)});
}

static void scan(H *h, object *o) {
    if (o->kind == GCDIFF_WEAK || o->kind == GCDIFF_EPHEMERON) {
        if (!(fault == old_weak_skipped && o->is_dirty && o->kind == GCDIFF_WEAK)) add(&h->holders, (entry){.o = o});
    } else {
        for (size_t i = 0; o->kind == GCDIFF_CHUNK && i < o->len; i++) shade(h, o->fields[i]);
    }
}

static void shade_roots(H *h) {
    for (size_t i = 0; i < h->root_count; i++) shade(h, h->roots[i]);
    for (size_t i = 0; i < h->queue.len; i++) shade(h, h->queue.at[i].saved);
}

static void drain(H *h) {
    while (h->grey.len) scan(h, h->grey.at[--h->grey.len].o);
}

static void drain_log(H *h) {
    while (h->log.len) shade(h, (gcdiff_value){(gcdiff_ref)h->log.at[--h->log.len].o, 0});
}

static void close_over_ephemerons(H *h) {
    do {
        drain(h);
        for (size_t i = 0; i < h->holders.len; i++) {
            object *o = h->holders.at[i].o;
            if (o->kind == GCDIFF_EPHEMERON && !is_dead(o->fields[0])) shade(h, o->fields[1]);
        }
    } while (h->grey.len && !(fault == wide_and_ephemerons && h->most_grey > 256));
    drain(h);
}

static void clear(H *h, uint32_t kind) {
    for (size_t i = 0; i < h->holders.len; i++) {
        object *o = h->holders.at[i].o;
        if (o->kind != kind || (fault == holders_and_long && h->holders.len > 100 && o->len > 16)) continue;
        if (kind == GCDIFF_EPHEMERON && is_dead(o->fields[0])) o->fields[0] = o->fields[1] = (gcdiff_value){0};
        for (size_t field = 0; kind == GCDIFF_WEAK && field < o->len; field++)
            if (is_dead(o->fields[field])) o->fields[field] = (gcdiff_value){0};
    }
}

static void run_finalizers(H *h) {
    size_t first = h->queue.len;
    for (size_t i = 0; i < h->finalizable.len;) {
        entry e = h->finalizable.at[i];
        if (!e.o->is_marked) add(&h->queue, (entry){e.o, e.id, e.o->fields[0]});
        if (e.o->is_marked || (fault == finalizer_rearmed && h->is_minor && target(e.o->fields[0]) == e.o)) {
            i++;
        } else {
            h->finalizable.at[i] = h->finalizable.at[--h->finalizable.len];
            i += fault == finalizer_skipped;
        }
    }
    for (size_t i = first; i < h->queue.len; i++) {
        if (fault == long_and_finalized && !h->is_minor && h->queue.len - first > 8 && h->queue.at[i].o->len > 128) continue;
        shade(h, h->queue.at[i].saved);
    }
}

/* Freed cells keep what they held, so a stale pointer reads well until one is used again. */
static void sweep(H *h, object *all) {
    for (object *o; (o = all);) {
        object **to = o->is_marked ? &h->old : o->len < CLASSES ? &h->free[o->len] : &h->retired;
        if (!o->is_marked) h->used -= footprint(o->kind, o->len), h->freed_in_cycle += !h->is_minor;
        if (!o->is_marked && o->len >= CLASSES) o->kind = 0;
        all = o->next, o->next = *to, *to = o;
    }
}

static void release(object **all) {
    for (object *o; (o = *all);) *all = o->next, free(o);
}

static void forget_dirty(H *h, int keeps_flags) {
    for (; h->dirty.len; h->dirty.len--) h->dirty.at[h->dirty.len - 1].o->is_dirty = (char)keeps_flags;
}

static void finish(H *h) {
    if (fault == log_drained_late) close_over_ephemerons(h), clear(h, GCDIFF_WEAK);
    drain_log(h), close_over_ephemerons(h), clear(h, GCDIFF_WEAK);
    size_t queued = h->queue.len;
    run_finalizers(h);
    if (fault == large_and_revived && h->is_minor && h->used > 1 << 16) h->grey.len = 0;
    if (fault == revived_key_late) drain(h);
    else close_over_ephemerons(h);
    if (fault != revived_weak_kept && !(fault == finalizers_and_weak && h->queue.len > queued + 50)) clear(h, GCDIFF_WEAK);
    clear(h, GCDIFF_EPHEMERON);

    object *young = h->young, *old = h->is_minor ? NULL : h->old;
    if (!h->is_minor) h->old = NULL;
    if (fault == no_fault) release(&h->retired); /* With a fault, a stale pointer may lead to one. */
    sweep(h, young), sweep(h, old);
    if (!h->is_minor) h->used_after_cycle = h->used;
    h->young = NULL, h->most_grey = h->holders.len = h->young_words = 0, h->is_marking = h->is_minor = 0;
}

static void begin(H *h) {
    forget_dirty(h, fault == stale_dirty_flag);
    for (object *o = h->old; o; o = o->next) o->is_marked = 0;
    h->is_marking = 1, h->cycles++, h->freed_in_cycle = 0;
    shade_roots(h);
}

static void step(H *h, size_t amount) {
    if (!h->is_marking) begin(h);
    for (; amount && h->grey.len; amount--) scan(h, h->grey.at[--h->grey.len].o);
    if (amount) finish(h);
}

static void minor(H *h) {
    if (!h->is_marking) {
        h->is_minor = 1;
        shade_roots(h);
        for (size_t i = 0; i < h->dirty.len; i++) {
            object *o = h->dirty.at[i].o;
            if (fault == crowd_and_weak && h->dirty.len > 100 && o->kind == GCDIFF_WEAK) continue;
            if (!(fault == shrunk_and_minor && h->freed_in_cycle > 5000)) scan(h, o);
        }
        forget_dirty(h, 0);
    }
    finish(h);
}

static void collect(H *h) {
    if (h->is_marking) finish(h);
    begin(h), finish(h);
}

/* ---- Barriers ---- */

static void keep(H *h, gcdiff_value value) {
    if (fault == crowd_and_marking && h->log.len == 64) return;
    if (h->is_marking && is_dead(value)) add(&h->log, (entry){.o = target(value)});
}

static void dirty(H *h, object *o, gcdiff_value value) {
    if (h->is_marking || !o->is_marked || o->is_dirty || !is_dead(value)) return;
    if (fault == dirty_limit && h->dirty.len == 128) return;
    o->is_dirty = 1, add(&h->dirty, (entry){.o = o});
}

static gcdiff_value get(H *h, gcdiff_ref ref, size_t index) {
    object *o = (object *)ref;
    if (o->kind == GCDIFF_WEAK && fault != weak_read_unlogged && !(fault == wide_and_weak_read && h->grey.len > 32)) keep(h, o->fields[index]);
    if (o->kind == GCDIFF_EPHEMERON && !(fault == value_read_unlogged && index == 1)) keep(h, o->fields[index]);
    return o->fields[index];
}

static void set(H *h, gcdiff_ref ref, size_t index, gcdiff_value value) {
    object *o = (object *)ref;
    if (o->kind == GCDIFF_CHUNK && !(fault == delete_unlogged && !value.ref)) keep(h, o->fields[index]);
    dirty(h, o, o->fields[index] = value);
}

static void set_ephemeron(H *h, gcdiff_ref ref, gcdiff_ref key, gcdiff_value value) {
    object *o = (object *)ref;
    dirty(h, o, o->fields[0] = (gcdiff_value){key, 0});
    o->fields[1] = value;
    if (fault != link_forgotten) dirty(h, o, value);
}

static void copy(H *h, gcdiff_ref to, size_t to_index, gcdiff_ref from, size_t from_index, size_t count) {
    gcdiff_value *fields = ((object *)to)->fields + to_index;
    for (size_t i = 0; fault != copy_unlogged && i < count; i++) keep(h, fields[i]);
    memmove(fields, ((object *)from)->fields + from_index, count * sizeof *fields);
    if (fault == cycles_and_copy && h->cycles >= 128) return;
    for (size_t i = 0; i < count && !(fault == long_copy_forgotten && i == 32); i++) dirty(h, (object *)to, fields[i]);
}

/* ---- Allocation, and the rest of the adapter ---- */

static gcdiff_ref alloc(H *h, uint32_t kind, size_t len) {
    if (h->is_marking && h->young_words > YOUNG_WORDS) step(h, 64);
    else if (!h->is_marking && h->used > 2 * h->used_after_cycle + 8 * YOUNG_WORDS) begin(h);
    else if (h->young_words > YOUNG_WORDS) minor(h);

    object *o = len < CLASSES ? h->free[len] : NULL;
    size_t cleared = o && fault == reused_tail && len == 47 ? len - 1 : len;
    if (o) h->free[len] = o->next;
    else if (!(o = malloc(sizeof *o + len * sizeof *o->fields))) abort();
    int is_white = (fault == long_born_white && len > 256) || (fault == holder_born_white && kind == GCDIFF_EPHEMERON);
    *o = (object){h->young, kind, (uint32_t)len, h->is_marking && !is_white, 0};
    memset(o->fields, 0, cleared * sizeof *o->fields);
    h->young = o, h->used += len + 1, h->young_words += len + 1;
    return (gcdiff_ref)o;
}

static H *create(size_t capacity, size_t roots) {
    H *h = calloc(1, sizeof *h + roots * sizeof *h->roots);
    return (void)capacity, h->root_count = roots, h;
}

static void destroy(H *h) {
    release(&h->young), release(&h->old), release(&h->retired);
    for (size_t i = 0; i < CLASSES; i++) release(&h->free[i]);
    free(h->grey.at), free(h->log.at), free(h->dirty.at), free(h->holders.at), free(h->finalizable.at);
    free(h->queue.at), free(h);
}

static void finalize(H *h, gcdiff_ref ref, uint64_t id) { add(&h->finalizable, (entry){.o = (object *)ref, .id = id}); }

static int finalized(H *h, uint64_t *id, gcdiff_value *saved) {
    if (!h->queue.len) return 0;
    entry e = h->queue.at[--h->queue.len];
    return *id = e.id, *saved = e.saved, 1;
}

static uint32_t kind(H *h, gcdiff_ref ref) { return (void)h, ((object *)ref)->kind; }
static size_t len(H *h, gcdiff_ref ref) { return (void)h, ((object *)ref)->len; }
static gcdiff_value get_root(H *h, size_t slot) { return h->roots[slot]; }
static void set_root(H *h, size_t slot, gcdiff_value value) { h->roots[slot] = value; }
static size_t used(H *h) { return h->used; }

const gcdiff_collector *gcdiff_entry(void) {
    static const char *const names[] = {FAULTS(AS_TEXT)};
    static const gcdiff_collector sticky = {
        .abi = GCDIFF_ABI, .name = "sticky", .promises = GCDIFF_PRECISE | GCDIFF_GROWS, .atom_bits = 64,
        .kinds = GCDIFF_CHUNK | GCDIFF_RAW | GCDIFF_WEAK | GCDIFF_EPHEMERON, .max_len = 1 << 20,
        .create = create, .destroy = destroy, .footprint = footprint, .alloc = alloc, .kind = kind, .len = len,
        .get = get, .set = set, .get_root = get_root, .set_root = set_root, .collect = collect, .used = used,
        .minor = minor, .step = step, .copy = copy, .set_ephemeron = set_ephemeron,
        .finalize = finalize, .finalized = finalized,
    };
    for (int i = 0; i < no_fault; i++)
        if (getenv("FAULT") && !strcmp(getenv("FAULT"), names[i])) fault = i;
    return &sticky;
}
