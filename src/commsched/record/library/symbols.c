/* Searches the loaded objects, above all for the functions that the recorder's own hide. */
#include "internal.h"

#include <dlfcn.h>

static void *mpi_library;
static uintptr_t mpi_start, mpi_end;

typedef struct {
    int to_skip;
    const char *name;
} search;

static int take_name(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    search *state = data;
    state->name = object->dlpi_name;
    return state->to_skip-- == 0;
}

static bool is_own(void *address) {
    Dl_info found, own;
    return dladdr(address, &found) && dladdr((void *)is_own, &own) &&
           found.dli_fbase == own.dli_fbase;
}

void *rec_next(const char *name) {
    void *function = dlsym(RTLD_NEXT, name);
    /* A library that was opened locally, as Python opens MPI, is out of RTLD_NEXT's sight. */
    for (int k = 1; !function; k++) {
        search state = {k, NULL};
        if (!dl_iterate_phdr(take_name, &state))
            break;
        void *library = dlopen(state.name, RTLD_LAZY | RTLD_NOLOAD);
        if (library && (function = dlsym(library, name)) && is_own(function))
            function = NULL;
        if (library && !function)
            dlclose(library);
    }
    dlerror();
    return function;
}

void *rec_own(const char *name) {
    static void *library;
    Dl_info own;
    if (!library && dladdr((void *)is_own, &own))
        library = dlopen(own.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    return library ? dlsym(library, name) : NULL;
}

const ElfW(Phdr) * rec_segment_at(const struct dl_phdr_info *object, uintptr_t address) {
    for (int k = 0; k < object->dlpi_phnum; k++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[k];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && start <= address && address - start < segment->p_memsz)
            return segment;
    }
    return NULL;
}

static int take_extent(struct dl_phdr_info *object, size_t size, void *address) {
    (void)size;
    const ElfW(Phdr) *segment = rec_segment_at(object, (uintptr_t)address);
    if (!segment)
        return false;
    mpi_start = object->dlpi_addr + segment->p_vaddr;
    mpi_end = mpi_start + segment->p_memsz;
    return true;
}

bool rec_find_mpi(void) {
    Dl_info library;
    void *function = rec_next(REC_MARK_OF_MPI);
    if (!function || !dladdr(function, &library))
        return false;
    dl_iterate_phdr(take_extent, function);
    mpi_library = dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    return mpi_library;
}

word rec_in_mpi(const char *name) {
    void *address = dlsym(mpi_library, name);
    dlerror();
    return (word)address;
}

bool rec_is_within_mpi(void *address) {
    return (uintptr_t)address - mpi_start < mpi_end - mpi_start;
}
