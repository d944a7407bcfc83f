/* A hash table that grows, and from which keys can be removed. */
#include "internal.h"

#include <stdlib.h>

enum { FIRST_N_SLOTS = 1024 };

word rec_get(const rec_map *map, uint64_t key) {
    return map->n_keys ? rec_find(&map->index, key)->value : 0;
}

static bool grow(rec_map *map) {
    size_t n_old = map->index.slots ? map->index.mask + 1 : 0;
    size_t n_new = n_old ? 2 * n_old : FIRST_N_SLOTS;
    rec_index larger = {calloc(n_new, sizeof(rec_slot)), n_new - 1};
    if (!larger.slots)
        return false;
    for (const rec_slot *old = map->index.slots; n_old--; old++)
        if (old->value)
            rec_find(&larger, old->key)->value = old->value;
    free(map->index.slots);
    map->index = larger;
    return true;
}

bool rec_put(rec_map *map, uint64_t key, word value) {
    if (2 * map->n_keys >= map->index.mask && !grow(map))
        return false;
    rec_slot *slot = rec_find(&map->index, key);
    map->n_keys += !slot->value;
    slot->value = value;
    return true;
}

void rec_remove(rec_map *map, uint64_t key) {
    if (!rec_get(map, key))
        return;
    rec_slot *slots = map->index.slots, *slot = rec_find(&map->index, key);
    slot->value = 0;
    map->n_keys--;
    /* Entries that had to pass over this slot are entered again. */
    for (size_t at = slot - slots; slots[at = (at + 1) & map->index.mask].value;) {
        rec_slot moved = slots[at];
        slots[at].value = 0;
        rec_find(&map->index, moved.key)->value = moved.value;
    }
}
