/* Runs a script as Lua's own interpreter would. The crate lua-src leaves that out.
 *
 * A script also gets `refuse(count)`, which has that many requests for memory fail. From then on, freed
 * memory is filled, so that a use of it shows. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lauxlib.h"
#include "lualib.h"

static lua_Integer refusals;

static void *refusing(void *data, void *block, size_t old_size, size_t size) {
    (void)data;
    if (size > (block ? old_size : 0) && refusals) return refusals--, NULL;
    if (size) return realloc(block, size);
    return block ? memset(block, 0x5a, old_size), NULL : NULL;
}

static int refuse(lua_State *L) { return refusals = luaL_checkinteger(L, 1), lua_setallocf(L, refusing, NULL), 0; }

/* With no argument, the script is the standard input. */
int main(int count, char **arguments) {
    lua_State *L = luaL_newstate();
    luaL_openlibs(L), lua_register(L, "refuse", refuse);
    int failed = luaL_dofile(L, count > 1 ? arguments[1] : NULL);
    if (failed) fprintf(stderr, "%s\n", lua_tostring(L, -1));
    lua_close(L);
    return failed;
}
