/* Small programs that use threads, locks, timers and signals in ordinary ways. Each asserts what the system does,
 * and must pass both natively and under the scheduler. FAULT names the one that the first collection runs. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#include "objectless.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;
static sem_t semaphore;
static atomic_int flag, count;

/* glibc sets these up, and leaves its marks on them, before any case. */
__attribute__((constructor)) static void set_up(void) {
    pthread_barrier_init(&barrier, NULL, 3), sem_init(&semaphore, 0, 0);
    pthread_rwlock_wrlock(&rwlock), pthread_rwlock_unlock(&rwlock);
}

static pthread_t start(void *(*run)(void *)) { pthread_t thread; assert(pthread_create(&thread, NULL, run, NULL) == 0); return thread; }
static void *join(pthread_t thread) { void *result; assert(pthread_join(thread, &result) == 0); return result; }
static long now_ms(void) { struct timespec now; clock_gettime(CLOCK_REALTIME, &now); return now.tv_sec * 1000 + now.tv_nsec / 1000000; }
static struct timespec in_us(long us) {
    struct timespec time;
    timespec_get(&time, TIME_UTC);
    us += time.tv_nsec / 1000;
    return (struct timespec){time.tv_sec + us / 1000000, us % 1000000 * 1000};
}
static void time_out(long us) {
    struct timespec deadline = in_us(us);
    pthread_mutex_lock(&mutex);
    while (pthread_cond_timedwait(&condition, &mutex, &deadline) != ETIMEDOUT) {}
    pthread_mutex_unlock(&mutex);
}
static sigset_t only(int signal) { sigset_t set; sigemptyset(&set), sigaddset(&set, signal); return set; }
static void mask(int how, int signal) { sigset_t set = only(signal); pthread_sigmask(how, &set, NULL); }
static void handle(int signal, void (*handler)(int)) { sigaction(signal, &(struct sigaction){.sa_handler = handler}, NULL); }
static void add_one(int signal) { (void)signal, count++; }
static void post(int signal) { (void)signal, sem_post(&semaphore); }
static void await_post(void) { while (sem_wait(&semaphore) != 0) {} }
static void *idle(void *unused) { while (!flag) usleep(200); return unused; }

#define PROGRAM(name) __attribute__((visibility("default"))) void program_##name(void)

/* Locks. */

static pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP, nested = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static void *unlock_both(void *unused) {
    assert(pthread_mutex_unlock(&checked) == EPERM && pthread_mutex_unlock(&nested) == EPERM && pthread_mutex_trylock(&nested) == EBUSY);
    return unused;
}
PROGRAM(kinds_of_mutex) {
    assert(pthread_mutex_unlock(&checked) == EPERM && pthread_cond_wait(&condition, &checked) == EPERM);
    assert(pthread_mutex_lock(&checked) == 0 && pthread_mutex_lock(&checked) == EDEADLK && pthread_mutex_trylock(&checked) == EBUSY);
    assert(pthread_mutex_lock(&nested) == 0 && pthread_mutex_lock(&nested) == 0 && pthread_mutex_unlock(&nested) == 0);
    join(start(unlock_both));
    assert(pthread_mutex_unlock(&checked) == 0 && pthread_mutex_unlock(&nested) == 0 && pthread_mutex_unlock(&nested) == EPERM);
}

static void *try_both_ways(void *unused) {
    struct timespec soon = in_us(500);
    assert(pthread_rwlock_clockrdlock(&rwlock, CLOCK_REALTIME, &soon) == ETIMEDOUT);
    assert(pthread_rwlock_timedwrlock(&rwlock, &soon) == ETIMEDOUT && pthread_rwlock_tryrdlock(&rwlock) == EBUSY);
    return unused;
}
PROGRAM(read_write_lock) {
    struct timespec later = in_us(60000000);
    for (int round = 0; round < 2; round++) {
        assert(pthread_rwlock_clockwrlock(&rwlock, CLOCK_REALTIME, &later) == 0 && pthread_rwlock_rdlock(&rwlock) == EDEADLK);
        join(start(try_both_ways));
        pthread_rwlock_unlock(&rwlock);
        assert(pthread_rwlock_rdlock(&rwlock) == 0 && pthread_rwlock_tryrdlock(&rwlock) == 0 && pthread_rwlock_trywrlock(&rwlock) == EBUSY);
        pthread_rwlock_unlock(&rwlock), pthread_rwlock_unlock(&rwlock);
    }
}

static void *meet(void *unused) {
    for (int round = 1; round <= 3; round++) {
        count++;
        flag += pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD;
        assert(count >= 3 * round);
    }
    return unused;
}
PROGRAM(barrier_from_a_constructor) {
    pthread_t one = start(meet), other = start(meet);
    meet(NULL), pthread_barrier_destroy(&barrier), join(one), join(other);
    assert(flag == 3);
}

static mtx_t c11_mutex;
static cnd_t c11_condition;
static void once(void) { count += 100; }
static int c11_work(void *unused) {
    static once_flag first = ONCE_FLAG_INIT;
    call_once(&first, once), thrd_yield(), thrd_sleep(&(struct timespec){.tv_nsec = 1000}, NULL);
    mtx_lock(&c11_mutex), count++, cnd_broadcast(&c11_condition), mtx_unlock(&c11_mutex);
    if (unused) thrd_exit(-2);
    return -1;
}
PROGRAM(c11) {
    thrd_t threads[2];
    int results[2];
    mtx_init(&c11_mutex, mtx_timed), cnd_init(&c11_condition);
    thrd_create(&threads[0], c11_work, NULL), thrd_create(&threads[1], c11_work, threads);
    mtx_lock(&c11_mutex);
    while (count != 102) cnd_wait(&c11_condition, &c11_mutex);
    assert(mtx_trylock(&c11_mutex) == thrd_busy);
    mtx_unlock(&c11_mutex), thrd_join(threads[0], &results[0]), thrd_join(threads[1], &results[1]);
    assert(results[0] == -1 && results[1] == -2);
}

static __int128 wide;
static void *add_wide(void *unused) {
    for (int turn = 0; turn < 20; turn++) {
        __int128 old = 0, found;
        while ((found = __sync_val_compare_and_swap(&wide, old, old + ((__int128)1 << 64) + 1)) != old) old = found;
    }
    return unused;
}
PROGRAM(wide_atomics) {
    pthread_t other = start(add_wide);
    add_wide(NULL), join(other);
    assert(wide == ((__int128)40 << 64) + 40);
}

/* Timers. */

static void *set_after_timeout(void *unused) { time_out(10000), flag = 1; return unused; }
PROGRAM(timer_beside_a_sleeper) { pthread_t timer = start(set_after_timeout); idle(NULL), join(timer); }
PROGRAM(timer_beside_a_spinner) { pthread_t timer = start(set_after_timeout); while (!flag) {} join(timer); }
PROGRAM(many_short_waits) { for (int turn = 0; turn < 300; turn++) time_out(10); }

static void *lock_with_guard(void *unused) {
    for (int turn = 0; turn < 20; turn++) {
        struct timespec guard = in_us(60000000);
        assert(pthread_mutex_timedlock(&mutex, &guard) == 0);
        count++, pthread_mutex_unlock(&mutex);
    }
    return unused;
}
PROGRAM(guard_of_a_minute) {
    pthread_t other = start(lock_with_guard), ticker = start(idle);
    lock_with_guard(NULL), join(other), flag = 1, join(ticker);
}

PROGRAM(waits_take_their_time) {
    long began = now_ms();
    struct timespec soon = in_us(2000);
    assert(sem_timedwait(&semaphore, &soon) == -1 && errno == ETIMEDOUT && sem_trywait(&semaphore) == -1 && errno == EAGAIN);
    assert(poll(NULL, 0, 2) == 0 && select(0, NULL, NULL, NULL, &(struct timeval){.tv_usec = 2000}) == 0 && usleep(2000) == 0);
    assert(syscall(SYS_futex, &flag, FUTEX_WAIT_PRIVATE, 0, &(struct timespec){.tv_nsec = 2000000}) == -1 && errno == ETIMEDOUT);
    assert(now_ms() - began >= 9);
}

/* The ends of threads. */

static void *exit_early(void *unused) { pthread_exit(&count); return unused; }
PROGRAM(exit_and_join) {
    assert(join(start(exit_early)) == &count && pthread_join(pthread_self(), NULL) == EDEADLK);
    pthread_t one = start(idle), other = start(idle);
    struct timespec soon = in_us(500), later = in_us(60000000);
    assert(pthread_tryjoin_np(one, NULL) == EBUSY && pthread_timedjoin_np(one, NULL, &soon) == ETIMEDOUT);
    flag = 1;
    while (pthread_tryjoin_np(one, NULL) != 0) {}
    assert(pthread_timedjoin_np(other, NULL, &later) == 0);
}

static void unlock(void *held) { assert(pthread_mutex_unlock(held) == 0), count++; }
static void *wait_for_good(void *unused) {
    pthread_mutex_lock(&checked);
    pthread_cleanup_push(unlock, &checked);
    for (;;) pthread_cond_wait(&condition, &checked);
    pthread_cleanup_pop(1);
    return unused;
}
static void *finish_first(void *unused) {
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL), usleep(500), count++;
    pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL), await_post();
    return unused;
}
PROGRAM(cancellation) {
    pthread_t threads[] = {start(wait_for_good), start(idle), start(finish_first)};
    for (int at = 0; at < 3; at++) assert(pthread_cancel(threads[at]) == 0 && join(threads[at]) == PTHREAD_CANCELED);
    assert(count == 2);
}

static void *own_frame(void *unused) { return (void)unused, __builtin_frame_address(0); }
PROGRAM(given_stack) {
    enum { BYTES = 1 << 20 };
    for (int round = 0; round < 3; round++) {
        char *stack = malloc(BYTES);
        pthread_attr_t attributes;
        pthread_t thread;
        pthread_attr_init(&attributes), pthread_attr_setstack(&attributes, stack, BYTES);
        pthread_create(&thread, &attributes, own_frame, NULL);
        assert((size_t)((char *)join(thread) - stack) < BYTES);
        free(memset(stack, 1, BYTES));
    }
}

static pthread_key_t key;
static void ask_again(void *value) { count++, pthread_setspecific(key, value); }
static void *use_key(void *unused) { pthread_setspecific(key, &key); return unused; }
PROGRAM(four_rounds_of_destructors) { pthread_key_create(&key, ask_again), join(start(use_key)), assert(count == 4); }

static void *post_once(void *unused) { sem_post(&semaphore); return unused; }
PROGRAM(many_detached_threads) { for (int turn = 0; turn < 100; turn++) pthread_detach(start(post_once)), await_post(); }

/* Signals. */

PROGRAM(blocked_signals_wait) {
    handle(SIGUSR1, add_one), handle(SIGRTMIN, add_one), mask(SIG_BLOCK, SIGUSR1), mask(SIG_BLOCK, SIGRTMIN);
    raise(SIGUSR1), pthread_kill(pthread_self(), SIGUSR1), pthread_kill(pthread_self(), SIGRTMIN), pthread_kill(pthread_self(), SIGRTMIN);
    assert(count == 0), mask(SIG_UNBLOCK, SIGUSR1), assert(count == 1), mask(SIG_UNBLOCK, SIGRTMIN), assert(count == 3);
}

static atomic_int task;
static void *publish_task(void *unused) { task = gettid(); return idle(unused); }
PROGRAM(each_way_to_send) {
    handle(SIGUSR1, post);
    pthread_t other = start(publish_task);
    while (!task) sched_yield();
    pthread_sigqueue(other, SIGUSR1, (union sigval){.sival_int = 1}), await_post();
    syscall(SYS_tgkill, getpid(), task, SIGUSR1), await_post();
    kill(getpid(), SIGUSR1), await_post();
    flag = 1, join(other);
}

static sigjmp_buf escape;
static void jump_out(int signal) { (void)signal, count++, siglongjmp(escape, 1); }
PROGRAM(jump_out_of_a_handler) {
    handle(SIGUSR1, jump_out);
    sigsetjmp(escape, 1);
    if (count < 3) pthread_kill(pthread_self(), SIGUSR1), abort();
}

static void wait_in_vain(int signal) { struct timespec soon = in_us(100); (void)signal, sem_timedwait(&semaphore, &soon), flag = 1; }
static void *take_lock(void *unused) { assert(pthread_mutex_lock(&checked) == 0 && pthread_mutex_unlock(&checked) == 0); return unused; }
PROGRAM(timeout_inside_a_handler) {
    handle(SIGUSR1, wait_in_vain), pthread_mutex_lock(&checked);
    pthread_t other = start(take_lock);
    usleep(500), pthread_kill(other, SIGUSR1), idle(NULL), pthread_mutex_unlock(&checked), join(other);
}

static void suspend(int signal) {
    sigset_t none;
    int round = count;
    (void)signal, sigemptyset(&none), sem_post(&semaphore);
    while (count == round) sigsuspend(&none);
    sem_post(&semaphore);
}
PROGRAM(stop_and_restart) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = suspend, .sa_mask = only(SIGUSR2)}, NULL), handle(SIGUSR2, add_one);
    pthread_t other = start(idle);
    for (int round = 0; round < 3; round++) pthread_kill(other, SIGUSR1), await_post(), pthread_kill(other, SIGUSR2), await_post();
    flag = 1, join(other);
}

static void *sleep_long(void *unused) { assert(sleep(100) > 0 && sem_wait(&semaphore) == -1 && errno == EINTR), flag = 1; return unused; }
PROGRAM(a_handler_ends_a_wait) {
    handle(SIGUSR1, add_one);
    pthread_t other = start(sleep_long);
    while (!flag) pthread_kill(other, SIGUSR1), usleep(300);
    join(other);
}

static void *take_signal(void *unused) { sigset_t set = only(SIGUSR2); int signal; assert(sigwait(&set, &signal) == 0 && signal == SIGUSR2); return unused; }
PROGRAM(sigwait) {
    mask(SIG_BLOCK, SIGUSR2);
    pthread_t other = start(take_signal);
    pthread_kill(other, SIGUSR2), join(other);
}

PROGRAM(interval_timer) {
    handle(SIGALRM, post);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL);
    await_post(), await_post();
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
    assert(alarm(100) == 0 && alarm(0) == 100);
}

/* The rest of the C library. */

PROGRAM(allocation) {
    void *volatile block = malloc(8), *aligned;
    assert(realloc(block, 0) == NULL && posix_memalign(&aligned, 3, 8) == EINVAL);
    assert(posix_memalign(&aligned, 256, 8) == 0 && (size_t)aligned % 256 == 0);
    free(aligned);
}

/* What follows has no native run to agree with. */

#define SCHEDULED(name) __attribute__((visibility("default"))) void program_##name(void)

SCHEDULED(four_processors) {
    cpu_set_t set;
    assert(sched_getaffinity(0, sizeof set, &set) == 0 && CPU_COUNT(&set) == 4 && sysconf(_SC_NPROCESSORS_ONLN) == 4);
}
void __tsan_mutex_pre_lock(void *, unsigned), *__tsan_create_fiber(unsigned), AnnotateHappensBefore(const char *, int, void *);
SCHEDULED(annotations) { __tsan_mutex_pre_lock(&mutex, 0), assert(__tsan_create_fiber(0)), AnnotateHappensBefore("", 0, &mutex); }
SCHEDULED(copy_to_freed) {
    char *block = malloc(64);
    void (*volatile release)(void *) = free;
    volatile size_t len = 40;
    release(block), memcpy(block, &mutex, len);
}
static void tick(union sigval value) { (void)value, count++; }
SCHEDULED(posix_timer) {
    timer_t timer;
    timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = tick}, &timer);
}
SCHEDULED(poll_with_guard) { int ends[2]; assert(pipe(ends) == 0 && poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 10) == 1); }
/* It says that it has begun, and then sleeps for real between yields, so that it takes hours to be called a livelock. */
SCHEDULED(busy_for_good) {
    close(creat("has-begun", 0600));
    for (;;) sched_yield(), syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &(struct timespec){.tv_nsec = 50000000}, NULL);
}
SCHEDULED(too_many_threads) { for (;;) join(start(own_frame)); }

#include "named_program.h"
