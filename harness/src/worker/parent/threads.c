/* Gives each thread that a library starts a stack for signals. Without one, a worker cannot say where
 * that thread overflowed its own. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

enum { STACK_BYTES = 256 << 10 };

typedef struct {
    void *(*run)(void *);
    void *argument;
    char stack[STACK_BYTES];
} thread_start;

static void end_thread(void *start) {
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
    free(start);
}

static void *gcdiff_run_thread(void *data) {
    thread_start *start = data;
    void *result;
    sigaltstack(&(stack_t){.ss_sp = start->stack, .ss_size = STACK_BYTES}, NULL);
    pthread_cleanup_push(end_thread, start);
    result = start->run(start->argument);
    pthread_cleanup_pop(1);
    return result;
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument) {
    __typeof__(pthread_create) *create = dlsym(RTLD_NEXT, "pthread_create");
    thread_start *start = malloc(sizeof *start);
    if (!start) return EAGAIN;
    start->run = run, start->argument = argument;
    int error = create(thread, attributes, gcdiff_run_thread, start);
    if (error) free(start);
    return error;
}
