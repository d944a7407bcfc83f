/* A link's uses that are not steady: a layout's first, a void one, and one between unlike ends. */
#include <stdlib.h>
#include <string.h>

#include "link.h"

enum { SMALLEST_CLASS = 1024 };

static int class_tag(int64_t n_bytes) {
    int size_class = 0;
    while ((int64_t)SMALLEST_CLASS << size_class < n_bytes)
        size_class++;
    return n_bytes ? CS_FIRST_CLASS_TAG + size_class : CS_NONE;
}

static int64_t room_for(int tag, int64_t n_bytes) {
    return tag < CS_FIRST_CLASS_TAG ? n_bytes
                                    : (int64_t)SMALLEST_CLASS << (tag - CS_FIRST_CLASS_TAG);
}

static void receive_into_spare(cs_link *link, int tag, int64_t n_bytes) {
    free(link->spare);
    link->spare = NULL;
    link->posted_tag = CS_NONE;
    if (tag == CS_NONE)
        return;
    if ((link->spare = malloc(room_for(tag, n_bytes) + 1)))
        cs_link_post(link, link->spare, room_for(tag, n_bytes), tag);
    else
        link->comm->error = CS_NO_MEMORY;
}

static void receive_header(cs_link *link) {
    link->state = CS_AWAITING_HEADER;
    cs_irecv(link->comm, &link->theirs, sizeof(cs_header), link->peer, link->tags + CS_HEADER_TAG,
             &link->header);
}

/* The rows are posted for too, so that the other end can finish with no more calls from this. */
void cs_expect_header(cs_link *link) {
    receive_header(link);
    receive_into_spare(link, class_tag(link->expected->n_bytes), link->expected->n_bytes);
}

static void send_header(cs_link *link, int tag, bool is_void) {
    cs_header *header = &link->ours;
    header->is_void = is_void;
    header->sent_ready = link->has_ready;
    header->tag = tag;
    header->layout = link->plan->layout;
    memcpy(header->text, link->plan->text, CS_LAYOUT_TEXT);
    cs_isend(link->comm, header, is_void ? offsetof(cs_header, layout) : sizeof *header, link->peer,
             link->tags + CS_HEADER_TAG, &link->sends);
}

void cs_send_with_header(cs_link *link, const char *rows, int64_t n_bytes, bool is_void) {
    int tag = is_void ? CS_NONE : link->slot == CS_NONE ? class_tag(n_bytes) : link->slot;
    if (link->state == CS_STEADY)
        receive_header(link);
    send_header(link, tag, is_void);
    if (tag != CS_NONE)
        cs_link_send_pieces(link, rows, n_bytes, room_for(tag, n_bytes), tag);
}

/* Nothing can match these, so MPI ends them without the other end's help. */
static void withdraw(cs_link *link, cs_requests *receives) {
    cs_cancel_all(link->comm, receives);
    while (!cs_test_all(link->comm, receives) && !link->comm->error) {
    }
}

/* Once their header is here, makes the posted receives match what they sent. */
static void follow_header(cs_link *link) {
    if (link->state != CS_AWAITING_HEADER || !cs_test_all(link->comm, &link->header))
        return;
    const cs_header *theirs = &link->theirs;
    link->state = CS_AWAITING_ROWS;
    if (theirs->tag != link->posted_tag) {
        withdraw(link, &link->rows);
        receive_into_spare(link, theirs->tag, theirs->n_bytes);
    }
    if (link->has_ready && !theirs->sent_ready)
        withdraw(link, &link->ready);
    if (theirs->sent_ready && !link->has_ready)
        cs_irecv(link->comm, link, 0, link->peer, link->tags + CS_READY_TAG, &link->ready);
}

bool cs_receive_with_header(cs_link *link, cs_fault *fault) {
    follow_header(link);
    if (link->state != CS_AWAITING_ROWS || !cs_test_all(link->comm, &link->rows) ||
        !cs_test_all(link->comm, &link->ready))
        return false;
    const cs_layout *ours = &link->plan->layout, *theirs = &link->theirs.layout;
    bool is_void = link->ours.is_void || link->theirs.is_void;
    *fault = is_void ? CS_VOID : cs_compare(ours, theirs, link->expected->dependence);
    if (*fault == CS_SOUND) {
        if (link->spare)
            memcpy(link->target, link->spare, link->expected->n_bytes);
        if (!cs_learn(&link->slots, ours, theirs, link->count))
            link->comm->error = CS_NO_MEMORY;
    }
    free(link->spare);
    link->spare = NULL;
    link->state = CS_IDLE;
    return true;
}

static bool is_on_another_tag(cs_link *link) {
    const cs_known *theirs = &link->slots.theirs;
    for (int i = 0; i < theirs->count; i++)
        if (theirs->members[i].slot != link->slot &&
            cs_iprobe(link->comm, link->peer, link->tags + theirs->members[i].slot))
            return true;
    return cs_iprobe(link->comm, link->peer, link->tags + CS_HEADER_TAG);
}

void cs_inspect_link(cs_link *link, bool may_have_strays) {
    if (link->state == CS_STEADY && may_have_strays && is_on_another_tag(link)) {
        receive_header(link);
        if (link->has_sent)
            send_header(link, link->slot, false);
    }
    follow_header(link);
}
