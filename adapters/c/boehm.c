/* The Boehm-Demers-Weiser collector as a subject. It is conservative, so it promises nothing more
 * than that the reachable graph survives.
 *
 *   cc -O2 -shared -fPIC -I../../harness/include boehm.c -o boehm.so -lgc
 */
#include <gc.h>
#include <string.h>

#include "gcdiff.h"

/* A field is a gcdiff_value as it comes: the collector finds the ref in it by itself. */
typedef struct {
    uint32_t kind;
    size_t len;
    gcdiff_value fields[];
} object;

static size_t footprint(uint32_t kind, size_t len) {
    (void)kind;
    return sizeof(object) + len * sizeof(gcdiff_value);
}

/* The heap is the process's, and grows by itself. A gcdiff_heap is only its array of roots. */
static gcdiff_value *roots(gcdiff_heap *heap) { return (gcdiff_value *)heap; }

static gcdiff_heap *create(size_t capacity, size_t root_count) {
    (void)capacity;
    return GC_MALLOC_UNCOLLECTABLE(root_count * sizeof(gcdiff_value));
}

static void destroy(gcdiff_heap *heap) { GC_FREE(heap); }

static gcdiff_ref alloc(gcdiff_heap *heap, uint32_t kind, size_t len) {
    (void)heap;
    size_t bytes = footprint(kind, len);
    object *fresh = kind == GCDIFF_RAW ? GC_MALLOC_ATOMIC(bytes) : GC_MALLOC(bytes);
    if (!fresh) return 0;
    /* Only what it scans does the collector clear. */
    if (kind == GCDIFF_RAW) memset(fresh, 0, bytes);
    fresh->kind = kind;
    fresh->len = len;
    return (gcdiff_ref)fresh;
}

static object *at(gcdiff_heap *heap, gcdiff_ref ref) { return (void)heap, (object *)ref; }
static uint32_t kind(gcdiff_heap *heap, gcdiff_ref ref) { return at(heap, ref)->kind; }
static size_t len(gcdiff_heap *heap, gcdiff_ref ref) { return at(heap, ref)->len; }
static gcdiff_value get(gcdiff_heap *heap, gcdiff_ref ref, size_t index) { return at(heap, ref)->fields[index]; }
static void set(gcdiff_heap *heap, gcdiff_ref ref, size_t index, gcdiff_value value) { at(heap, ref)->fields[index] = value; }
static gcdiff_value get_root(gcdiff_heap *heap, size_t slot) { return roots(heap)[slot]; }
static void set_root(gcdiff_heap *heap, size_t slot, gcdiff_value value) { roots(heap)[slot] = value; }
static void collect(gcdiff_heap *heap) { (void)heap, GC_gcollect(); }

const gcdiff_collector *gcdiff_entry(void) {
    static const gcdiff_collector boehm = {
        .abi = GCDIFF_ABI, .name = "boehm",
        .kinds = GCDIFF_CHUNK | GCDIFF_RAW, .atom_bits = 64, .max_len = SIZE_MAX / 32,
        .create = create, .destroy = destroy, .footprint = footprint, .alloc = alloc,
        .kind = kind, .len = len, .get = get, .set = set,
        .get_root = get_root, .set_root = set_root, .collect = collect,
    };
    /* No root lies in static data, and scanning that would be most of a small collection. */
    GC_set_no_dls(1);
    GC_INIT();
    return &boehm;
}
