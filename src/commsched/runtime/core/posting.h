/* A pair's state and tags, and how its messages are posted to MPI: in pieces. See pair.h. */
#ifndef CS_POSTING_H
#define CS_POSTING_H

#include "layouts.h"
#include "system.h"

enum {
    /* Tags, counted from the start of a set. Those below CS_SLOTS are the slots. */
    CS_FIRST_CLASS_TAG = CS_SLOTS,
    CS_CLASSES = 33,
    CS_HEADER_TAG = CS_FIRST_CLASS_TAG + CS_CLASSES,
    CS_READY_TAG,
    CS_GAVE_UP_TAG,
    CS_TAG_SET,
    /* Two ranks may be one pair as partners, and another as the leaders of their nodes. */
    CS_TAGS_PER_PAIR = 2 * CS_TAG_SET,
    CS_TAGS_PER_OBJECT = 2 * CS_TAGS_PER_PAIR,
    /* Only the first set's CS_GAVE_UP_TAG carries notices, so the second set's is free. */
    CS_REDUCTION_TAG = CS_TAG_SET + CS_GAVE_UP_TAG,
};

static inline int64_t cs_least(int64_t first, int64_t second) {
    return first < second ? first : second;
}

typedef struct {
    int64_t opts_out, sent_ready;
    int64_t tag, n_bytes; /* of the rows; the tag is CS_NONE if none were sent */
    cs_layout layout;
    char text[CS_LAYOUT_TEXT];
} cs_header;

typedef enum { CS_IDLE, CS_STEADY, CS_AWAITING_HEADER, CS_AWAITING_ROWS } cs_pair_state;

typedef struct {
    cs_comm *comm;
    int peer, first_tag;
    int64_t longest_piece; /* MPI 3.1 counts are ints, so longer messages go in pieces */
    uint64_t count;        /* of its uses */
    cs_slots slots;
    /* This use. */
    cs_pair_state state;
    const cs_plan *plan;
    const cs_message *expected;
    char *target, *spare;
    int tags; /* the first of this use's set, from which the next two count */
    int slot, posted_tag;
    bool has_ready, has_sent;
    cs_requests ready, header, rows, sends;
    cs_header ours, theirs;
} cs_pair;

/* Posts receives for `room` bytes, or sends `n_bytes` to a receiver with that much room. */
void cs_pair_post(cs_pair *pair, char *target, int64_t room, int tag);
void cs_pair_send_pieces(cs_pair *pair, const char *rows, int64_t n_bytes, int64_t room, int tag);

#endif
