/* What code built with -fsanitize=fuzzer-no-link calls. A worker loads this first, so that such a
 * library works with libFuzzer and without. It keeps the library's tables for driver.c. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef void table_function(const void *start, const void *end);

enum { MODULES = 64 };
static struct { const void *counters[2], *addresses[2]; } modules[MODULES];
static size_t module_count;
static void (*note_constant)(uint64_t value, uint32_t bits);
static void (*note_switch)(const uint64_t *cases);

__thread uintptr_t __sancov_lowest_stack __attribute__((tls_model("initial-exec")));

void __sanitizer_cov_8bit_counters_init(const void *start, const void *end) {
    if (module_count == MODULES || (module_count && modules[module_count - 1].counters[0] == start)) return;
    modules[module_count].counters[0] = start;
    modules[module_count++].counters[1] = end;
}

void __sanitizer_cov_pcs_init(const void *start, const void *end) {
    if (!module_count || modules[module_count - 1].addresses[0]) return;
    modules[module_count - 1].addresses[0] = start;
    modules[module_count - 1].addresses[1] = end;
}

void gcdiff_hooks_connect(table_function *counters, table_function *addresses,
                          void (*on_constant)(uint64_t, uint32_t), void (*on_switch)(const uint64_t *)) {
    for (size_t i = 0; i < module_count; i++) {
        counters(modules[i].counters[0], modules[i].counters[1]);
        if (modules[i].addresses[0]) addresses(modules[i].addresses[0], modules[i].addresses[1]);
    }
    note_constant = on_constant;
    note_switch = on_switch;
}

/* libFuzzer then sees nothing new in the input that has just run. */
void gcdiff_hooks_forget(void) {
    for (size_t i = 0; i < module_count; i++)
        memset((void *)modules[i].counters[0], 0, (const char *)modules[i].counters[1] - (const char *)modules[i].counters[0]);
}

#define COMPARISONS(bytes, type) \
    void __sanitizer_cov_trace_cmp##bytes(void) {} \
    void __sanitizer_cov_trace_const_cmp##bytes(type constant) { \
        if (note_constant) note_constant(constant, 8 * bytes); \
    }
COMPARISONS(1, uint8_t)
COMPARISONS(2, uint16_t)
COMPARISONS(4, uint32_t)
COMPARISONS(8, uint64_t)

void __sanitizer_cov_trace_switch(uint64_t value, const uint64_t *cases) {
    (void)value;
    if (note_switch) note_switch(cases);
}

#define IGNORED(name) void __sanitizer_cov_trace_##name(void) {}
IGNORED(pc) IGNORED(pc_indir) IGNORED(pc_guard) IGNORED(pc_guard_init)
IGNORED(div4) IGNORED(div8) IGNORED(gep) IGNORED(cmpf) IGNORED(cmpd)
