/* An extension for Ruby, with faults of the sorts that real ones have shipped. FAULT names one.
 * With none it is sound but odd: it has a cache, a counter, and an address in its text. */
#include <ruby.h>

static int has(const char *fault) {
    const char *chosen = getenv("FAULT");
    return chosen && !strcmp(chosen, fault);
}

typedef struct { VALUE key, value; } Entry;
typedef struct { Entry *entries; long len, room; VALUE otherwise; } Shelf;
typedef struct { VALUE owner; Shelf *shelf; long place; } Cursor;
static VALUE cursor_class, separator;
static long lookups;

static void shelf_mark(void *data) {
    Shelf *shelf = data;
    for (long place = 0; place < shelf->len; place++) {
        rb_gc_mark_movable(shelf->entries[place].key);
        rb_gc_mark_movable(shelf->entries[place].value);
    }
    if (!has("default-unmarked")) rb_gc_mark(shelf->otherwise);
}

static void shelf_compact(void *data) {
    Shelf *shelf = data;
    for (Entry *entry = shelf->entries; entry < shelf->entries + shelf->len; entry++) {
        if (!has("keys-not-moved")) entry->key = rb_gc_location(entry->key);
        entry->value = rb_gc_location(entry->value);
    }
}

static void shelf_free(void *data) {
    xfree(((Shelf *)data)->entries);
    xfree(data);
}

static void cursor_mark(void *data) {
    if (!has("owner-unmarked")) rb_gc_mark(((Cursor *)data)->owner);
}

static const rb_data_type_t shelf_type = {
    "Shelf", {shelf_mark, shelf_free, NULL, shelf_compact}, .flags = RUBY_TYPED_FREE_IMMEDIATELY | RUBY_TYPED_WB_PROTECTED};
static const rb_data_type_t cursor_type = {"Shelf::Cursor", {cursor_mark, RUBY_TYPED_DEFAULT_FREE}, .flags = RUBY_TYPED_FREE_IMMEDIATELY};

static Shelf *shelf_of(VALUE self) { return rb_check_typeddata(self, &shelf_type); }

static VALUE shelf_allocate(VALUE class) {
    Shelf *shelf;
    VALUE self = TypedData_Make_Struct(class, Shelf, &shelf_type, shelf);
    shelf->otherwise = Qnil;
    return self;
}

static VALUE shelf_initialize(int count, VALUE *arguments, VALUE self) {
    VALUE otherwise;
    rb_scan_args(count, arguments, "01", &otherwise);
    RB_OBJ_WRITE(self, &shelf_of(self)->otherwise, otherwise);
    return self;
}

static void reserve(Shelf *shelf, long len) {
    if (len <= shelf->room) return;
    Entry *grown = ALLOC_N(Entry, 2 * len), *old = shelf->entries;
    if (old) MEMCPY(grown, old, Entry, shelf->len);
    shelf->entries = grown, shelf->room = 2 * len;
    xfree(old);
}

static VALUE shelf_copy(VALUE self, VALUE original) {
    Shelf *to = shelf_of(self), *from = shelf_of(original);
    reserve(to, from->len);
    for (long place = 0; place < from->len; place++) {
        Entry entry = to->entries[place] = from->entries[place];
        if (has("copy-without-barrier")) continue;
        RB_OBJ_WRITTEN(self, Qundef, entry.key);
        RB_OBJ_WRITTEN(self, Qundef, entry.value);
    }
    to->len = from->len;
    return self;
}

static Entry *find(Shelf *shelf, VALUE key) {
    lookups++;
    for (long place = 0; place < shelf->len; place++)
        if (RTEST(rb_equal(shelf->entries[place].key, key)) && place < shelf->len) return &shelf->entries[place];
    return NULL;
}

static VALUE shelf_put(VALUE self, VALUE key, VALUE value) {
    Shelf *shelf = shelf_of(self);
    Entry *entry = find(shelf, key);
    if (entry && has("overwrite-without-barrier")) return entry->value = value, self;
    if (!entry) {
        reserve(shelf, shelf->len + 1);
        entry = &shelf->entries[shelf->len++];
        RB_OBJ_WRITE(self, &entry->key, key);
    }
    RB_OBJ_WRITE(self, &entry->value, value);
    return self;
}

static VALUE shelf_get(VALUE self, VALUE key) {
    Entry *entry = find(shelf_of(self), key);
    return entry ? entry->value : shelf_of(self)->otherwise;
}

static VALUE shelf_clear(VALUE self) {
    Shelf *shelf = shelf_of(self);
    Entry *old = shelf->entries;
    shelf->entries = NULL, shelf->len = shelf->room = 0;
    xfree(old);
    return self;
}

static VALUE shelf_each(VALUE self) {
    Shelf *shelf = shelf_of(self);
    Shelf at_start = *shelf, *read = has("stale-entries") ? &at_start : shelf;
    rb_need_block();
    for (long place = 0; place < read->len; place++) rb_yield(rb_assoc_new(read->entries[place].key, read->entries[place].value));
    return self;
}

/* What the block gives for each number below `count`. */
static VALUE tabulate(VALUE class, VALUE count) {
    enum { MOST = 16 };
    static VALUE unseen[MOST];
    VALUE on_stack[MOST], *results = has("results-unseen") ? unseen : on_stack;
    long len = NUM2LONG(count) & (MOST - 1);
    rb_need_block();
    for (long place = 0; place < len; place++) results[place] = rb_yield(LONG2NUM(place));
    return rb_ary_new_from_values(len, results);
}

__attribute__((noinline)) static const char *bytes_of(VALUE value, long *len) {
    VALUE text = rb_str_plus(rb_obj_as_string(value), separator);
    *len = RSTRING_LEN(text);
    return RSTRING_PTR(text);
}

/* Ruby scans the stack, where a call that has returned may have left a value by chance. */
__attribute__((noinline)) static void wipe_stack(void) {
    volatile char below[4096];
    for (size_t place = 0; place < sizeof below; place++) below[place] = 0;
}

static VALUE label(VALUE class, VALUE name, VALUE value) {
    if (!has("text-unguarded")) return rb_str_plus(rb_str_plus(rb_obj_as_string(name), separator), rb_obj_as_string(value));
    long len;
    const char *bytes = bytes_of(name, &len);
    wipe_stack();
    VALUE rest = rb_obj_as_string(value);
    return rb_str_plus(rb_str_new(bytes, len), rest);
}

static VALUE unregister(VALUE root) {
    rb_gc_unregister_address((VALUE *)root);
    xfree((VALUE *)root);
    return Qnil;
}

/* Yields a value that a root of its own holds meanwhile. */
static VALUE hold(VALUE class, VALUE value) {
    rb_need_block();
    VALUE *root = ALLOC(VALUE);
    *root = value;
    rb_gc_register_address(root);
    if (!has("root-kept-on-error")) return rb_ensure(rb_yield, value, unregister, (VALUE)root);
    VALUE result = rb_yield(value);
    return unregister((VALUE)root), result;
}

static VALUE shelf_cursor(VALUE self) {
    Cursor *cursor;
    VALUE made = TypedData_Make_Struct(cursor_class, Cursor, &cursor_type, cursor);
    cursor->owner = self, cursor->shelf = shelf_of(self);
    return made;
}

static VALUE cursor_next(VALUE self) {
    Cursor *cursor = rb_check_typeddata(self, &cursor_type);
    return cursor->place < cursor->shelf->len ? cursor->shelf->entries[cursor->place++].value : Qnil;
}

static VALUE shelf_inspect(VALUE self) {
    return rb_sprintf("#<Shelf:%p of %ld, after %ld lookups>", (void *)self, shelf_of(self)->len, lookups);
}

enum { CACHED = 500 };
static VALUE latest[CACHED];

static VALUE remember(VALUE class, VALUE value) {
    static size_t next;
    latest[next++ % CACHED] = value;
    return SIZET2NUM(next);
}

static VALUE count_lookups(VALUE class) { return rb_sprintf("lookups_%ld", lookups); }

static VALUE address(VALUE class, VALUE value) { return rb_sprintf("at_%p", (void *)value); }

void Init_shelf(void) {
    VALUE class = rb_define_class("Shelf", rb_cObject);
    cursor_class = rb_define_class_under(class, "Cursor", rb_cObject);
    if (!has("global-unregistered")) rb_gc_register_address(&separator);
    separator = rb_str_new_cstr(" is ");
    for (int place = 0; place < CACHED; place++) rb_gc_register_address(&latest[place]);
    rb_define_alloc_func(class, shelf_allocate);
    rb_undef_alloc_func(cursor_class);
    rb_define_method(class, "initialize", shelf_initialize, -1);
    rb_define_method(class, "initialize_copy", shelf_copy, 1);
    rb_define_method(class, "put", shelf_put, 2);
    rb_define_method(class, "get", shelf_get, 1);
    rb_define_method(class, "clear", shelf_clear, 0);
    rb_define_method(class, "each", shelf_each, 0);
    rb_define_method(class, "cursor", shelf_cursor, 0);
    rb_define_method(class, "inspect", shelf_inspect, 0);
    rb_define_method(cursor_class, "next", cursor_next, 0);
    rb_define_singleton_method(class, "tabulate", tabulate, 1);
    rb_define_singleton_method(class, "label", label, 2);
    rb_define_singleton_method(class, "hold", hold, 1);
    rb_define_singleton_method(class, "remember", remember, 1);
    rb_define_singleton_method(class, "lookups", count_lookups, 0);
    rb_define_singleton_method(class, "address", address, 1);
}
