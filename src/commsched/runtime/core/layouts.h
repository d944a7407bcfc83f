/* Which layouts fit each other, and the tags that a pair of ranks has given to theirs.
 *
 * A slot is a tag on which rows go with no header. Each of one end's layouts in a slot fits each
 * of the other end's, so a receive on that tag can only match rows of its own size and kind.
 * Both ends of a pair hold the same slots, since both learn from the same two headers.
 */
#ifndef CS_LAYOUTS_H
#define CS_LAYOUTS_H

#include <stdbool.h>

#include "plan.h"

/* The model test has fewer, so that it runs out. */
#ifndef CS_SLOTS
#define CS_SLOTS 92
#endif

typedef enum {
    CS_NO_FAULT,
    CS_OPTED_OUT,
    CS_WRONG_LAYOUT,
    CS_WRONG_DIRECTION,
    CS_WRONG_ROLE
} cs_fault;

typedef struct {
    uint64_t digest;
    int slot;
} cs_slot_entry;

/* One end's layouts. `entries[i]` is for `layouts[i]`, and is apart so that a search is short. */
typedef struct {
    cs_slot_entry *entries;
    cs_layout *layouts;
    int count, capacity;
} cs_layout_list;

typedef struct {
    cs_layout_list ours, theirs;
} cs_slots;

cs_fault cs_compare(const cs_layout *ours, const cs_layout *theirs, cs_dependence dependence);

/* CS_NONE if it has none. */
static inline int cs_slot_of(const cs_layout_list *known, uint64_t digest) {
    for (int i = 0; i < known->count; i++)
        if (known->entries[i].digest == digest)
            return known->entries[i].slot;
    return CS_NONE;
}

/* Puts two layouts that fit in one slot. `count` is a number that both ends share, and picks the
 * slot to empty if all are in use. Returns false if there is no memory. */
bool cs_assign_slot(cs_slots *slots, const cs_layout *ours, const cs_layout *theirs,
                    uint64_t count);

void cs_free_slots(cs_slots *slots);

#endif
