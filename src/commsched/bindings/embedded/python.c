/* Starts Python, in a way that reports a failure and never exits. It is never finalized. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "internal.h"

#define PY(result, name, types, ...) ((result(*) types)dlsym(RTLD_DEFAULT, name))(__VA_ARGS__)
#define ADVICE "; build the solver again, or set COMMSCHED_PYTHON to a Python that has commsched"

/* The paths of the interpreter, its library and each folder that it searches, one to a line.
 * `commsched config` writes them over this mark, in a copy of the archive; see config.py. */
enum { RECORD_SIZE = 16384 };
char cs_python_record[RECORD_SIZE] = "<no Python is recorded>";

/* A PyStatus. Its `type` is 0 on success. */
typedef struct {
    int type;
    const char *function, *message;
    int exit_code;
} py_status;

/* `folders` is the search path, and is empty if Python was already running. Imports make many
 * objects and little garbage. So a Python that is started here collects no garbage during them,
 * and leaves their objects out of later collections. */
static const char IMPORT[] =
    "import gc, os, sys\n"
    "try:\n"
    "    if folders:\n"
    "        gc.disable()\n"
    "        sys.path[:] = os.fsdecode(folders).splitlines()\n"
    "    from commsched.bindings.embedded import connect\n"
    "    result = connect(int(mpi_function), bool(folders))\n"
    "    if folders:\n"
    "        gc.freeze()\n"
    "        gc.enable()\n"
    "except BaseException as error:\n"
    "    advice = '" ADVICE "' if folders else '; install it for that Python'\n"
    "    result = f'?{sys.executable} cannot import commsched ({error!r}){advice}'\n"
    "result = result.encode(errors='replace')\n";

static bool is_program(const char *path) {
    struct stat file;
    return path[0] == '/' && !stat(path, &file) && S_ISREG(file.st_mode) && !access(path, X_OK);
}

/* The record begins at the line that names the interpreter, and has only absolute paths. Python may
 * print warnings around it, which are kept in case there is no record. */
static int ask_other_python(char *record, char *error) {
    FILE *answer =
        popen("unset PYTHONHOME; \"$COMMSCHED_PYTHON\" -m commsched config --record 2>&1", "r");
    char *line = NULL;
    size_t capacity = 0;
    bool has_begun = false;
    record[0] = 0;
    while (answer && getline(&line, &capacity, answer) > 0) {
        line[strcspn(line, "\n")] = 0;
        if (!has_begun && is_program(line)) {
            has_begun = true;
            record[0] = 0;
        }
        size_t length = strlen(record);
        if (!has_begun || line[0] == '/')
            snprintf(record + length, RECORD_SIZE - length, "%s%s", length ? "\n" : "", line);
    }
    free(line);
    if (answer)
        pclose(answer);
    if (has_begun && strstr(record, "\n/"))
        return COMMSCHED_OK;
    return cs_refuse(error, COMMSCHED_FAILED,
                     "COMMSCHED_PYTHON must name a Python that has commsched, but %s says: %s",
                     getenv("COMMSCHED_PYTHON"), record);
}

static py_status initialize(const char *python) {
    /* Without Python.h, each struct is an array that is large enough. A PyPreConfig has only ints,
     * of which UTF8_MODE and ALLOCATOR are two places, and only Python reads or writes the
     * PyConfig. An isolated Python ignores the environment, and leaves signals, the locale and
     * stdio alone. */
    enum { UTF8_MODE = 7, ALLOCATOR = 9, PLAIN_MALLOC = 3 };
    int preconfig[64];
    int64_t config[512];
    PY(void, "PyPreConfig_InitIsolatedConfig", (void *), preconfig);
    preconfig[UTF8_MODE] = true;
    /* LeakSanitizer does not look into Python's own pools, and reports all that they point to. */
    if (dlsym(RTLD_DEFAULT, "__lsan_do_leak_check"))
        preconfig[ALLOCATOR] = PLAIN_MALLOC;
    py_status status = PY(py_status, "Py_PreInitialize", (void *), preconfig);
    PY(void, "PyConfig_InitIsolatedConfig", (void *), config);
    if (!status.type)
        status = PY(py_status, "PyConfig_SetBytesArgv", (void *, intptr_t, const char **), config,
                    1, &python);
    if (!status.type)
        status = PY(py_status, "Py_InitializeFromConfig", (void *), config);
    PY(void, "PyConfig_Clear", (void *), config);
    return status;
}

static int start(char **folders, char *error) {
    static char record[RECORD_SIZE];
    const char *other = getenv("COMMSCHED_PYTHON");
    memcpy(record, cs_python_record, RECORD_SIZE);
    if (other && *other && ask_other_python(record, error))
        return COMMSCHED_FAILED;
    *folders = record;
    const char *python = strsep(folders, "\n"), *library = strsep(folders, "\n");
    if (!*folders)
        return cs_refuse(error, COMMSCHED_FAILED,
                         "link the solver as `commsched config --libs` says");
    if (access(python, X_OK))
        return cs_refuse(error, COMMSCHED_FAILED,
                         "the solver was built for %s, which is not there" ADVICE, python);
    /* Extensions expect to find the interpreter's symbols in the process. */
    if (!dlopen(library, RTLD_NOW | RTLD_GLOBAL))
        return cs_refuse(error, COMMSCHED_FAILED,
                         "libpython cannot be loaded (%s); install it" ADVICE, dlerror());
    py_status status = initialize(python);
    if (status.type)
        return cs_refuse(error, COMMSCHED_FAILED, "%s did not start (%s)" ADVICE, python,
                         status.message ? status.message : "it asked to exit");
    PY(void *, "PyEval_SaveThread", (void), );
    return COMMSCHED_OK;
}

static void define(void *names, const char *name, const char *text) {
    void *value = PY(void *, "PyBytes_FromString", (const char *), text);
    if (value)
        PY(int, "PyDict_SetItemString", (void *, const char *, void *), names, name, value);
    PY(void, "Py_DecRef", (void *), value);
}

/* The script's result is the server's address, or "?" and a message. */
static int import(const char *folders, cs_server *serve, char *error) {
    enum { FILE_INPUT = 257 };
    int lock = PY(int, "PyGILState_Ensure", (void), );
    void *names = PY(void *, "PyDict_New", (void), ), *ran = NULL;
    const char *result = "?Python could not run commsched's set-up";
    char address[32];
    snprintf(address, sizeof address, "%zu", (size_t)dlsym(RTLD_DEFAULT, "PMPI_Initialized"));
    if (names) {
        define(names, "folders", folders);
        define(names, "mpi_function", address);
        ran = PY(void *, "PyRun_StringFlags", (const char *, int, void *, void *, void *), IMPORT,
                 FILE_INPUT, names, names, NULL);
    }
    if (ran)
        result = PY(char *, "PyBytes_AsString", (void *),
                    PY(void *, "PyDict_GetItemString", (void *, const char *), names, "result"));
    *serve = (cs_server)(uintptr_t)strtoull(result, NULL, 10);
    int status = *serve ? COMMSCHED_OK : cs_refuse(error, COMMSCHED_FAILED, "%s", result + 1);
    PY(void, "PyErr_Clear", (void), );
    PY(void, "Py_DecRef", (void *), ran);
    PY(void, "Py_DecRef", (void *), names);
    PY(void, "PyGILState_Release", (int), lock);
    return status;
}

bool cs_has_python_ended(void) {
    /* The answer stays true once Python has ended. Before 3.13, the function's name is private. */
    void *is_finalizing = dlsym(RTLD_DEFAULT, "Py_IsFinalizing");
    if (!is_finalizing)
        is_finalizing = dlsym(RTLD_DEFAULT, "_Py_IsFinalizing");
    return is_finalizing && ((int (*)(void))is_finalizing)();
}

int cs_start_python(cs_server *serve, char *error) {
    if (dlsym(RTLD_DEFAULT, "Py_IsInitialized") && PY(int, "Py_IsInitialized", (void), ))
        return import("", serve, error);
    /* Python takes SIGINT at the first import of `signal`. So `connect` makes that import, and the
     * solver's handler is then put back. */
    struct sigaction interrupt;
    sigaction(SIGINT, NULL, &interrupt);
    char *folders;
    int status = start(&folders, error);
    if (!status)
        status = import(folders, serve, error);
    sigaction(SIGINT, &interrupt, NULL);
    return status;
}
