#define _DEFAULT_SOURCE
#include "shared.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

void cs_publish(cs_lane *lane, int64_t count, const cs_layout *layout, const cs_own_buffer *buffer,
                int64_t offset) {
    cs_flag *flag = &lane->flags[count & 1];
    /* Kept apart, since reading the flag would fetch a line that is about to be written. */
    uint64_t *published = &lane->published[count & 1];
    if (layout && layout->digest != *published) {
        flag->layout = *layout;
        *published = layout->digest;
    }
    flag->digest = layout ? layout->digest : 0;
    flag->buffer = buffer->extent;
    flag->start = cs_half_for(buffer, count) + offset;
    atomic_store_explicit(&flag->count, count, memory_order_release);
}

void cs_unmap(const cs_system *system, cs_mapping *mapping) {
    if (mapping->address)
        system->unmap(mapping->address, mapping->extent.n_bytes);
    *mapping = (cs_mapping){{0, 0}, NULL};
}

static const char *read_copy(cs_lane *lane, cs_comm *comm, int file, cs_extent rows) {
    free(lane->copy);
    if (!(lane->copy = malloc(rows.n_bytes)))
        comm->error = CS_NO_MEMORY;
    for (int64_t at = 0; at < rows.n_bytes && !comm->error;) {
        ssize_t n_read = pread(file, lane->copy + at, rows.n_bytes - at, rows.offset + at);
        if (n_read > 0)
            at += n_read;
        else if (n_read == 0 || errno != EINTR)
            comm->error = CS_UNREADABLE;
    }
    return lane->copy;
}

static const char *rows_of(cs_lane *lane, const cs_flag *flag, int64_t n_bytes, cs_comm *comm,
                           int file) {
    cs_mapping *mapping = lane->mapping;
    cs_extent buffer = flag->buffer;
    if (mapping->extent.offset != buffer.offset || mapping->extent.n_bytes != buffer.n_bytes) {
        cs_unmap(comm->system, mapping);
        *mapping = (cs_mapping){buffer, comm->system->map(file, buffer.offset, buffer.n_bytes)};
    }
    if (mapping->address)
        return mapping->address + flag->start;
    return read_copy(lane, comm, file, (cs_extent){buffer.offset + flag->start, n_bytes});
}

bool cs_await(cs_lane *lane, int64_t count, const cs_layout *layout, const cs_message *message,
              cs_comm *comm, int file, cs_fault *fault) {
    const cs_flag *flag = &lane->flags[count & 1];
    if (atomic_load_explicit(&flag->count, memory_order_acquire) < count)
        return false;
    *fault = CS_SOUND;
    /* A signal's sender does not wait for its receiver, and may be rewriting the flag. */
    if (message->dependence == CS_SIGNAL)
        return true;
    if (message->is_void || !flag->digest)
        *fault = CS_VOID;
    else if (flag->digest != layout->digest)
        *fault = cs_compare(layout, &flag->layout, message->dependence);
    if (*fault == CS_SOUND && message->n_bytes)
        lane->rows = rows_of(lane, flag, message->n_bytes, comm, file);
    return !comm->error;
}
