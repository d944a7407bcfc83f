/* Reads and changes the dynamic linker's tables in a loaded object. */
#include "internal.h"

#include <sys/mman.h>
#include <unistd.h>

typedef struct {
    uintptr_t at, value;
} change;

static int change_if_within(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    const change *wanted = data;
    uintptr_t page_size = sysconf(_SC_PAGESIZE), at = wanted->at, page = at & -page_size;
    int rights = 0;
    bool is_sealed = false;
    for (int k = 0; k < object->dlpi_phnum; k++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[k];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr, end = start + segment->p_memsz;
        if (segment->p_type == PT_LOAD && start <= at && at < end)
            rights = PROT_READ | (segment->p_flags & PF_W ? PROT_WRITE : 0) |
                     (segment->p_flags & PF_X ? PROT_EXEC : 0);
        is_sealed |= segment->p_type == PT_GNU_RELRO && start <= at && at < (end & -page_size);
    }
    if (rights && !mprotect((void *)page, page_size, rights | PROT_WRITE)) {
        __atomic_store_n((uintptr_t *)at, wanted->value, __ATOMIC_RELAXED);
        mprotect((void *)page, page_size, is_sealed ? PROT_READ : rights);
    }
    return rights;
}

void rec_overwrite(const void *target, uintptr_t value) {
    dl_iterate_phdr(change_if_within, &(change){(uintptr_t)target, value});
}

const void *rec_dynamic_table(const ElfW(Dyn) * section, uintptr_t base, int tag) {
    for (const ElfW(Dyn) *entry = section; entry && entry->d_tag != DT_NULL; entry++)
        /* Some loaders add the object's address to the entry, and some do not. */
        if (entry->d_tag == tag)
            return (void *)(entry->d_un.d_ptr + (entry->d_un.d_ptr < base ? base : 0));
    return NULL;
}
