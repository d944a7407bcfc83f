/* numba-mpi and Julia look MPI's functions up in MPI's own library, as does a library that is
 * opened with RTLD_DEEPBIND. They would pass the recorder by, so that library's symbols are pointed
 * at it.
 */
#include "internal.h"

#include <dlfcn.h>
#include <string.h>

/* Looks a name up by the object's GNU hash table. NULL if it has none. */
static const ElfW(Sym) * symbol_named(const struct link_map *object, const char *name) {
    const uint32_t *table = rec_dynamic_table(object->l_ld, object->l_addr, DT_GNU_HASH);
    const ElfW(Sym) *symbols = rec_dynamic_table(object->l_ld, object->l_addr, DT_SYMTAB);
    const char *names = rec_dynamic_table(object->l_ld, object->l_addr, DT_STRTAB);
    if (!table || !symbols || !names || !table[0])
        return NULL;
    uint32_t n_buckets = table[0], first_hashed = table[1], n_filter_words = table[2], hash = 5381;
    const uint32_t *buckets = (const uint32_t *)((const ElfW(Addr) *)(table + 4) + n_filter_words);
    const uint32_t *hashes = buckets + n_buckets;
    for (const char *letter = name; *letter; letter++)
        hash = 33 * hash + *letter;
    /* A bucket names its first symbol, and the hash of its last is odd. */
    for (uint32_t at = buckets[hash % n_buckets]; at && at >= first_hashed; at++) {
        if (!strcmp(names + symbols[at].st_name, name))
            return &symbols[at];
        if (hashes[at - first_hashed] & 1)
            break;
    }
    return NULL;
}

static void redirect(const struct link_map *mpi, const char *name, void **passed_to) {
    const ElfW(Sym) *symbol = symbol_named(mpi, name);
    if (!symbol || ELF64_ST_TYPE(symbol->st_info) != STT_FUNC)
        return;
    void *theirs = (void *)(mpi->l_addr + symbol->st_value), *next = dlsym(RTLD_NEXT, name);
    void *own = rec_own(name);
    /* A tool that stands between would look for MPI's function, find ours, and call it for ever. */
    bool has_tool = (next && next != theirs) || (*passed_to && *passed_to != theirs);
    if (has_tool || !own || own == theirs)
        return;
    __atomic_store_n(passed_to, theirs, __ATOMIC_RELAXED);
    rec_overwrite(&symbol->st_value, (uintptr_t)own - mpi->l_addr);
}

void rec_redirect_look_ups(void) {
    Dl_info unused;
    struct link_map *mpi;
    if (dladdr1((void *)rec_in_mpi(REC_MARK_OF_MPI), &unused, (void **)&mpi, RTLD_DL_LINKMAP))
        for (const rec_call *call = rec_calls; call->name; call++)
            redirect(mpi, call->name, &rec_passed_to[call - rec_calls][0]);
    dlerror();
}

/* If MPI is loaded from the start, even MPI_Init can be caught. */
static __attribute__((constructor)) void redirect_early(void) {
    if (dlsym(RTLD_NEXT, REC_MARK_OF_MPI) && rec_find_mpi())
        rec_redirect_look_ups();
    dlerror();
}
