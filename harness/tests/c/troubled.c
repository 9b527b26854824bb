/* The collector that `gcdiff init c` writes, with troubles that end or stall its process.
 * The environment variable FAULT switches on one of them. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#define gcdiff_entry sound_entry
#include "../../starter/adapter.c"
#undef gcdiff_entry

#define FAULTS(X) \
    X(overrun) X(wide_shift) X(two_crashes) X(deadlock) X(hundredth_heap) X(left_behind) X(once_empty) X(only_once) \
    X(full_heap) X(recursive) X(slow) X(narrow_count) X(magic) X(helper) X(two_assertions) X(killed_once) \
    X(killed_always) X(every_third) X(no_heap) X(spins)
#define AS_ENUM(name) name,
#define AS_TEXT(name) #name,
static enum { FAULTS(AS_ENUM) no_fault } fault = no_fault;

#define NAMED __attribute__((noinline)) static void
static int *volatile nowhere;
static size_t heaps, allocations, collections, heap_with_raw;

NAMED misjudge_size(void) { printf("sizing it up"), *nowhere = 1; }
NAMED forget_barrier(void) { *nowhere = 2; }

NAMED give_up(const char *check, size_t number) { fprintf(stderr, "check failed: %s, with %zu\n", check, number), abort(); }

NAMED lock_twice(void) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock), pthread_mutex_lock(&lock), *nowhere = 3;
}

NAMED descend(word value) {
    object *o = (object *)value;
    if (value & 1 || o->copy || o->kind == GCDIFF_RAW) return;
    o->copy = o;
    for (size_t i = 0; i < o->len; i++) descend(o->fields[i]);
}

static void count_referrer(word value) {
    if (value & 1) return;
    object *o = (object *)value;
    o->copy = (object *)((word)o->copy + 1);
    if ((word)o->copy > 200) abort();
}

#define EACH_OBJECT(o) \
    for (object *o = (object *)heap->space; (char *)o < heap->space + heap->used; o = (object *)(o->fields + o->len))

static int has_been_empty, is_slow;

static int is_first_time(void) { return open("has-crashed", O_CREAT | O_EXCL, 0600) >= 0; }

/* Holds in every third process that asks, as a failure that depends on chance might. */
static int is_unlucky(void) {
    static int luck;
    if (!luck) {
        int tries = open("tries", O_WRONLY | O_CREAT | O_APPEND, 0600);
        luck = write(tries, "", 1) == 1 && lseek(tries, 0, SEEK_CUR) % 3 == 1 ? -1 : 1;
        close(tries);
    }
    return luck < 0;
}

static void troubled_collect(gcdiff_heap *heap) {
    collections++;
    if (fault == deadlock && heap->used) lock_twice();
    if (fault == only_once && is_first_time()) abort();
    if ((fault == killed_once && is_first_time()) || fault == killed_always) kill(getpid(), SIGKILL);
    if (fault == spins) for (volatile int forever = 1; forever;) {}
    if (fault == helper) {
        pid_t child = fork();
        if (!child) sleep(600), _exit(0);
        dprintf(open("helpers", O_CREAT | O_APPEND | O_WRONLY, 0600), "%d\n", (int)child), abort();
    }
    collect(heap);
    has_been_empty |= !heap->used;
    for (size_t i = 0; i < heap->root_count; i++) {
        if (fault == recursive) descend(heap->roots[i]);
        if (fault == narrow_count) count_referrer(heap->roots[i]);
    }
    EACH_OBJECT(o) for (size_t i = 0; fault == narrow_count && o->kind != GCDIFF_RAW && i < o->len; i++) count_referrer(o->fields[i]);
    EACH_OBJECT(o) o->copy = NULL;
}

static gcdiff_ref troubled_alloc(gcdiff_heap *heap, uint32_t kind, size_t len) {
    if (fault == two_assertions && len > 4 && len % 2) give_up(kind == GCDIFF_RAW ? "a raw length" : "an odd length", len);
    if (fault == two_crashes && len == 3) misjudge_size();
    if (fault == wide_shift && len == 3) collections += (size_t)(1 << (len + 29));
    if (fault == slow && ++allocations == 50 && is_first_time()) is_slow = 1;
    if (fault == every_third && len == 1 && is_unlucky()) abort();
    if (fault == left_behind && kind == GCDIFF_RAW && len == 2) heap_with_raw = heaps;
    if (fault == left_behind && kind == GCDIFF_CHUNK && len == 5 && heap_with_raw && heap_with_raw < heaps) abort();
    if (fault == once_empty && has_been_empty) abort();
    gcdiff_ref ref = alloc(heap, kind, len);
    if (fault == full_heap && collections && heap->used == heap->capacity) abort();
    return ref;
}

static void troubled_set(gcdiff_heap *heap, gcdiff_ref ref, size_t index, gcdiff_value value) {
    if (is_slow) usleep(500000);
    if (fault == two_crashes && index == 1 && value.ref) forget_barrier();
    if (fault == overrun && index == 2) collections += ((volatile char *)heap->space)[heap->capacity + 1];
    if (fault == magic && ((object *)ref)->len == 1237 && value.atom == 0x5eed1e55) value.atom = 0;
    set(heap, ref, index, value);
}

static gcdiff_heap *troubled_create(size_t capacity, size_t roots) {
    if (++heaps == 100 && fault == hundredth_heap) abort();
    if (fault == no_heap) *nowhere = 4;
    allocations = collections = 0;
    return create(capacity, roots);
}

const gcdiff_collector *gcdiff_entry(void) {
    static const char *const names[] = {FAULTS(AS_TEXT)};
    static gcdiff_collector troubled;
    troubled = *sound_entry(), troubled.name = "troubled";
    troubled.create = troubled_create, troubled.alloc = troubled_alloc;
    troubled.set = troubled_set, troubled.collect = troubled_collect;
    for (int i = 0; i < no_fault; i++)
        if (getenv("FAULT") && !strcmp(getenv("FAULT"), names[i])) fault = i;
    return &troubled;
}
