/* A collection that polls under a lock, until a helper has had that lock. That ends on any real machine.
 * FAULT names the sort of lock. */
#define _GNU_SOURCE
#include <linux/futex.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "objectless.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, other = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static atomic_int word;
static int has_helped;

static int is(const char *sort) { return !strcmp(getenv("FAULT"), sort); }

static void lock(void) {
    if (is("mutex")) pthread_mutex_lock(&mutex);
    else if (is("rwlock")) pthread_rwlock_wrlock(&rwlock);
    else if (is("spin")) while (word || atomic_exchange(&word, 1)) {}
    else while (atomic_exchange(&word, 1)) syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 1, NULL);
}

static void unlock(void) {
    if (is("mutex")) pthread_mutex_unlock(&mutex);
    else if (is("rwlock")) pthread_rwlock_unlock(&rwlock);
    else word = 0;
    if (is("futex")) syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, 1);
}

static void *help(void *unused) {
    lock();
    has_helped = 1;
    unlock();
    return unused;
}

/* Each turn holds the lock for this many pairs of points. */
static void poll_with(int pairs) {
    pthread_t helper;
    has_helped = 0;
    pthread_create(&helper, NULL, help, NULL);
    for (int is_done = 0; !is_done;) {
        lock();
        for (int pair = 0; pair < pairs; pair++) pthread_mutex_lock(&other), pthread_mutex_unlock(&other);
        is_done = has_helped;
        unlock();
    }
    pthread_join(helper, NULL);
}

static void collect(gcdiff_heap *heap) {
    (void)heap;
    for (int pairs = 0; pairs < 8; pairs++) poll_with(pairs);
    if (!is("spin")) poll_with(50000);
}
