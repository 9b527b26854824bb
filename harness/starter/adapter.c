/* A semispace collector, and all that gcdiff needs to test it.
 *
 *   cc -g -O2 -shared -fPIC -I. adapter.c -o adapter.so
 *   gcdiff fuzz --lib adapter.so
 *
 * With clang -fsanitize=fuzzer-no-link,address,undefined in place of cc, the search is guided by the
 * coverage of this code, and each report of a sanitizer is a finding.
 */
#include <stdlib.h>
#include <string.h>

#include "gcdiff.h"

/* ---- The collector. Yours goes here. ---- */

/* An odd word is a 63-bit integer. An even one points to an object. */
typedef uintptr_t word;

typedef struct object {
    struct object *copy; /* where it went, during a collection */
    uint32_t kind, len;
    word fields[];
} object;

struct gcdiff_heap {
    char *space, *spare;
    size_t used, capacity, root_count;
    word roots[];
};

static size_t footprint(uint32_t kind, size_t len) {
    (void)kind;
    return sizeof(object) + len * sizeof(word);
}

static word evacuate(gcdiff_heap *heap, word value) {
    if (value & 1) return value;
    object *old = (object *)value;
    if (!old->copy) {
        size_t bytes = footprint(old->kind, old->len);
        old->copy = memcpy(heap->space + heap->used, old, bytes);
        heap->used += bytes;
    }
    return (word)old->copy;
}

static void collect(gcdiff_heap *heap) {
    char *old_space = heap->space;
    heap->space = heap->spare;
    heap->spare = old_space;
    heap->used = 0;
    for (size_t i = 0; i < heap->root_count; i++) heap->roots[i] = evacuate(heap, heap->roots[i]);
    for (size_t scanned = 0; scanned < heap->used;) {
        object *next = (object *)(heap->space + scanned);
        if (next->kind != GCDIFF_RAW)
            for (size_t i = 0; i < next->len; i++) next->fields[i] = evacuate(heap, next->fields[i]);
        scanned += footprint(next->kind, next->len);
    }
}

static gcdiff_ref alloc(gcdiff_heap *heap, uint32_t kind, size_t len) {
    size_t bytes = footprint(kind, len);
    if (bytes > heap->capacity - heap->used) collect(heap);
    if (bytes > heap->capacity - heap->used) return 0;
    object *fresh = (object *)(heap->space + heap->used);
    heap->used += bytes;
    *fresh = (object){.kind = kind, .len = (uint32_t)len};
    for (size_t i = 0; i < len; i++) fresh->fields[i] = kind == GCDIFF_RAW ? 0 : 1;
    return (gcdiff_ref)fresh;
}

static void destroy(gcdiff_heap *heap) {
    free(heap->space);
    free(heap->spare);
    free(heap);
}

/* The capacity can be 0, and is often exactly what the case needs. */
static gcdiff_heap *create(size_t capacity, size_t roots) {
    gcdiff_heap *heap = malloc(sizeof *heap + roots * sizeof(word));
    if (!heap) return NULL;
    *heap = (gcdiff_heap){malloc(capacity + 1), malloc(capacity + 1), 0, capacity, roots};
    for (size_t i = 0; i < roots; i++) heap->roots[i] = 1;
    if (heap->space && heap->spare) return heap;
    destroy(heap);
    return NULL;
}

/* ---- The adapter: from your values to gcdiff's, and back. ---- */

static gcdiff_value decode(word value) {
    return value & 1 ? (gcdiff_value){.atom = (int64_t)value >> 1} : (gcdiff_value){.ref = value};
}

static word encode(gcdiff_value value) { return value.ref ? value.ref : (word)value.atom << 1 | 1; }

/* The words of a raw chunk travel whole, with no tag. */
static gcdiff_value get(gcdiff_heap *heap, gcdiff_ref ref, size_t index) {
    (void)heap;
    object *holder = (object *)ref;
    word field = holder->fields[index];
    return holder->kind == GCDIFF_RAW ? (gcdiff_value){.atom = (int64_t)field} : decode(field);
}

static void set(gcdiff_heap *heap, gcdiff_ref ref, size_t index, gcdiff_value value) {
    (void)heap;
    object *holder = (object *)ref;
    holder->fields[index] = holder->kind == GCDIFF_RAW ? (word)value.atom : encode(value);
}

static uint32_t kind(gcdiff_heap *heap, gcdiff_ref ref) { return (void)heap, ((object *)ref)->kind; }
static size_t len(gcdiff_heap *heap, gcdiff_ref ref) { return (void)heap, ((object *)ref)->len; }
static gcdiff_value get_root(gcdiff_heap *heap, size_t slot) { return decode(heap->roots[slot]); }
static void set_root(gcdiff_heap *heap, size_t slot, gcdiff_value value) { heap->roots[slot] = encode(value); }
static size_t used(gcdiff_heap *heap) { return heap->used; }

const gcdiff_collector *gcdiff_entry(void) {
    static const gcdiff_collector semispace = {
        .abi = GCDIFF_ABI, .name = "semispace",
        .kinds = GCDIFF_CHUNK | GCDIFF_RAW,
        /* Each promise is checked, so make only those that your collector keeps. This one keeps
         * GCDIFF_EXACT: it leaves no garbage, and allocates whatever fits. */
        .promises = 0,
        .atom_bits = 63, .max_len = UINT32_MAX,
        .create = create, .destroy = destroy, .footprint = footprint, .alloc = alloc,
        .kind = kind, .len = len, .get = get, .set = set,
        .get_root = get_root, .set_root = set_root, .collect = collect, .used = used,
        /* gcdiff.h has more to give: minor, step, copy, pin, weak kinds, finalizers and observe. */
    };
    return &semispace;
}
