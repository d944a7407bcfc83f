#include "pair.h"

#include <stdlib.h>

#include "headers.h"

void cs_pair_receive(cs_pair *pair, const cs_plan *plan, const cs_message *message, char *target) {
    pair->plan = plan;
    pair->expected = message;
    pair->target = target;
    pair->tags = pair->first_tag + (++pair->count & 1) * CS_TAG_SET;
    pair->slot = message->opts_out ? CS_NONE : cs_slot_of(&pair->slots.ours, plan->layout.digest);
    pair->has_ready = message->has_ready && pair->slot != CS_NONE;
    pair->has_sent = false;
    if (pair->slot == CS_NONE) {
        cs_expect_header(pair);
        return;
    }
    pair->state = CS_STEADY;
    cs_pair_post(pair, target, message->n_bytes, pair->slot);
    if (pair->has_ready) {
        cs_irecv(pair->comm, pair, 0, pair->peer, pair->tags + CS_READY_TAG, &pair->ready);
        cs_isend(pair->comm, pair, 0, pair->peer, pair->tags + CS_READY_TAG, &pair->sends);
    }
}

bool cs_pair_await_ready(cs_pair *pair) {
    return pair->state != CS_STEADY || cs_test_all(pair->comm, &pair->ready);
}

void cs_pair_send(cs_pair *pair, const char *rows, int64_t n_bytes, bool opts_out) {
    pair->ours.n_bytes = n_bytes;
    if (pair->state == CS_STEADY && !opts_out)
        cs_pair_send_pieces(pair, rows, n_bytes, n_bytes, pair->slot);
    else
        cs_send_with_header(pair, rows, n_bytes, opts_out);
    pair->has_sent = true;
}

bool cs_pair_wait_receive(cs_pair *pair, cs_fault *fault) {
    if (pair->state != CS_STEADY)
        return cs_receive_with_header(pair, fault);
    if (!cs_test_all(pair->comm, &pair->rows) || !cs_test_all(pair->comm, &pair->ready))
        return false;
    pair->state = CS_IDLE;
    *fault = CS_NO_FAULT;
    return true;
}

bool cs_pair_wait_send(cs_pair *pair) {
    return cs_test_all(pair->comm, &pair->sends);
}

void cs_pair_cancel(cs_pair *pair) {
    cs_requests *receives[] = {&pair->ready, &pair->header, &pair->rows};
    for (int i = 0; i < 3; i++) {
        cs_cancel_all(pair->comm, receives[i]);
        cs_test_all(pair->comm, receives[i]);
    }
}

void cs_pair_free(cs_pair *pair) {
    free(pair->ready.items);
    free(pair->header.items);
    free(pair->rows.items);
    free(pair->sends.items);
    free(pair->spare);
    cs_free_slots(&pair->slots);
}
