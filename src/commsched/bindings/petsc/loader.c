/* What PETSc loads by -dll_append. It links to nothing, and loads the plug-in only into the PETSc
 * that it was compiled for. PETSC_OPTIONS reaches every PETSc program that a shell starts, and
 * another build would misread the plug-in's structs, or get a second MPI with it.
 *
 * build.py defines CS_PETSC_LIBRARY and CS_PETSC_BYTES, that library's path and size.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/stat.h>

/* A library that was built again in the same place has another size. */
static bool is_compiled_for(const char *library) {
    struct stat running, expected;
    return !stat(library, &running) && !stat(CS_PETSC_LIBRARY, &expected) &&
           running.st_dev == expected.st_dev && running.st_ino == expected.st_ino &&
           running.st_size == CS_PETSC_BYTES;
}

static bool is_first_rank(const char *library) {
    void *petsc = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
    const int *rank = dlsym(petsc ? petsc : RTLD_DEFAULT, "PetscGlobalRank");
    return !rank || *rank <= 0;
}

/* PETSc makes this name from the file's. Whatever goes wrong here, the program goes on. */
__attribute__((visibility("default"))) int PetscDLLibraryRegister_commsched_petsc(void) {
    Dl_info caller = {.dli_fname = "unknown"};
    dladdr(__builtin_return_address(0), &caller);
    if (!is_compiled_for(caller.dli_fname)) {
        if (is_first_rank(caller.dli_fname))
            fprintf(stderr,
                    "commsched: PETSc keeps its scatters, as this program's PETSc, %s, is not the "
                    "one that the plug-in was compiled for; run `commsched config --petsc` again, "
                    "with this one's PETSC_DIR\n",
                    caller.dli_fname);
        return 0;
    }
    /* It is never closed, since MPI and Python hold its functions after PETSc has ended. */
    void *plugin = dlopen("$ORIGIN/plugin.so", RTLD_NOW);
    int (*start)(void) = plugin ? (int (*)(void))dlsym(plugin, "cs_start_plugin") : NULL;
    if (start)
        return start();
    const char *why = dlerror();
    if (is_first_rank(caller.dli_fname))
        fprintf(stderr, "commsched: PETSc keeps its scatters, as the plug-in did not load: %s\n",
                why);
    return 0;
}
