/* All of a Python program's calls come from a few places in mpi4py, so its own line is asked for.
 * Only Python's stable interface is used, by name.
 */
#include "internal.h"

#include <dlfcn.h>
#include <stdio.h>

static struct {
    int (*ensure)(void), (*line_of)(void *frame);
    void (*release)(int), (*hold)(void *), (*drop)(void *), (*clear_error)(void);
    void *(*frame)(void), *(*code_of)(void *frame), *(*caller_of)(void *frame);
    void *(*attribute)(void *, const char *);
    const char *(*text_of)(void *, void *size);
} python;
static bool has_python;

static void find_python(void) {
#define FIND(member, name) (*(void **)&python.member = dlsym(RTLD_DEFAULT, name))
    has_python = FIND(ensure, "PyGILState_Ensure") && FIND(release, "PyGILState_Release") &&
                 FIND(frame, "PyEval_GetFrame") && FIND(code_of, "PyFrame_GetCode") &&
                 FIND(line_of, "PyFrame_GetLineNumber") && FIND(drop, "Py_DecRef") &&
                 FIND(attribute, "PyObject_GetAttrString") && FIND(clear_error, "PyErr_Clear") &&
                 FIND(caller_of, "PyFrame_GetBack") && FIND(hold, "Py_IncRef") &&
                 FIND(text_of, "PyUnicode_AsUTF8AndSize");
}

static void copy_attribute(void *code, const char *name, char *target, size_t size) {
    void *value = python.attribute(code, name);
    const char *text = value ? python.text_of(value, NULL) : NULL;
    if (text)
        snprintf(target, size, "%s", text);
    else
        python.clear_error();
    python.drop(value);
}

/* A new reference, or NULL. */
static void *frame_at(int depth) {
    void *frame = python.frame();
    python.hold(frame);
    for (; frame && depth > 0; depth--) {
        void *inner = frame;
        frame = python.caller_of(inner);
        python.drop(inner);
    }
    return frame;
}

uint64_t rec_python_line(int depth, rec_site_row *row) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, find_python);
    if (!has_python)
        return 0;
    int state = python.ensure();
    void *frame = frame_at(depth), *code = frame ? python.code_of(frame) : NULL;
    int line = frame ? python.line_of(frame) : 0;
    if (code && row) {
        /* The reference is kept, so that no other code takes this address. */
        row->is_python = true;
        row->offset = line > 0 ? line : 0;
        copy_attribute(code, "co_filename", row->path, sizeof row->path);
        copy_attribute(code, "co_name", row->function, sizeof row->function);
    } else
        python.drop(code);
    python.drop(frame);
    python.release(state);
    return code ? rec_mix((uintptr_t)code) + line : 0;
}
