#include <ctype.h>
#include <dlfcn.h>
#include <pthread.h>
#include <string.h>
#include <sys/socket.h>

// When `thread` comes to `line` in `statement`, and has been there `visit` times before, the thread `to` runs.
// `is_plain` is for a line's plain loads and stores. If that passes, as it may once the collector has been edited, the
// program starts again with one seed after another, which chooses the switches. Give it a seed to start from that.
enum { SEEDS = 1000, MOST_WAITS = 2000 }; static unsigned seed;
static const struct { uint32_t thread, statement; const char *line, *function; uint32_t is_plain, visit, to; } switches[] = {
{%- for switch in threads.switches %}
    {{ switch }},
{%- endfor %}
    {0}};
enum { SWITCHES = sizeof switches / sizeof *switches - 1, FIRST_SITE = 3 };

// The scheduler, which runs one thread at a time.
typedef struct { uint32_t thread, statement, site, is_plain, visit, to; } handover;
typedef struct {
    _Bool is_seeded; uint64_t seed; const handover *switches; size_t switch_count; uint64_t most_points; void *log;
    uint32_t (*site_of)(uintptr_t code); void (*show_stack)(uint32_t, uint32_t), (*show_switch)(void), (*stalled)(int); _Bool is_conservative;
} plan;
static const struct interface {
    void (*run)(const plan *, void *(*first)(void *)), (*name_next)(uint32_t), (*start_statement)(uint32_t), (*progress)(void), (*pause)(void);
    _Bool (*has_ended)(uint32_t); void (*join)(uint32_t), (*stop)(void);
} *scheduler;
const struct interface *gcdiff_scheduler(void);

static gcdiff_heap *first_heap; static int turns, playing = {{ threads.bodies.len() }};
static void *play(void *thread);
static void progress(void) { scheduler->progress(); }
// An answer is wrong only if the threads have made their calls in this order.
APART static void in_turn(int number) { for (int waits = 0; turns != number; waits++) assume(waits < MOST_WAITS), scheduler->pause(), progress(); turns++; }
#define statement(number) scheduler->start_statement(number)
#define safepoint() (gc->safepoint ? WITH_WORDS(safepoint)(heap) : (void)0, progress())
#define blocked(wait, thread) (gc->blocking ? WITH_WORDS(blocking)(heap, wait, (void *)(uintptr_t)(thread)) : wait((void *)(uintptr_t)(thread)))
APART static void let_others_run(void *unused) { (void)unused, scheduler->pause(); }
APART static void detach_later(void *unused) { let_others_run(unused), gc->detach(heap); }
APART static void linger(void *unused) { for (int waits = 0; playing && waits < MOST_WAITS; waits++) let_others_run(unused), progress(); }
APART static void join(void *thread) { scheduler->join((uintptr_t)thread); }
APART static void spawn(uintptr_t thread) { pthread_t handle; scheduler->name_next(thread), pthread_create(&handle, NULL, play, (void *)thread); }
{%- if checks_repeats %}

static uint64_t reports[1 << 20][2]; static size_t report_count;
static void phase(const char *name) { (void)name, report_count = 0; }
static void forwarded(gcdiff_ref from, gcdiff_ref to) { // A mark has no `to`.
    for (size_t i = 0; i < report_count; i++) if (!to == !reports[i][1]) expect(from != reports[i][0] && (!to || to != reports[i][1]));
    if (report_count < 1 << 20) reports[report_count][0] = from, reports[report_count++][1] = to;
}
static void marked(gcdiff_ref ref) { forwarded(ref, 0); }
static const gcdiff_observer observer = {phase, marked, forwarded};
{%- endif %}

static void *play(void *thread) {
{%- if scans_stack %}
    volatile uintptr_t own_words[WORDS + 2048] = {0}; // about as deep as the stack that gcdiff had
    words = own_words;
{%- endif %}
{%- if is_hosted %}
    base = __builtin_frame_address(0);
{%- endif %}
    if (!thread) gc = gcdiff_rooted_entry(){% if checks_repeats %}, gc->observe(&observer){% endif %}{% if is_hosted %}, gc->meet(&host){% endif %};
{%- for (number, calls) in threads.bodies %}
    if (thread == (void *){{ number }}) {
{%- for line in calls.lines() %}
        {{ line }}
{%- endfor %}
    }
{%- endfor %}
    if (--playing) blocked(linger, 0); // another thread may be the one to fail
    return pass(), NULL;
}

// Another process asks addr2line which line a piece of code is, as that must not disturb the threads.
static int to_namer;

static FILE *addr2line(const char *library) {
    static struct { const char *library; FILE *pipe; } known[64], *it;
    for (it = known; it->library && strcmp(it->library, library); it++) {}
    int ends[2];
    if (it->library || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) return it->pipe;
    if (!fork()) dup2(ends[1], 0), dup2(ends[1], 1), execlp("addr2line", "addr2line", "-sfe", library, NULL), perror("addr2line"), _exit(1);
    return close(ends[1]), it->library = library, it->pipe = fdopen(ends[0], "r");
}

// Each line has the number of its first switch. Code with no line is known by its offset.
// Some versions of addr2line give the wrong file, so the function will do for that.
static uint32_t site_named(const char *line, const char *function, const char *offset) {
    static const char *const own[FIRST_SITE] = {"start", "wait", "exit"};
    uint32_t at = 0;
    for (; at < FIRST_SITE; at++) if (!strcmp(line, own[at])) return at;
    for (at = 0; at < SWITCHES && strcmp(switches[at].line, line); at++) {
        const char *number = strrchr(switches[at].line, ':'), *code = strrchr(switches[at].line, '+');
        if (number ? *function && !strcmp(switches[at].function, function) && !strcmp(number, strrchr(line, ':') ?: "") : code && !strcmp(code, offset)) break;
    }
    return FIRST_SITE + at;
}

static void name_sites(int socket) {
    for (uintptr_t code; read(socket, &code, sizeof code) > 0;) {
        Dl_info about; char function[4096] = "", line[4096] = "", offset[32] = "";
        if (dladdr((void *)--code, &about)) {
            FILE *pipe = addr2line(about.dli_fname);
            sprintf(offset, "+%#lx", (unsigned long)(code - (uintptr_t)about.dli_fbase));
            if (dprintf(fileno(pipe), "%s\n", offset + 1) < 0 || !fgets(function, sizeof function, pipe) || !fgets(line, sizeof line, pipe)) _exit(1);
            function[strcspn(function, "\n")] = 0;
            char *end = strrchr(line, ':');
            if (end) end[1 + strspn(end + 1, "0123456789")] = 0;
            for (char *c = line; *c; c++) if (*c > 0 && !isalnum(*c) && !strchr("_.:+", *c)) *c = '-';
        }
        uint32_t site = site_named(line, function, offset);
        if (write(socket, &site, sizeof site) < 0) break;
    }
    _exit(0);
}

static uint32_t site_of(uintptr_t code) {
    uint32_t site = FIRST_SITE + code % (1 << 30);
    if (to_namer && (send(to_namer, &code, sizeof code, MSG_NOSIGNAL) < 0 || read(to_namer, &site, sizeof site) <= 0)) to_namer = 0;
    return site;
}

static void show_stack(uint32_t thread, uint32_t statement) { fprintf(stderr, "thread %u is stuck in statement %u\n", thread, statement); }
static void stalled(int is_livelock) { fputs(is_livelock ? "failed: a livelock\n" : "failed: a deadlock\n", stderr), abort(); }

static void pass(void) {
    scheduler->stop();
    char next[16];
    sprintf(next, "%u", seed + 1);
    if (seed < SEEDS) execl("/proc/self/exe", "a.out", next, NULL), perror("cannot start again"), _exit(2);
    puts("passed   "), fflush(stdout), _exit(0);
}

int main(int count, char **arguments) {
    int ends[2];
    if (count > 1 && (seed = atoi(arguments[1]))) printf("seed %u\r", seed), fflush(stdout);
    if (!seed && SWITCHES && !socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) {
        if (!fork()) close(ends[0]), name_sites(ends[1]);
        to_namer = ends[0], close(ends[1]);
    }
    static handover handovers[SWITCHES + 1];
    for (int at = 0; at < SWITCHES; at++)
        handovers[at] = (handover){switches[at].thread, switches[at].statement, site_named(switches[at].line, "", ""), switches[at].is_plain, switches[at].visit, switches[at].to};
    static uint64_t log[{{ crate::worker::scheduled::LOG_BYTES }} / 8];
    static plan chosen;
    chosen = (plan){seed > 0, seed, handovers, seed ? 0 : SWITCHES, {{ threads.most_points }}, log, site_of, show_stack, NULL, stalled, {% if scans_stack %}1{% else %}0{% endif %}};
    scheduler = gcdiff_scheduler();
    scheduler->run(&chosen, play);
}
