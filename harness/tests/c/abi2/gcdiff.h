/* The interface through which gcdiff tests a collector built as a shared library.
 *
 * The library exports gcdiff_entry, or, if it has no addresses to give, gcdiff_rooted_entry.
 * Its object layout, tagging and algorithm are its own.
 * All calls for one heap come from one thread, and a process has one heap at a time.
 * A library built for ABI 1, whose table ends at `used`, keeps working. */
#ifndef GCDIFF_H
#define GCDIFF_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define GCDIFF_ABI 2

typedef struct gcdiff_heap gcdiff_heap;

/* Names one object, usually by its address; never 0. Valid until the next call that may collect:
 * alloc, collect, minor, step or act. */
typedef uint64_t gcdiff_ref;

/* A reference if ref != 0, else an atom. A word of a raw chunk travels in atom, all 64 bits. */
typedef struct {
    gcdiff_ref ref;
    int64_t atom;
} gcdiff_value;

/* Object kinds. Every collector has chunks. */
enum {
    GCDIFF_CHUNK = 1,
    GCDIFF_RAW = 2,
    GCDIFF_PAIR = 4,      /* length 2 */
    GCDIFF_WEAK = 8,      /* a chunk whose references keep nothing alive; a cleared field reads 0 */
    GCDIFF_EPHEMERON = 16 /* length 2: a key, and a value that lives while the key and the ephemeron
                             do. Written by set_ephemeron alone. Once cleared, both read 0 */
};

/* Promises beyond "the reachable graph survives". Each one that is made is checked. */
enum {
    GCDIFF_EXACT = 1,   /* PRECISE, used() is given, and alloc succeeds whenever the object fits in
                           the capacity left */
    GCDIFF_ORDERED = 2, /* refs of chunks, raw ones too, ascend in allocation order */
    GCDIFF_PRECISE = 4, /* collect leaves no garbage: weak references to it are cleared, its finalizers
                           run, and used(), if given, is the footprint of the reachable objects */
    GCDIFF_GROWS = 8    /* the heap ignores capacity and never refuses, so gcdiff does not fill it */
};

/* What a collector may report during collect, to be checked phase by phase. */
typedef struct {
    void (*phase)(const char *name);                   /* this phase begins, and the last has ended */
    void (*marked)(gcdiff_ref);                        /* in this phase, the object was found live */
    void (*forwarded)(gcdiff_ref from, gcdiff_ref to); /* the object is to be at `to` afterwards */
} gcdiff_observer;

typedef struct {
    uint32_t abi;       /* GCDIFF_ABI */
    uint32_t kinds;     /* the kinds that alloc accepts, or-ed together */
    uint32_t promises;  /* or-ed together */
    uint32_t atom_bits; /* atoms are signed integers this wide */
    size_t max_len;     /* the longest chunk, in fields */
    const char *name;

    /* A heap with room for capacity units of footprint, and root slots that hold atom 0. */
    gcdiff_heap *(*create)(size_t capacity, size_t roots);
    void (*destroy)(gcdiff_heap *);
    /* What one object takes, header included, in any unit. */
    size_t (*footprint)(uint32_t kind, size_t len);

    /* An object whose fields are all 0, or 0 if there is no room. May collect. */
    gcdiff_ref (*alloc)(gcdiff_heap *, uint32_t kind, size_t len);
    uint32_t (*kind)(gcdiff_heap *, gcdiff_ref);
    size_t (*len)(gcdiff_heap *, gcdiff_ref);
    gcdiff_value (*get)(gcdiff_heap *, gcdiff_ref, size_t index);
    void (*set)(gcdiff_heap *, gcdiff_ref, size_t index, gcdiff_value);
    gcdiff_value (*get_root)(gcdiff_heap *, size_t slot);
    void (*set_root)(gcdiff_heap *, size_t slot, gcdiff_value);

    /* One full collection. */
    void (*collect)(gcdiff_heap *);
    /* The free pointer: footprint in use. May be NULL without GCDIFF_EXACT. */
    size_t (*used)(gcdiff_heap *);

    /* All that follows may be NULL. Cases use what is there. */

    /* A collection of the young objects. */
    void (*minor)(gcdiff_heap *);
    /* About `amount` small units of incremental work. */
    void (*step)(gcdiff_heap *, size_t amount);
    /* Anything else that keeps the reachable graph: "compact", "shrink", "switch-mode", "rehash".
     * The names end with NULL. `object` is some object that the program holds, or 0. */
    const char *const *actions;
    void (*act)(gcdiff_heap *, size_t action, gcdiff_ref object);

    /* Copies fields between regular chunks, as memmove does. */
    void (*copy)(gcdiff_heap *, gcdiff_ref to, size_t to_index, gcdiff_ref from, size_t from_index, size_t count);
    /* The ref of a pinned object stays the same. Pins do not nest, and only reachable objects have one. */
    void (*pin)(gcdiff_heap *, gcdiff_ref, int pinned);

    /* Needed with GCDIFF_EPHEMERON. */
    void (*set_ephemeron)(gcdiff_heap *, gcdiff_ref, gcdiff_ref key, gcdiff_value value);
    /* Gives a chunk of at least one field its only finalizer, which runs at most once. It appends
     * `id` and the chunk's field 0 to a queue that is a root, and so may bring objects back. */
    void (*finalize)(gcdiff_heap *, gcdiff_ref, uint64_t id);
    /* Takes an entry off that queue, or returns 0 if it is empty. Needed with finalize. */
    int (*finalized)(gcdiff_heap *, uint64_t *id, gcdiff_value *saved);

    /* Called once, before the first create. The observer lasts as long as the process. */
    void (*observe)(const gcdiff_observer *);
} gcdiff_collector;

const gcdiff_collector *gcdiff_entry(void);

/* ---- For a runtime with a stack or handles: objects are named by the root slots that hold them. ---- */

#define GCDIFF_NONE SIZE_MAX

/* A field of the object that `root` holds, or with GCDIFF_NONE for the field, that root itself. */
typedef struct {
    size_t root, field;
} gcdiff_slot;

/* The object that `root` holds, or with GCDIFF_NONE for the root, the atom. */
typedef struct {
    size_t root;
    int64_t atom;
} gcdiff_stored;

/* An object if identity != 0, else an atom. The identity tells the object from others until the next
 * call that may collect. gcdiff never hands it back, so any number will do. */
typedef struct {
    uint64_t identity;
    int64_t atom;
    uint32_t kind;
    size_t len;
} gcdiff_loaded;

/* Whatever has a name here and in gcdiff_collector means the same in both. */
typedef struct {
    uint32_t abi, kinds, promises, atom_bits;
    size_t max_len;
    const char *name;

    gcdiff_heap *(*create)(size_t capacity, size_t roots);
    void (*destroy)(gcdiff_heap *);
    /* Puts in the root `into` an object whose fields are all 0. Returns 0 if there is no room. */
    int (*alloc)(gcdiff_heap *, size_t into, uint32_t kind, size_t len);
    /* Reads a slot. If that holds an object, also puts the object in the root `into`. */
    gcdiff_loaded (*load)(gcdiff_heap *, gcdiff_slot from, size_t into);
    void (*store)(gcdiff_heap *, gcdiff_slot to, gcdiff_stored value);
    void (*collect)(gcdiff_heap *);

    /* All that follows may be NULL. Without `footprint`, an object takes its length plus 1. */

    size_t (*footprint)(uint32_t kind, size_t len);
    size_t (*used)(gcdiff_heap *);
    void (*minor)(gcdiff_heap *);
    void (*step)(gcdiff_heap *, size_t amount);
    const char *const *actions;
    /* `object` is a root that holds some object, or GCDIFF_NONE. */
    void (*act)(gcdiff_heap *, size_t action, size_t object);
    void (*copy)(gcdiff_heap *, gcdiff_slot to, gcdiff_slot from, size_t count);
    void (*pin)(gcdiff_heap *, size_t object, int pinned);
    void (*set_ephemeron)(gcdiff_heap *, size_t ephemeron, size_t key, gcdiff_stored value);
    void (*finalize)(gcdiff_heap *, size_t object, uint64_t id);
    /* If what was saved is an object, it also goes in the root `into`. */
    int (*finalized)(gcdiff_heap *, size_t into, uint64_t *id, gcdiff_loaded *saved);
    void (*observe)(const gcdiff_observer *);
} gcdiff_rooted_collector;

const gcdiff_rooted_collector *gcdiff_rooted_entry(void);

#ifdef __cplusplus
}
#endif

#endif
