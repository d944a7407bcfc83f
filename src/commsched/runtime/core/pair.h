/* One end of a pair that talks by MPI. Each use of it carries one message each way.
 *
 * MPI cannot recover from a truncated receive, so a receive must only match what fits it:
 * - Rows of a layout with a slot (layouts.h) go bare, on the slot's tag. That is the steady path,
 *   in pair.c. The receive can be posted early and into the field itself, and needs no check.
 * - Other rows go on the tag of their size class, into spare memory of that class's size.
 * - Unless both ends are on one slot, both send a header, which has the layout and says where the
 *   rows went. An end that finds the other's message on a tag it did not expect sends its header
 *   late. Each then takes the other's rows whole, so the pair stays usable. See headers.c.
 *
 * Neither end gets more than one use ahead, so the tags come in two sets, for even and odd uses.
 */
#ifndef CS_PAIR_H
#define CS_PAIR_H

#include "layouts.h"
#include "system.h"

enum {
    /* The slots come first. */
    CS_FIRST_CLASS_TAG = CS_SLOTS,
    CS_CLASSES = 33,
    CS_HEADER_TAG = CS_FIRST_CLASS_TAG + CS_CLASSES,
    CS_READY_TAG,
    CS_GAVE_UP_TAG,
    CS_TAG_SET,
    /* Two ranks may be one pair as partners, and another as the leaders of their nodes. */
    CS_TAGS_PER_PAIR = 2 * CS_TAG_SET,
    CS_TAGS_PER_OBJECT = 2 * CS_TAGS_PER_PAIR,
};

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
    int tags, slot, posted_tag;
    bool has_ready, has_sent;
    cs_requests ready, header, rows, sends;
    cs_header ours, theirs;
} cs_pair;

/* The steps of plan.h. Those that wait return whether the wait is over. */
void cs_pair_receive(cs_pair *pair, const cs_plan *plan, const cs_message *message, char *target);
bool cs_pair_await_ready(cs_pair *pair);
void cs_pair_send(cs_pair *pair, const char *rows, int64_t n_bytes, bool opts_out);
bool cs_pair_wait_receive(cs_pair *pair, cs_fault *fault);
bool cs_pair_wait_send(cs_pair *pair);

/* Posts receives for `room` bytes, or sends `n_bytes` to a receiver with that much room. */
void cs_pair_post(cs_pair *pair, char *target, int64_t room, int tag);
void cs_pair_send_pieces(cs_pair *pair, const char *rows, int64_t n_bytes, int64_t room, int tag);

void cs_pair_cancel(cs_pair *pair);
void cs_pair_free(cs_pair *pair);

/* In headers.c. */
void cs_expect_header(cs_pair *pair);
void cs_send_with_header(cs_pair *pair, const char *rows, int64_t n_bytes, bool opts_out);
bool cs_receive_with_header(cs_pair *pair, cs_fault *fault);

/* For a rank that has waited a while: helps the other end on, if the two are on unlike tags.
 * `has_unmatched` says that MPI holds some message for which no receive is posted. */
void cs_inspect_pair(cs_pair *pair, bool has_unmatched);

#endif
