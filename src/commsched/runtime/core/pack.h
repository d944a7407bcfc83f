/* Copies and combines rows, between fields and messages. O(bytes), with no allocation.
 *
 * The places that a move reads are apart from those that it writes. No address need be aligned.
 * Writes to one place come in the order of the boxes, and within a box in the order of its index.
 */
#ifndef CS_PACK_H
#define CS_PACK_H

#include "plan.h"

/* The last axis of a box. The indices may be NULL. */
typedef struct {
    char *to;
    const char *from;
    const int32_t *to_index, *from_index;
    int64_t count, to_stride, from_stride;
} cs_line;

/* The host's kernel, for `n_bytes` at each place of `line`. It returns 0, or a status. */
typedef int (*cs_combiner)(void *context, const cs_plan *plan, const cs_move *move,
                           const cs_line *line, int64_t n_bytes);

/* Combines values that lie end to end. `number` is below CS_RARE. */
void cs_combine(int operation, int number, char *to, const char *from, int64_t n_bytes);

/* Returns 0, or the status with which `combine` failed. */
int cs_move_rows(const cs_plan *plan, const cs_move *move, char *to, const char *from,
                 cs_combiner combine, void *context);

#endif
