/* The first collection of a process runs the function `program_NAME` of this library, where NAME is in FAULT. */
#include <dlfcn.h>
#include <stdio.h>

static void collect(gcdiff_heap *heap) {
    static int has_run;
    char name[99];
    Dl_info own;
    (void)heap;
    if (has_run++) return;
    snprintf(name, sizeof name, "program_%s", getenv("FAULT"));
    dladdr(&has_run, &own);
    ((void (*)(void))dlsym(dlopen(own.dli_fname, RTLD_NOW | RTLD_NOLOAD), name))();
}
