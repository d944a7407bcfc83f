#include "link.h"

#include <stdlib.h>

static int64_t least(int64_t first, int64_t second) {
    return first < second ? first : second;
}

void cs_link_post(cs_link *link, char *target, int64_t room, int tag) {
    int64_t at = 0;
    do {
        cs_irecv(link->comm, target + at, least(link->longest_piece, room - at), link->peer,
                 link->tags + tag, &link->rows);
    } while ((at += link->longest_piece) < room);
    link->posted_tag = tag;
}

void cs_link_send_pieces(cs_link *link, const char *rows, int64_t n_bytes, int64_t room, int tag) {
    int64_t at = 0;
    do {
        int64_t start = least(at, n_bytes);
        cs_isend(link->comm, rows + start, least(link->longest_piece, n_bytes - start), link->peer,
                 link->tags + tag, &link->sends);
    } while ((at += link->longest_piece) < room);
}

void cs_link_receive(cs_link *link, const cs_plan *plan, const cs_message *message, char *target) {
    link->plan = plan;
    link->expected = message;
    link->target = target;
    link->tags = link->first_tag + (++link->count & 1) * CS_TAG_SET;
    link->slot = message->is_void ? CS_NONE : cs_slot_of(&link->slots.ours, plan->layout.digest);
    link->has_ready = message->has_ready && link->slot != CS_NONE;
    link->has_sent = false;
    if (link->slot == CS_NONE) {
        cs_expect_header(link);
        return;
    }
    link->state = CS_STEADY;
    cs_link_post(link, target, message->n_bytes, link->slot);
    if (link->has_ready) {
        cs_irecv(link->comm, link, 0, link->peer, link->tags + CS_READY_TAG, &link->ready);
        cs_isend(link->comm, link, 0, link->peer, link->tags + CS_READY_TAG, &link->sends);
    }
}

bool cs_link_await_ready(cs_link *link) {
    return link->state != CS_STEADY || cs_test_all(link->comm, &link->ready);
}

void cs_link_send(cs_link *link, const char *rows, int64_t n_bytes, bool is_void) {
    link->ours.n_bytes = n_bytes;
    if (link->state == CS_STEADY && !is_void)
        cs_link_send_pieces(link, rows, n_bytes, n_bytes, link->slot);
    else
        cs_send_with_header(link, rows, n_bytes, is_void);
    link->has_sent = true;
}

bool cs_link_wait_receive(cs_link *link, cs_fault *fault) {
    if (link->state != CS_STEADY)
        return cs_receive_with_header(link, fault);
    if (!cs_test_all(link->comm, &link->rows) || !cs_test_all(link->comm, &link->ready))
        return false;
    link->state = CS_IDLE;
    *fault = CS_SOUND;
    return true;
}

bool cs_link_wait_send(cs_link *link) {
    return cs_test_all(link->comm, &link->sends);
}

void cs_link_cancel(cs_link *link) {
    cs_requests *receives[] = {&link->ready, &link->header, &link->rows};
    for (int i = 0; i < 3; i++) {
        cs_cancel_all(link->comm, receives[i]);
        cs_test_all(link->comm, receives[i]);
    }
}

void cs_link_free(cs_link *link) {
    free(link->ready.items);
    free(link->header.items);
    free(link->rows.items);
    free(link->sends.items);
    free(link->spare);
    cs_free_slots(&link->slots);
}
