/* A collector for programs that have no objects, so each root holds 0. The including file gives `collect`. */
#include <stdlib.h>

#include "gcdiff.h"

static void collect(gcdiff_heap *heap);

static int alloc(gcdiff_heap *heap, size_t into, uint32_t kind, size_t len) { (void)heap, (void)into, (void)kind, (void)len; return 0; }
static gcdiff_loaded load(gcdiff_heap *heap, gcdiff_slot from, size_t into) { static gcdiff_loaded zero; return (void)heap, (void)from, (void)into, zero; }
static void store(gcdiff_heap *heap, gcdiff_slot to, gcdiff_stored value) { (void)heap, (void)to, (void)value; }
static gcdiff_heap *attach(gcdiff_heap *first, size_t roots) { return (void)roots, first; }
static void leave(gcdiff_heap *heap) { (void)heap; }
static gcdiff_heap *create(size_t capacity, size_t roots) { static int heap; return (void)capacity, (void)roots, (gcdiff_heap *)&heap; }

const gcdiff_rooted_collector *gcdiff_rooted_entry(void) {
    static gcdiff_rooted_collector table;
    table.abi = GCDIFF_ABI, table.name = "objectless", table.kinds = GCDIFF_CHUNK, table.atom_bits = 64, table.max_len = 64;
    table.create = create, table.destroy = leave, table.alloc = alloc, table.load = load, table.store = store;
    table.collect = collect, table.attach = attach, table.detach = leave;
    return &table;
}
