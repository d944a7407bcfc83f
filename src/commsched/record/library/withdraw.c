/* A program may ask whether its MPI has a newer call, by a weak symbol, as mpi4py does. The
 * recorder defines them all, so it takes back those that it could not pass on.
 */
#include "internal.h"

#include <dlfcn.h>
#include <stdio.h>

typedef struct {
    void *address;
    const ElfW(Sym) * entry;
} missing_call;

enum { MOST_MISSING = 1024 };

static missing_call missing[MOST_MISSING];
static int n_missing;

static const ElfW(Dyn) * dynamic_section(const struct dl_phdr_info *object) {
    for (int k = 0; k < object->dlpi_phnum; k++)
        if (object->dlpi_phdr[k].p_type == PT_DYNAMIC)
            return (void *)(object->dlpi_addr + object->dlpi_phdr[k].p_vaddr);
    return NULL;
}

static int withdraw_from(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size, (void)unused;
    const ElfW(Dyn) *section = dynamic_section(object);
    const ElfW(Rela) *relocations = rec_dynamic_table(section, object->dlpi_addr, DT_RELA);
    const ElfW(Sym) *symbols = rec_dynamic_table(section, object->dlpi_addr, DT_SYMTAB);
    /* This entry is a size, not an address, so it takes no base. */
    size_t n_relocations =
        (uintptr_t)rec_dynamic_table(section, 0, DT_RELASZ) / sizeof *relocations;
    for (size_t k = 0; k < n_relocations; k++) {
        const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(relocations[k].r_info)];
        if (ELF64_ST_BIND(symbol->st_info) != STB_WEAK || symbol->st_shndx != SHN_UNDEF)
            continue;
        void **slot = (void **)(object->dlpi_addr + relocations[k].r_offset);
        for (int m = 0; m < n_missing; m++)
            if (*slot == missing[m].address)
                rec_overwrite(slot, 0);
    }
    return 0;
}

void rec_withdraw_missing_calls(void) {
    Dl_info own;
    for (const rec_call *call = rec_calls; call->name && n_missing + 2 <= MOST_MISSING; call++) {
        char name[64];
        snprintf(name, sizeof name, "P%s", call->name);
        /* The PMPI_ name, and then the MPI_ name, which lacks its first letter. */
        for (const char *each = name; each <= name + 1; each++) {
            missing_call *next = &missing[n_missing];
            if (!rec_in_mpi(each) && (next->address = rec_own(each)))
                n_missing += dladdr1(next->address, &own, (void **)&next->entry, RTLD_DL_SYMENT) &&
                             next->entry;
        }
    }
    if (n_missing)
        dl_iterate_phdr(withdraw_from, NULL);
    /* Libraries that are loaded later pass over a symbol whose value is 0. */
    for (int m = 0; m < n_missing; m++)
        rec_overwrite(&missing[m].entry->st_value, 0);
}
