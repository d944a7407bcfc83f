#define _DEFAULT_SOURCE
#include "shared.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static bool reuses_incoming(const cs_node *node, const cs_message *message) {
    const cs_mailbox *incoming =
        message->opposite == CS_NONE ? NULL : &node->mailboxes[message->opposite];
    return incoming && incoming->free_in == node->count && message->n_bytes <= incoming->room;
}

static int64_t start_of(const cs_node *node, const cs_message *message) {
    return (node->count & 1) * (node->buffer.extent.n_bytes / 2) + message->offset;
}

char *cs_place_for(const cs_node *node, const cs_message *message) {
    return reuses_incoming(node, message) ? node->mailboxes[message->opposite].rows
                                          : node->buffer.address + start_of(node, message);
}

void cs_publish(cs_node *node, const cs_message *message, const cs_layout *layout) {
    cs_mailbox *mailbox = &node->mailboxes[message->channel];
    cs_flag *flag = &mailbox->flags[node->count & 1];
    /* Kept apart, since reading the flag would fetch a line that is about to be written. */
    uint64_t *published = &mailbox->published[node->count & 1];
    if (layout && layout->digest != *published) {
        flag->layout = *layout;
        *published = layout->digest;
    }
    if (layout && !(node->count & 1))
        mailbox->rows = cs_place_for(node, message);
    flag->digest = layout ? layout->digest : 0;
    flag->buffer = node->buffer.extent;
    flag->start = reuses_incoming(node, message) ? CS_NONE : start_of(node, message);
    flag->room = message->room;
    atomic_store_explicit(&flag->count, node->count, memory_order_release);
}

void cs_unmap(const cs_system *system, cs_mapping *mapping) {
    if (mapping->address)
        system->unmap(mapping->address, mapping->extent.n_bytes);
    *mapping = (cs_mapping){{0, 0}, NULL};
}

static char *read_copy(cs_mailbox *mailbox, cs_comm *comm, int file, cs_extent rows) {
    free(mailbox->copy);
    if (!(mailbox->copy = malloc(rows.n_bytes)))
        comm->error = CS_NO_MEMORY;
    for (int64_t at = 0; at < rows.n_bytes && !comm->error;) {
        ssize_t n_read = pread(file, mailbox->copy + at, rows.n_bytes - at, rows.offset + at);
        if (n_read > 0)
            at += n_read;
        else if (n_read == 0 || errno != EINTR)
            comm->error = CS_UNREADABLE;
    }
    return mailbox->copy;
}

static void find_rows(cs_node *node, const cs_message *message, const cs_flag *flag,
                      cs_comm *comm) {
    cs_mailbox *mailbox = &node->mailboxes[message->channel];
    cs_mapping *mapping = mailbox->mapping;
    cs_extent buffer = flag->buffer;
    int file = node->buffer.file;
    if (flag->start == CS_NONE) {
        mailbox->rows = node->mailboxes[message->opposite].rows;
        return;
    }
    if (mapping->extent.offset != buffer.offset || mapping->extent.n_bytes != buffer.n_bytes) {
        cs_unmap(comm->system, mapping);
        *mapping = (cs_mapping){buffer, comm->system->map(file, buffer.offset, buffer.n_bytes)};
    }
    if (mapping->address) {
        mailbox->rows = mapping->address + flag->start;
        mailbox->room = flag->room;
        mailbox->free_in = node->count & 1 ? 0 : node->count + 1;
    } else {
        cs_extent rows = {buffer.offset + flag->start, message->n_bytes};
        mailbox->rows = read_copy(mailbox, comm, file, rows);
    }
}

bool cs_await(cs_node *node, const cs_message *message, const cs_layout *layout, cs_comm *comm,
              cs_fault *fault) {
    const cs_flag *flag = &node->mailboxes[message->channel].flags[node->count & 1];
    if (atomic_load_explicit(&flag->count, memory_order_acquire) < node->count)
        return false;
    *fault = CS_NO_FAULT;
    /* A signal's sender does not wait for its receiver, and may be rewriting the flag. */
    if (message->dependence == CS_SIGNAL)
        return true;
    if (message->opts_out || !flag->digest)
        *fault = CS_OPTED_OUT;
    else if (flag->digest != layout->digest)
        *fault = cs_compare(layout, &flag->layout, message->dependence);
    if (*fault == CS_NO_FAULT && message->n_bytes)
        find_rows(node, message, flag, comm);
    return !comm->error;
}
