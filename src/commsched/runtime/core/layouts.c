#include "layouts.h"

#include <stdlib.h>

/* One row may be a flattening of the other, which only clears bits. */
static bool fits(const cs_layout *ours, const cs_layout *theirs) {
    bool does = ours->contents == theirs->contents && ours->reverse == theirs->reverse &&
                ours->role == theirs->role;
    for (int i = 0; i < CS_SHAPED_FIELDS; i++) {
        uint64_t common = ours->shapes[i] & theirs->shapes[i];
        does &= common == ours->shapes[i] || common == theirs->shapes[i];
    }
    return does;
}

cs_fault cs_compare(const cs_layout *ours, const cs_layout *theirs, cs_dependence dependence) {
    if (ours->digest == theirs->digest)
        return CS_NO_FAULT;
    if (ours->role != theirs->role)
        return CS_WRONG_ROLE;
    if (ours->reverse != theirs->reverse)
        return CS_WRONG_DIRECTION;
    return dependence != CS_MERGED && fits(ours, theirs) ? CS_NO_FAULT : CS_WRONG_LAYOUT;
}

static bool fits_all(const cs_layout *layout, const cs_layout_list *known, int slot) {
    for (int i = 0; i < known->count; i++)
        if (known->entries[i].slot == slot && !fits(layout, &known->layouts[i]))
            return false;
    return true;
}

/* Drops the layout `digest`, and all those in `slot`. */
static void drop(cs_layout_list *known, uint64_t digest, int slot) {
    for (int i = known->count - 1; i >= 0; i--)
        if (known->entries[i].digest == digest || known->entries[i].slot == slot) {
            known->entries[i] = known->entries[--known->count];
            known->layouts[i] = known->layouts[known->count];
        }
}

static bool add(cs_layout_list *known, const cs_layout *layout, int slot) {
    drop(known, layout->digest, CS_NONE);
    if (known->count == known->capacity) {
        int capacity = 2 * known->capacity + 2;
        cs_slot_entry *entries = realloc(known->entries, capacity * sizeof *entries);
        known->entries = entries ? entries : known->entries;
        cs_layout *layouts = realloc(known->layouts, capacity * sizeof *layouts);
        known->layouts = layouts ? layouts : known->layouts;
        if (!entries || !layouts)
            return false;
        known->capacity = capacity;
    }
    known->entries[known->count] = (cs_slot_entry){layout->digest, slot};
    known->layouts[known->count++] = *layout;
    return true;
}

/* A slot that is not in use. If all are, one is emptied. */
static int empty_slot(cs_slots *slots, uint64_t count) {
    bool is_used[CS_SLOTS] = {false};
    for (int i = 0; i < slots->ours.count; i++)
        is_used[slots->ours.entries[i].slot] = true;
    for (int i = 0; i < slots->theirs.count; i++)
        is_used[slots->theirs.entries[i].slot] = true;
    for (int slot = 0; slot < CS_SLOTS; slot++)
        if (!is_used[slot])
            return slot;
    /* A hash picks it. If the oldest went, a loop with one layout more than there are slots would
     * miss every time. */
    int slot = (count * 0x9E3779B97F4A7C15u >> 40) % CS_SLOTS;
    drop(&slots->ours, 0, slot);
    drop(&slots->theirs, 0, slot);
    return slot;
}

bool cs_assign_slot(cs_slots *slots, const cs_layout *ours, const cs_layout *theirs,
                    uint64_t count) {
    int held[] = {cs_slot_of(&slots->ours, ours->digest),
                  cs_slot_of(&slots->theirs, theirs->digest)};
    int slot = CS_NONE;
    /* Either layout may have a slot already. If both would do, each end takes the higher. */
    for (int i = 0; i < 2; i++)
        if (held[i] > slot && fits_all(ours, &slots->theirs, held[i]) &&
            fits_all(theirs, &slots->ours, held[i]))
            slot = held[i];
    if (slot == CS_NONE)
        slot = empty_slot(slots, count);
    return add(&slots->ours, ours, slot) && add(&slots->theirs, theirs, slot);
}

void cs_free_slots(cs_slots *slots) {
    free(slots->ours.entries);
    free(slots->ours.layouts);
    free(slots->theirs.entries);
    free(slots->theirs.layouts);
}
