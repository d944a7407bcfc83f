#include "headers.h"

#include <stdlib.h>
#include <string.h>

enum { SMALLEST_CLASS = 1024 };

/* Size class k is for messages of up to SMALLEST_CLASS << k bytes. An empty one has no tag. */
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

static void receive_into_spare(cs_pair *pair, int tag, int64_t n_bytes) {
    free(pair->spare);
    pair->spare = NULL;
    pair->posted_tag = CS_NONE;
    if (tag == CS_NONE)
        return;
    if ((pair->spare = malloc(room_for(tag, n_bytes) + 1)))
        cs_pair_post(pair, pair->spare, room_for(tag, n_bytes), tag);
    else
        pair->comm->error = CS_NO_MEMORY;
}

static void receive_header(cs_pair *pair) {
    pair->state = CS_AWAITING_HEADER;
    cs_irecv(pair->comm, &pair->theirs, sizeof(cs_header), pair->peer, pair->tags + CS_HEADER_TAG,
             &pair->header);
}

/* The receive of the rows is posted too, so that the other end can finish while this computes. */
void cs_expect_header(cs_pair *pair) {
    receive_header(pair);
    receive_into_spare(pair, class_tag(pair->expected->n_bytes), pair->expected->n_bytes);
}

static void send_header(cs_pair *pair, int tag, bool opts_out) {
    cs_header *header = &pair->ours;
    header->opts_out = opts_out;
    header->sent_ready = pair->has_ready;
    header->tag = tag;
    header->layout = pair->plan->layout;
    memcpy(header->text, pair->plan->text, CS_LAYOUT_TEXT);
    cs_isend(pair->comm, header, opts_out ? offsetof(cs_header, layout) : sizeof *header,
             pair->peer, pair->tags + CS_HEADER_TAG, &pair->sends);
}

void cs_send_with_header(cs_pair *pair, const char *rows, int64_t n_bytes, bool opts_out) {
    int tag = CS_NONE;
    if (!opts_out)
        tag = pair->slot == CS_NONE ? class_tag(n_bytes) : pair->slot;
    if (pair->state == CS_STEADY)
        receive_header(pair);
    send_header(pair, tag, opts_out);
    if (tag != CS_NONE)
        cs_pair_send_pieces(pair, rows, n_bytes, room_for(tag, n_bytes), tag);
}

/* No message can match these receives, so MPI ends them without the other end's help. */
static void withdraw(cs_pair *pair, cs_requests *receives) {
    cs_cancel_all(pair->comm, receives);
    cs_wait_briefly(pair->comm, receives);
}

/* Once their header is here, makes the posted receives match what they sent. */
static void follow_header(cs_pair *pair) {
    if (pair->state != CS_AWAITING_HEADER || !cs_test_all(pair->comm, &pair->header))
        return;
    const cs_header *theirs = &pair->theirs;
    pair->state = CS_AWAITING_ROWS;
    if (theirs->tag != pair->posted_tag) {
        withdraw(pair, &pair->rows);
        receive_into_spare(pair, theirs->tag, theirs->n_bytes);
    }
    if (pair->has_ready && !theirs->sent_ready)
        withdraw(pair, &pair->ready);
    if (theirs->sent_ready && !pair->has_ready)
        cs_irecv(pair->comm, pair, 0, pair->peer, pair->tags + CS_READY_TAG, &pair->ready);
}

bool cs_receive_with_header(cs_pair *pair, cs_fault *fault) {
    follow_header(pair);
    if (pair->state != CS_AWAITING_ROWS || !cs_test_all(pair->comm, &pair->rows) ||
        !cs_test_all(pair->comm, &pair->ready))
        return false;
    const cs_layout *ours = &pair->plan->layout, *theirs = &pair->theirs.layout;
    bool opts_out = pair->ours.opts_out || pair->theirs.opts_out;
    *fault = opts_out ? CS_OPTED_OUT : cs_compare(ours, theirs, pair->expected->dependence);
    if (*fault == CS_NO_FAULT) {
        if (pair->spare)
            memcpy(pair->target, pair->spare, pair->expected->n_bytes);
        if (!cs_assign_slot(&pair->slots, ours, theirs, pair->count))
            pair->comm->error = CS_NO_MEMORY;
    }
    free(pair->spare);
    pair->spare = NULL;
    pair->state = CS_IDLE;
    return true;
}

static bool is_on_another_tag(cs_pair *pair) {
    const cs_layout_list *theirs = &pair->slots.theirs;
    for (int i = 0; i < theirs->count; i++)
        if (theirs->entries[i].slot != pair->slot &&
            cs_iprobe(pair->comm, pair->peer, pair->tags + theirs->entries[i].slot))
            return true;
    return cs_iprobe(pair->comm, pair->peer, pair->tags + CS_HEADER_TAG);
}

void cs_inspect_pair(cs_pair *pair, bool has_unmatched) {
    if (pair->state == CS_STEADY && has_unmatched && is_on_another_tag(pair)) {
        receive_header(pair);
        if (pair->has_sent)
            send_header(pair, pair->slot, false);
    }
    follow_header(pair);
}
