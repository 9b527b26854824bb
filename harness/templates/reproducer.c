{%- for line in comment -%}
{{ line }}
{% endfor -%}
{% if threads.is_some() -%}
#define _GNU_SOURCE
{% endif -%}
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
/* gcdiff.h */ {{ header }}
{%- if !thread_hooks.is_empty() %}
/* The hooks of -fsanitize=thread */ static int atomics; {{ thread_hooks }}
{%- endif %}
{%- if has_hooks %}
// The library was built with -fsanitize=fuzzer-no-link, and calls these.
#define HOOK(name) void __sanitizer_cov_##name(void) {}
#define COMPARE(bytes) HOOK(trace_cmp##bytes) HOOK(trace_const_cmp##bytes)
COMPARE(1) COMPARE(2) COMPARE(4) COMPARE(8) HOOK(trace_switch) HOOK(trace_pc_indir) HOOK(8bit_counters_init) HOOK(pcs_init)
HOOK(trace_pc) HOOK(trace_pc_guard) HOOK(trace_pc_guard_init) __attribute__((weak)) __thread uintptr_t __sancov_lowest_stack;
{%- endif %}
{%- if kind == Violation::Sanitizer %}
const char *__ubsan_default_options(void) { return "halt_on_error=1"; }
const char *__asan_default_options(void) { return "halt_on_error=1"; }
{%- endif %}
#define ROOT SIZE_MAX // as a field: the root itself
{%- if threads.is_some() %}
static void pass(void);
#define assume(holds) ((holds) ? (void)0 : pass()) // a sound collector may differ
{%- else %}
#define assume(holds) ((holds) ? (void)0 : (puts("passed"), fflush(stdout), _exit(0))) // a sound collector may differ
{%- endif %}
#define expect(holds) ((holds) ? (void)0 : (fputs("failed: " #holds "\n", stderr), _exit(1)))
{%- if is_by_root %}
static const gcdiff_rooted_collector *gc; {{ self.own() }} gcdiff_heap *heap; {{ self.own() }} gcdiff_loaded found{{ variables }};
#define object(root) ((gcdiff_stored){root, 0})
#define atom(number) ((gcdiff_stored){GCDIFF_NONE, number})
{%- if scans_stack %}
{% include "reproducer_stack.c" %}
{%- else if threads.is_some() %}
#define WITH_WORDS(function) gc->function
{%- endif %}
{%- if scans_stack || threads.is_some() %}
static void progress(void){% if threads.is_some() %};{% else %} {}{% endif %}
#define APART __attribute__((noinline, unused)) // so that no address stays in the caller's frame
APART static int alloc(size_t into, uint32_t kind, size_t len) { int is_made = WITH_WORDS(alloc)(heap, into, kind, len); return progress(), is_made; }
APART static void read_slot(size_t root, size_t field, size_t into) { found = gc->load(heap, (gcdiff_slot){root, field}, into), progress(); }
#define store(root, field, value) (gc->store(heap, (gcdiff_slot){root, field}, value), progress())
#define load(root, field, into) (*(read_slot(root, field, into), &found))
{%- else %}
#define alloc(into, kind, len) gc->alloc(heap, into, kind, len)
#define store(root, field, value) gc->store(heap, (gcdiff_slot){root, field}, value)
#define load(root, field, into) (found = gc->load(heap, (gcdiff_slot){root, field}, into))
{%- endif %}
{%- if self.uses("finalized(") %}
static int64_t finalized(size_t into) { uint64_t id; return gc->finalized(heap, into, &id, &found) ? (int64_t)id : -1; }
{%- endif %}
{%- else %}
static const gcdiff_collector *gc; static gcdiff_heap *heap; static struct { uint64_t identity; int64_t atom; uint32_t kind; size_t len; } found{{ variables }};
#define object(root) gc->get_root(heap, root)
#define atom(number) ((gcdiff_value){0, number})
#define store(root, field, value) ((field) == ROOT ? gc->set_root(heap, root, value) : gc->set(heap, object(root).ref, field, value))
#define load(root, field, into) (take((field) == ROOT ? object(root) : gc->get(heap, object(root).ref, field), into), found)
static void take(gcdiff_value v, size_t into) { found.atom = v.atom; if ((found.identity = v.ref)) store(into, ROOT, v), found.kind = gc->kind(heap, v.ref), found.len = gc->len(heap, v.ref); }
static int alloc(size_t into, uint32_t kind, size_t len) { gcdiff_value v = {gc->alloc(heap, kind, len), 0}; return v.ref && (store(into, ROOT, v), 1); }
{%- if self.uses("finalized(") %}
static int64_t finalized(size_t into) { uint64_t id; gcdiff_value v; return gc->finalized(heap, &id, &v) ? take(v, into), (int64_t)id : -1; }
{%- endif %}
{%- endif %}
{%- if self.uses("scan(") %}
static void scan(size_t root, size_t field, size_t end, int64_t due, size_t into) { while (field < end) load(root, field, into), expect(!found.identity && found.atom == due), field++; }
{%- endif %}
{%- if addresses > 0 %}
static int64_t address[{{ addresses }}];
{%- endif %}
{%- if is_hosted %}
{% include "reproducer_host.c" %}
{%- endif %}
{%- if is_observed %}
static uint64_t watched, moves[1 << 20][2]; static size_t move_count; static int was_reported, has_moved;
static void phase(const char *name) { (void)name, move_count = has_moved = 0; }
static void marked(gcdiff_ref ref) { was_reported |= ref == watched; }
static void forwarded(gcdiff_ref from, gcdiff_ref to) {
    if (from == watched && !has_moved) was_reported = has_moved = 1, watched = to;
{%- if checks_addresses %}
    for (size_t i = 0; i < move_count; i++) expect((from == moves[i][0]) == (to == moves[i][1]){% if is_ordered %} && (from < moves[i][0]) == (to < moves[i][1]){% endif %});
{%- endif %}
    if (move_count < 1 << 20) moves[move_count][0] = from, moves[move_count++][1] = to;
}
{%- endif %}
{%- if kind == Violation::Crash %}
static void unfinished(void) { expect(!"the collector leaves it to the program to exit"); }
{%- else if kind == Violation::OutOfMemory %}
#include <signal.h>
#include <sys/resource.h>
static void watch_memory(int signal) { struct rusage usage; getrusage(RUSAGE_SELF, &usage), expect(signal && usage.ru_maxrss < 1 << 19); }
{%- endif %}
{%- if has_dirty_malloc || fills_freed %}
#include <malloc.h>
{%- endif %}
{%- if fills_freed %}
void __libc_free(void *); // What is freed is filled, so that a use of it shows.
void free(void *block) { for (size_t i = 16, end = malloc_usable_size(block); i < end && end <= 1 << 20; i++) ((volatile char *)block)[i] = 0x5a; __libc_free(block); }
{%- endif %}

{% if let Some(threads) = threads -%}
{% include "reproducer_threads.c" %}
{%- else -%}
int main(void) {
{%- if scans_stack %}
    volatile uintptr_t own_words[WORDS] = {0};
    words = own_words;
{%- endif %}
{%- if kind == Violation::Crash %}
    atexit(unfinished);
{%- else if kind == Violation::Hang %}
    alarm(5);
{%- else if kind == Violation::OutOfMemory %}
    signal(SIGALRM, watch_memory), ualarm(20000, 20000);
{%- endif %}
    {% if has_dirty_malloc %}mallopt(M_PERTURB, 165), {% endif %}gc = {% if is_by_root %}gcdiff_rooted_entry{% else %}gcdiff_entry{% endif %}();
{%- if is_hosted %}
    base = __builtin_frame_address(0), gc->meet(&host);
{%- endif %}
{%- if is_observed %}
    gc->observe(&(gcdiff_observer){phase, marked, forwarded});
{%- endif %}
{%- for line in body.lines() %}
    {{ line }}
{%- endfor %}
{%- if is_hosted && kind == Violation::WriteAfterFree %}
    for (size_t *block = freed; block; block = (size_t *)block[1]) for (size_t i = 0; i < *block; i++) expect(((unsigned char *)(block + 2))[i] == FREED);
{%- endif %}
    assume(0);
}
{%- endif %}
