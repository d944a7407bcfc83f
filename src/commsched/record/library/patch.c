/* Reads and changes the dynamic linker's tables in a loaded object. */
#include "internal.h"

#include <sys/mman.h>
#include <unistd.h>

typedef struct {
    uintptr_t at, value;
} change;

/* Whether the dynamic linker made this address read-only once it had relocated the object. It does
 * so only to whole pages. */
static bool is_sealed(const struct dl_phdr_info *object, uintptr_t at, uintptr_t page_size) {
    for (int k = 0; k < object->dlpi_phnum; k++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[k];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr, end = start + segment->p_memsz;
        if (segment->p_type == PT_GNU_RELRO && start <= at && at < (end & -page_size))
            return true;
    }
    return false;
}

static int change_if_within(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    const change *wanted = data;
    const ElfW(Phdr) *segment = rec_segment_at(object, wanted->at);
    if (!segment)
        return false;
    uintptr_t page_size = sysconf(_SC_PAGESIZE), at = wanted->at, page = at & -page_size;
    int rights = PROT_READ | (segment->p_flags & PF_W ? PROT_WRITE : 0) |
                 (segment->p_flags & PF_X ? PROT_EXEC : 0);
    int former_rights = is_sealed(object, at, page_size) ? PROT_READ : rights;
    if (!mprotect((void *)page, page_size, rights | PROT_WRITE)) {
        __atomic_store_n((uintptr_t *)at, wanted->value, __ATOMIC_RELAXED);
        mprotect((void *)page, page_size, former_rights);
    }
    return true;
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
