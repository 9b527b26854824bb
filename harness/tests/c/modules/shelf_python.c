/* A module for CPython, with faults of the sorts that real ones have shipped. FAULT names one.
 * With none it is sound but odd: it has a cache, a counter, and an address in its text. */
#include <Python.h>

static int has(const char *fault) {
    const char *chosen = getenv("FAULT");
    return chosen && !strcmp(chosen, fault);
}

typedef struct { PyObject *key, *value; } Entry;
typedef struct { PyObject_HEAD Entry *entries; Py_ssize_t len, room, limit; PyObject *on_evict; } Shelf;
typedef struct { PyObject_HEAD Shelf *shelf; Py_ssize_t place; } Cursor;
static PyTypeObject ShelfType, CursorType;
static long lookups;

enum { ABSENT = -1, RAISED = -2 };

static Py_ssize_t find(Shelf *self, PyObject *key) {
    lookups++;
    for (Py_ssize_t place = 0; place < self->len; place++) {
        PyObject *own = self->entries[place].key;
        int holds = !has("borrowed-key");
        if (holds) Py_INCREF(own);
        int is_equal = PyObject_RichCompareBool(own, key, Py_EQ);
        if (holds) Py_DECREF(own);
        if (is_equal < 0) return RAISED;
        if (is_equal && place < self->len) return place;
    }
    return ABSENT;
}

static Entry take(Shelf *self, Py_ssize_t place) {
    Entry entry = self->entries[place];
    memmove(self->entries + place, self->entries + place + 1, (--self->len - place) * sizeof entry);
    return entry;
}

static int evict(Shelf *self) {
    Entry entry = take(self, 0);
    PyObject *callback = Py_XNewRef(self->on_evict);
    PyObject *result = callback ? PyObject_CallFunctionObjArgs(callback, entry.key, entry.value, NULL) : Py_NewRef(Py_None);
    Py_XDECREF(callback);
    Py_DECREF(entry.key);
    Py_DECREF(entry.value);
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static int store(Shelf *self, PyObject *key, PyObject *value) {
    Py_ssize_t place = find(self, key);
    if (place == RAISED) return -1;
    if (place != ABSENT) {
        PyObject *old = self->entries[place].value;
        self->entries[place].value = Py_NewRef(value);
        if (!has("old-value-kept")) Py_DECREF(old);
        return 0;
    }
    if (self->len == self->room) {
        Entry *grown = PyMem_Realloc(self->entries, (2 * self->room + 2) * sizeof *grown);
        if (!grown) return PyErr_NoMemory(), -1;
        self->entries = grown, self->room = 2 * self->room + 2;
    }
    self->entries[self->len++] = (Entry){Py_NewRef(key), Py_NewRef(value)};
    return self->limit > 0 && self->len > self->limit ? evict(self) : 0;
}

static void empty(Shelf *self) {
    Entry *entries = self->entries;
    Py_ssize_t len = self->len;
    self->entries = NULL, self->len = self->room = 0;
    for (Py_ssize_t place = 0; place < len; place++) {
        Py_DECREF(entries[place].key);
        Py_DECREF(entries[place].value);
    }
    PyMem_Free(entries);
}

static int shelf_init(Shelf *self, PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"limit", "on_evict", NULL};
    PyObject *callback = NULL;
    Py_ssize_t limit = 0;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "|nO", names, &limit, &callback)) return -1;
    if (callback && !PyCallable_Check(callback)) return PyErr_SetString(PyExc_TypeError, "on_evict must be callable"), -1;
    self->limit = limit;
    if (has("second-init")) self->on_evict = NULL;
    Py_XSETREF(self->on_evict, Py_XNewRef(callback));
    return 0;
}

static int shelf_traverse(Shelf *self, visitproc visit, void *arg) {
    for (Py_ssize_t place = 0; place < self->len; place++) {
        Py_VISIT(self->entries[place].key);
        Py_VISIT(self->entries[place].value);
    }
    if (!has("callback-unvisited")) Py_VISIT(self->on_evict);
    return 0;
}

static int shelf_release(Shelf *self) {
    empty(self);
    Py_CLEAR(self->on_evict);
    return 0;
}

static void shelf_free(Shelf *self) {
    if (!has("freed-while-tracked")) PyObject_GC_UnTrack(self);
    shelf_release(self);
    PyObject_GC_UnTrack(self);
    PyObject_GC_Del(self);
}

static PyObject *shelf_put(Shelf *self, PyObject *arguments) {
    PyObject *key, *value;
    if (!PyArg_ParseTuple(arguments, "OO", &key, &value) || store(self, key, value) < 0) return NULL;
    Py_RETURN_NONE;
}

static PyObject *shelf_get(Shelf *self, PyObject *arguments) {
    PyObject *key, *otherwise = NULL;
    if (!PyArg_ParseTuple(arguments, "O|O", &key, &otherwise)) return NULL;
    Py_ssize_t place = find(self, key);
    if (place == RAISED) return NULL;
    if (place != ABSENT) return Py_NewRef(self->entries[place].value);
    if (!otherwise) Py_RETURN_NONE;
    return has("borrowed-default") ? otherwise : Py_NewRef(otherwise);
}

static PyObject *shelf_pop(Shelf *self, PyObject *key) {
    Py_ssize_t place = find(self, key);
    if (place == ABSENT) PyErr_SetString(PyExc_KeyError, "no such key");
    if (place < 0) return NULL;
    Entry entry = take(self, place);
    Py_DECREF(entry.key);
    return entry.value;
}

static PyObject *shelf_clear(Shelf *self, PyObject *unused) {
    if (has("cleared-in-place")) {
        for (Py_ssize_t place = 0; place < self->len; place++) {
            Py_DECREF(self->entries[place].key);
            Py_DECREF(self->entries[place].value);
        }
        self->len = 0;
    }
    empty(self);
    Py_RETURN_NONE;
}

static PyObject *shelf_add_keys(Shelf *self, PyObject *keys) {
    PyObject *all = has("stale-items") ? PySequence_Fast(keys, "keys must be iterable") : PySequence_Tuple(keys);
    if (!all) return NULL;
    PyObject **items = PySequence_Fast_ITEMS(all);
    int status = 0;
    for (Py_ssize_t place = 0, len = PySequence_Fast_GET_SIZE(all); place < len && status == 0; place++) {
        PyObject *key = Py_NewRef(items[place]);
        status = store(self, key, Py_None);
        Py_DECREF(key);
    }
    Py_DECREF(all);
    return status == 0 ? Py_NewRef(Py_None) : NULL;
}

static Py_ssize_t shelf_len(Shelf *self) { return self->len; }

static PyObject *shelf_repr(Shelf *self) {
    return PyUnicode_FromFormat("<Shelf of %zd at %p, after %ld lookups>", self->len, self, lookups);
}

static PyObject *shelf_iter(Shelf *self) {
    Cursor *cursor = PyObject_GC_New(Cursor, &CursorType);
    if (!cursor) return NULL;
    cursor->shelf = (Shelf *)Py_NewRef(self), cursor->place = 0;
    if (!has("cursor-untracked")) PyObject_GC_Track(cursor);
    return (PyObject *)cursor;
}

static PyObject *cursor_next(Cursor *self) {
    if (self->place >= self->shelf->len) return NULL;
    Entry entry = self->shelf->entries[self->place++];
    return Py_BuildValue("NN", Py_NewRef(entry.key), Py_NewRef(entry.value));
}

static int cursor_traverse(Cursor *self, visitproc visit, void *arg) {
    Py_VISIT(self->shelf);
    return 0;
}

static void cursor_free(Cursor *self) {
    PyObject_GC_UnTrack(self);
    Py_DECREF(self->shelf);
    PyObject_GC_Del(self);
}

/* The items of an iterable, with `convert` applied to those that are no strings. */
static PyObject *texts(PyObject *module, PyObject *arguments) {
    PyObject *iterable, *convert, *item;
    if (!PyArg_ParseTuple(arguments, "OO", &iterable, &convert)) return NULL;
    PyObject *items = PyObject_GetIter(iterable), *list = items ? PyList_New(0) : NULL;
    while (list && (item = PyIter_Next(items))) {
        PyObject *text = PyUnicode_Check(item) ? Py_NewRef(item) : PyObject_CallOneArg(convert, item);
        if (text || !has("kept-on-error")) Py_DECREF(item);
        if (!text || PyList_Append(list, text) < 0) Py_CLEAR(list);
        Py_XDECREF(text);
    }
    Py_XDECREF(items);
    if (PyErr_Occurred()) Py_CLEAR(list);
    return list;
}

/* Keeps the latest 500 values where no traversal sees them. */
static PyObject *remember(PyObject *module, PyObject *value) {
    static PyObject *latest[500];
    static size_t next;
    PyObject **slot = &latest[next++ % 500];
    Py_XSETREF(*slot, Py_NewRef(value));
    return PyLong_FromSize_t(next);
}

static PyObject *count_lookups(PyObject *module, PyObject *unused) { return PyUnicode_FromFormat("lookups_%ld", lookups); }

static PyObject *address(PyObject *module, PyObject *value) { return PyUnicode_FromFormat("at_%p", value); }

static PyMethodDef shelf_methods[] = {
    {"put", (PyCFunction)shelf_put, METH_VARARGS},      {"get", (PyCFunction)shelf_get, METH_VARARGS},
    {"pop", (PyCFunction)shelf_pop, METH_O},            {"clear", (PyCFunction)shelf_clear, METH_NOARGS},
    {"add_keys", (PyCFunction)shelf_add_keys, METH_O},  {0},
};

static PyTypeObject ShelfType = {
    PyVarObject_HEAD_INIT(NULL, 0) "shelf.Shelf", sizeof(Shelf),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = PyType_GenericNew,
    .tp_init = (initproc)shelf_init,
    .tp_traverse = (traverseproc)shelf_traverse,
    .tp_clear = (inquiry)shelf_release,
    .tp_dealloc = (destructor)shelf_free,
    .tp_repr = (reprfunc)shelf_repr,
    .tp_iter = (getiterfunc)shelf_iter,
    .tp_as_sequence = &(PySequenceMethods){(lenfunc)shelf_len},
    .tp_methods = shelf_methods,
};

static PyTypeObject CursorType = {
    PyVarObject_HEAD_INIT(NULL, 0) "shelf.Cursor", sizeof(Cursor),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_traverse = (traverseproc)cursor_traverse,
    .tp_dealloc = (destructor)cursor_free,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)cursor_next,
};

static PyMethodDef functions[] = {
    {"texts", texts, METH_VARARGS}, {"remember", remember, METH_O}, {"lookups", count_lookups, METH_NOARGS}, {"address", address, METH_O}, {0},
};

PyMODINIT_FUNC PyInit_shelf(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "shelf", .m_size = -1, .m_methods = functions};
    PyObject *module = PyType_Ready(&CursorType) == 0 ? PyModule_Create(&definition) : NULL;
    return module && PyModule_AddType(module, &ShelfType) == 0 ? module : NULL;
}
