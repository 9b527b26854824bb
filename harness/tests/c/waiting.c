/* A heap that frees nothing, behind every sort of lock and wait that the scheduler replaces. FAULT names
 * what else it does. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "gcdiff.h"

typedef struct object {
    size_t len;
    gcdiff_stored fields[];
} object;

/* A field is a gcdiff_stored whose root is the address of an object, or 0. A heap is an object too. */
static object *shared;
static pthread_rwlock_t fields = PTHREAD_RWLOCK_INITIALIZER;
static pthread_mutex_t collecting = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP, lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_spinlock_t spin;
static pthread_barrier_t barrier;
static sem_t asked, signalled;
static pthread_t helper;
static int starts, allocating, ends[2];
static volatile int answers;

static int has(const char *fault) { return getenv("FAULT") && !strcmp(getenv("FAULT"), fault); }
static object *make(size_t len) { return calloc(1, sizeof(object) + len * sizeof(gcdiff_stored)); }
static void on_signal(int signal) { (void)signal, sem_post(&signalled); }

static size_t recurse(size_t depth) {
    volatile char frame[256] = {0};
    return depth == SIZE_MAX ? 0 : recurse(depth + 1) + frame[depth % 256];
}

static void *help(void *unused) {
    for (;;) {
        while (sem_wait(&asked) != 0) {}
        if (has("helper_overflows")) recurse(0);
        if (has("pipe")) assert(write(ends[1], "", 1) == 1);
        pthread_barrier_wait(&barrier);
        answers++;
    }
    return unused;
}

static void start(void) {
    assert(starts++ == 0 && pipe(ends) == 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL);
    pthread_spin_init(&spin, 0), pthread_barrier_init(&barrier, NULL, 2);
    sem_init(&asked, 0, 0), sem_init(&signalled, 0, 0);
    pthread_create(&helper, NULL, help, NULL);
}

static void collect(gcdiff_heap *own) {
    (void)own;
    /* The wait of an hour, below, is short only under the scheduler. */
    if (has("by_chance")) return;
    pthread_once(&once, start);
    pthread_mutex_lock(&collecting), pthread_mutex_lock(&collecting);
    pthread_kill(helper, SIGUSR1);
    while (sem_wait(&signalled) != 0) {}
    int before = answers;
    sem_post(&asked);
    if (has("pipe")) assert(read(ends[0], &(char){0}, 1) == 1);
    pthread_barrier_wait(&barrier);
    /* Without hooks, nothing could end this loop. */
    while (answers == before) has("spins") || usleep(1);
    pthread_mutex_unlock(&collecting), pthread_mutex_unlock(&collecting);

    struct timespec deadline, now;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += 3600;
    pthread_mutex_lock(&lock);
    do assert(pthread_cond_timedwait(&never, &lock, &deadline) == ETIMEDOUT);
    while (has("timer_loop") && deadline.tv_sec++);
    pthread_mutex_unlock(&lock);
    clock_gettime(CLOCK_REALTIME, &now);
    assert(now.tv_sec >= deadline.tv_sec);
}

/* Like a race, it fails under the scheduler, whose clock starts near 0, and elsewhere in two of three processes. */
static int fails_by_chance(void) {
    static int has_tried;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    if (now.tv_sec < 3600) return 1;
    if (has_tried++) return 0;
    int tries = open("tries", O_WRONLY | O_CREAT | O_APPEND, 0600);
    assert(write(tries, "", 1) == 1);
    off_t count = lseek(tries, 0, SEEK_CUR);
    return close(tries), count % 3 != 0;
}

static int alloc(gcdiff_heap *own, size_t into, uint32_t kind, size_t len) {
    (void)kind;
    if (has("by_chance") && len >= 5) assert(!fails_by_chance());
    pthread_once(&once, start);
    if (!has("unlocked")) pthread_spin_lock(&spin);
    assert(allocating++ == 0);
    object *fresh = make(len);
    sched_yield();
    allocating--;
    if (!has("unlocked")) pthread_spin_unlock(&spin);
    fresh->len = len;
    ((object *)own)->fields[into].root = (size_t)fresh;
    if (has("reads_freed")) {
        object *volatile stale = make(1);
        free(stale);
        /* It would fit in that block, but must not get it and so hide the read. */
        void *volatile unrelated = malloc(sizeof(object) + sizeof(gcdiff_stored) - 1);
        answers += stale->len == len;
        free(unrelated);
    }
    return !has("refuses") || len != 3;
}

static gcdiff_stored *place(gcdiff_heap *own, gcdiff_slot slot) {
    gcdiff_stored *roots = ((object *)own)->fields;
    if (slot.field == GCDIFF_NONE) return &roots[slot.root];
    return &(slot.root == GCDIFF_SHARED ? shared : (object *)roots[slot.root].root)->fields[slot.field];
}

static gcdiff_loaded load(gcdiff_heap *own, gcdiff_slot from, size_t into) {
    pthread_rwlock_rdlock(&fields);
    gcdiff_stored value = *place(own, from);
    pthread_rwlock_unlock(&fields);
    if (!value.root) return (gcdiff_loaded){.atom = value.atom};
    ((object *)own)->fields[into] = value;
    return (gcdiff_loaded){.identity = value.root, .kind = GCDIFF_CHUNK, .len = ((object *)value.root)->len};
}

static void store(gcdiff_heap *own, gcdiff_slot to, gcdiff_stored value) {
    pthread_rwlock_wrlock(&fields);
    place(own, to)->root = value.root == GCDIFF_NONE ? 0 : ((object *)own)->fields[value.root].root;
    place(own, to)->atom = value.atom;
    pthread_rwlock_unlock(&fields);
}

static gcdiff_heap *attach(gcdiff_heap *first, size_t roots) { return (void)first, (gcdiff_heap *)make(roots); }
static void detach(gcdiff_heap *own) { free(own); }
static gcdiff_heap *create(size_t capacity, size_t roots) { return (void)capacity, shared = make(8), attach(NULL, roots); }

const gcdiff_rooted_collector *gcdiff_rooted_entry(void) {
    static const gcdiff_rooted_collector waiting = {
        .abi = GCDIFF_ABI, .name = "waiting", .kinds = GCDIFF_CHUNK, .atom_bits = 64, .max_len = 64,
        .create = create, .alloc = alloc, .load = load, .store = store, .collect = collect,
        .attach = attach, .detach = detach,
    };
    if (has("early_helper")) pthread_once(&once, start);
    return &waiting;
}
