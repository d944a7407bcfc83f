/* One end of a pair of ranks that talk by MPI. In each use, one message goes each way.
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

#include "posting.h"

/* The steps of plan.h. Those that wait return whether the wait is over. */
void cs_pair_receive(cs_pair *pair, const cs_plan *plan, const cs_message *message, char *target);
bool cs_pair_await_ready(cs_pair *pair);
void cs_pair_send(cs_pair *pair, const char *rows, int64_t n_bytes, bool opts_out);
bool cs_pair_wait_receive(cs_pair *pair, cs_fault *fault);
bool cs_pair_wait_send(cs_pair *pair);

void cs_pair_cancel(cs_pair *pair);
void cs_pair_free(cs_pair *pair);

#endif
