/* Messages through a node's shared memory. The sender packs its own buffer, and then sets a flag.
 *
 * A mailbox is one sender's flag for one receiver. Flags and buffers come in twos, for even and odd
 * exchanges. That is enough because every rank that reads a buffer also publishes to its owner in
 * every exchange: when the owner comes back to a buffer, its readers have begun a later exchange.
 *
 * Writing to memory that another core has just read is several times slower than writing to what
 * this core has just read. So in an odd exchange, a rank packs its rows for a partner into the
 * place from which it unpacked that partner's in the even one, if they fit. That place is in the
 * partner's buffer, but the partner does not use it again until it has read them.
 */
#ifndef CS_SHARED_H
#define CS_SHARED_H

#include <stdatomic.h>

#include "layouts.h"
#include "system.h"

/* Some processors fetch cache lines of 64 bytes in pairs, and some have lines of 128. */
enum { CS_LINE = 128 };

/* A range of bytes in the node's file. */
typedef struct {
    int64_t offset, n_bytes;
} cs_extent;

/* `count` is written last, with release order, and makes the rest and the rows visible. */
typedef struct {
    _Alignas(CS_LINE) _Atomic int64_t count;
    uint64_t digest; /* of `layout`, or 0 for an opt-out */
    cs_extent buffer;
    /* Of the rows in `buffer`. If `start` is CS_NONE, they are where the receiver last packed. */
    int64_t start, room;
    cs_layout layout;
} cs_flag;

/* Another rank's buffer, which is mapped when a flag first names it. */
typedef struct {
    cs_extent extent;
    char *address;
} cs_mapping;

typedef struct {
    cs_flag *flags;        /* two, which start as zeros */
    uint64_t published[2]; /* by the sender: the layouts that the flags hold */
    cs_mapping *mapping;
    char *rows; /* of the latest exchange that had any */
    char *copy; /* where they are read to, if there is no address space to map them */
    /* The receiver may write `room` bytes at `rows`, in the exchange whose count is `free_in`. */
    int64_t room, free_in;
} cs_mailbox;

/* A rank's own buffer, whose halves are for even and odd exchanges. The host provides it. */
typedef struct {
    int file;
    cs_extent extent;
    char *address;
} cs_own_buffer;

/* What all of an object's mailboxes share. */
typedef struct {
    cs_mailbox *mailboxes;
    cs_own_buffer buffer;
    int64_t count; /* of exchanges begun */
} cs_node;

/* Where an outgoing message is packed. No incoming one may be awaited before it is published,
 * unless it has no `opposite`. */
char *cs_place_for(const cs_node *node, const cs_message *message);

/* With no layout, the message is an opt-out. */
void cs_publish(cs_node *node, const cs_message *message, const cs_layout *layout);

/* Whether the message has come. If so and it has no fault, its mailbox's `rows` has it. */
bool cs_await(cs_node *node, const cs_message *message, const cs_layout *layout, cs_comm *comm,
              cs_fault *fault);

void cs_unmap(const cs_system *system, cs_mapping *mapping);

#endif
