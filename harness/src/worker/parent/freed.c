/* Fills each block that is freed, so that a use of it reads nonsense. A worker loads this first. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

/* The allocator keeps its links, and its mark of a block that is free already, in the first bytes.
 * Filling the rest of a huge block would touch memory that was only reserved. */
enum { LINK_BYTES = 16, FILLED_BYTES = 1 << 20, POISON = 0x5a };

static void (*next_free)(void *);
static void *(*next_realloc)(void *, size_t);

/* Tells the worker whether Rust's allocator comes through here. */
__thread size_t freed_blocks __attribute__((tls_model("initial-exec"), visibility("hidden")));
size_t gcdiff_freed_blocks(void) { return freed_blocks; }

__attribute__((constructor)) static void find_allocator(void) {
    next_realloc = dlsym(RTLD_NEXT, "realloc");
    next_free = dlsym(RTLD_NEXT, "free");
}

void free(void *block) {
    if (!block || !next_free) return;
    size_t size = malloc_usable_size(block);
    if (size > LINK_BYTES && size <= FILLED_BYTES) memset((char *)block + LINK_BYTES, POISON, size - LINK_BYTES);
    freed_blocks++;
    next_free(block);
}

void *realloc(void *block, size_t size) {
    if (!next_realloc) find_allocator();
    size_t old_size = block ? malloc_usable_size(block) : 0;
    if (!block || size <= old_size || old_size > FILLED_BYTES) return next_realloc(block, size);
    void *moved = malloc(size);
    if (moved) memcpy(moved, block, old_size), free(block);
    return moved;
}
