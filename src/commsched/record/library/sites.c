/* Numbers the places that call MPI. A place is a file and an offset, so ranks agree on it. */
#include "internal.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

rec_site_row rec_sites[REC_MOST_SITES];
int rec_n_sites;

REC_INDEX(numbers, REC_MOST_SITES);
static bool is_mpi4py[REC_MOST_SITES];
static void *addresses[REC_MOST_SITES];

typedef struct {
    uintptr_t address, offset;
    char name[sizeof rec_sites->path];
} search;

static int take_if_within(struct dl_phdr_info *object, size_t size, void *data) {
    (void)size;
    search *wanted = data;
    if (!rec_segment_at(object, wanted->address))
        return false;
    wanted->offset = wanted->address - object->dlpi_addr;
    snprintf(wanted->name, sizeof wanted->name, "%s", object->dlpi_name);
    return true;
}

static void describe(void *address, rec_site_row *row) {
    search found = {.address = (uintptr_t)address};
    struct stat file;
    if (!dl_iterate_phdr(take_if_within, &found))
        return;
    char *path = realpath(*found.name ? found.name : "/proc/self/exe", NULL);
    row->offset = found.offset;
    snprintf(row->path, sizeof row->path, "%s", path ? path : found.name);
    if (path && !stat(path, &file))
        row->modified = file.st_mtime, row->size = file.st_size;
    free(path);
}

void rec_name_sites(void) {
    for (int site = 0; site < rec_n_sites; site++) {
        rec_site_row *row = &rec_sites[site], now = {0};
        Dl_info found;
        if (!addresses[site] || !dladdr(addresses[site], &found) || !found.dli_sname)
            continue;
        /* Another library may have taken the place of one that was closed. */
        describe(addresses[site], &now);
        if (now.offset == row->offset && !strcmp(now.path, row->path))
            snprintf(row->function, sizeof row->function, "%s", found.dli_sname);
    }
}

/* A site that is to be numbered. Callers have no `call`. It is Python's if it has no `address`. */
typedef struct {
    uint64_t key;
    const char *call;
    void *address;
    int depth;
} place;

static int number_of(place wanted) {
    /* Callers leave room for the sites that send. */
    int most = *wanted.call ? REC_MOST_SITES : REC_MOST_SITES / 2;
    uint64_t key = wanted.key;
    bool is_python = !wanted.address;
    rec_lock();
    int site = rec_find(&numbers, key)->value - 1;
    bool is_settled = site != REC_NO_SITE || rec_n_sites >= most;
    rec_unlock();
    if (is_settled)
        return site;
    /* Describing a site takes the GIL or the dynamic linker's lock, so ours is not held. */
    rec_site_row row = {0};
    snprintf(row.call, sizeof row.call, "%s", wanted.call);
    if (is_python)
        rec_python_line(wanted.depth, &row);
    else
        describe(wanted.address, &row);
    rec_lock();
    rec_slot *slot = rec_find(&numbers, key);
    if (!slot->value && rec_n_sites < REC_MOST_SITES) {
        rec_sites[rec_n_sites] = row;
        addresses[rec_n_sites] = wanted.address;
        is_mpi4py[rec_n_sites] = !is_python && strstr(row.path, "/mpi4py/MPI.");
        slot->value = ++rec_n_sites;
    }
    site = slot->value - 1;
    rec_unlock();
    return site;
}

int rec_site_of(const rec_frame *frame) {
    const char *call = frame->call->name;
    /* One address may make several calls, by a pointer to a function. */
    uint64_t key = rec_mix((uintptr_t)frame->caller) + (frame->call - rec_calls);
    int site = number_of((place){key, call, frame->caller, 0});
    uint64_t line = site != REC_NO_SITE && is_mpi4py[site] ? rec_python_line(0, NULL) : 0;
    /* One line of Python may make several calls too, so the key includes mpi4py's site. */
    return line ? number_of((place){rec_mix(line) + site + 1, call, NULL, 0}) : site;
}

int rec_native_caller(void *address) {
    return number_of((place){(uintptr_t)address, "", address, 0});
}

int rec_python_caller(int depth) {
    uint64_t line = rec_python_line(depth, NULL);
    return line ? number_of((place){rec_mix(line), "", NULL, depth}) : REC_NO_SITE;
}
