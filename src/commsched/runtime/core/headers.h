/* The uses of a pair that need a header: the first with a layout, an opt-out, and one in which the
 * two ends have different slots. See pair.h. */
#ifndef CS_HEADERS_H
#define CS_HEADERS_H

#include "posting.h"

void cs_expect_header(cs_pair *pair);
void cs_send_with_header(cs_pair *pair, const char *rows, int64_t n_bytes, bool opts_out);
bool cs_receive_with_header(cs_pair *pair, cs_fault *fault);

/* For a rank that has waited a while: helps the other end on, if the two are on unlike tags.
 * `has_unmatched` says that MPI holds some message for which no receive is posted. */
void cs_inspect_pair(cs_pair *pair, bool has_unmatched);

#endif
