#include <string.h>
// The host. `answer` says which question gets a yes, which request is refused, and whether all later ones are.
static size_t collect_at, fail_at, out, measured, earlier, self, *freed; static int keeps_failing, has_given_up, played, due, unplayed, is_ending; {{ self.own() }} void *base;
static int64_t settings[{{ settings + 1 }}];
#define FREED {{ crate::subject::poison::POISON }}
#define answer(yes, refused, for_good) (collect_at = yes, fail_at = refused, keeps_failing = for_good)
// A call with these answers, by whose end so many finalizers have begun, and which gives up or not.
#define INSIDE(answers, finalizers, gives_up, ...) do { int outer = due; due = finalizers, answers, __VA_ARGS__, answer(0, 0, 0); assume(played == due && has_given_up == gives_up); due = outer, has_given_up = 0; } while (0)
static void *reallocate(void *block, size_t size) {
    size_t *old = block ? (size_t *)block - 2 : NULL, had = old ? *old : 0, *made = NULL;
    if (size > had && fail_at && !--fail_at) return fail_at = keeps_failing, NULL;
    if (size) made = memset(malloc(size + 16), 0xa5, size + 16), *made = size, made += 2;
    if (size && had) memcpy(made, block, had < size ? had : size);
    if (old) {% if is_sanitized %}free(old){% else %}memset(block, FREED, had), old[1] = (size_t)freed, freed = old{% endif %};
    return out += size - had, made;
}
static void gave_up(void) { has_given_up = 1; }
static int wants_collection(void) { return collect_at && !--collect_at; }
static int64_t setting(size_t index) { return settings[index]; }
static void *stack_base(void) { return base; }
static int finalizing(uint64_t id) {
    if (is_ending) return 0;
    expect(id <= UINT32_MAX); // no larger id is given
    if (played < due) switch (answer(0, 0, 0), played++) {
{%- for line in finalizers.lines() %}
    {{ line }}
{%- endfor %}
    }
    return {% if threads.is_none() %}store(self, ROOT, atom(0)), {% endif %}unplayed++, 0;
}
static const gcdiff_host host = {reallocate, gave_up, finalizing, wants_collection, setting, stack_base};