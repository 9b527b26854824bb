/* Linked with clang's libFuzzer into a library, which a worker loads after the subject. */
#include <stddef.h>
#include <stdint.h>

typedef void table_function(const void *start, const void *end);
typedef int test_function(const uint8_t *data, size_t size);
typedef size_t mutate_function(uint8_t *data, size_t size, size_t max_size, unsigned seed);

table_function __sanitizer_cov_8bit_counters_init, __sanitizer_cov_pcs_init;
int LLVMFuzzerRunDriver(int *argc, char ***argv, test_function *test);
void gcdiff_hooks_connect(table_function *, table_function *, void (*)(uint64_t, uint32_t), void (*)(const uint64_t *));

void gcdiff_hooks_forget(void);

static mutate_function *mutator;
static test_function *tester;

/* Before version 15, libFuzzer cannot be told to keep an input out of the corpus. */
static int test_or_forget(const uint8_t *data, size_t size) {
    if (tester(data, size)) gcdiff_hooks_forget();
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed) {
    return mutator(data, size, max_size, seed);
}

int gcdiff_drive(int argc, char **argv, test_function *test, mutate_function *mutate,
                 void (*on_constant)(uint64_t, uint32_t), void (*on_switch)(const uint64_t *)) {
    mutator = mutate, tester = test;
    gcdiff_hooks_connect(__sanitizer_cov_8bit_counters_init, __sanitizer_cov_pcs_init, on_constant, on_switch);
    return LLVMFuzzerRunDriver(&argc, &argv, test_or_forget);
}
