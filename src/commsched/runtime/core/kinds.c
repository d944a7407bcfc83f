#include "kinds.h"

#include <stdlib.h>
#include <string.h>

enum { CALL_WORDS = 6, ARRAY_WORDS = 5 };

static uint64_t mix(uint64_t hash, uint64_t word) {
    hash = (hash ^ word) * 0x9E3779B97F4A7C15u;
    return hash ^ hash >> 29;
}

typedef struct {
    intptr_t low, high;
} span;

static span span_of(const cs_array *array) {
    span bytes = {(intptr_t)array->data, (intptr_t)array->data + array->item_size};
    for (int64_t axis = 0; axis < array->n_axes; axis++) {
        int64_t reach = (array->shape[axis] ? array->shape[axis] - 1 : 0) * array->strides[axis];
        if (reach < 0)
            bytes.low += reach;
        else
            bytes.high += reach;
    }
    return bytes;
}

/* A hash of the arrays whose spans meet, and of just how they do. */
static uint64_t overlaps_of(const cs_call *call, span *spans) {
    uint64_t hash = 0;
    for (int64_t j = 0; j < call->n_arrays; j++) {
        spans[j] = span_of(&call->arrays[j]);
        for (int64_t i = 0; i < j; i++)
            if (spans[i].low < spans[j].high && spans[j].low < spans[i].high) {
                hash = mix(mix(hash, j * call->n_arrays + i), spans[j].low - spans[i].low);
                hash = mix(mix(hash, spans[i].high - spans[i].low), spans[j].high - spans[j].low);
            }
    }
    return hash;
}

/* The host warns of these, so they are noted in a kind. */
enum { UNLIKE_FIRST_LENGTH = 1, MAY_BE_FLATTENED = 2 };

/* Rows beyond the halo's are never touched, so all longer arrays are alike, but for warnings. */
static void describe(const cs_kinds *kinds, const cs_call *call, int64_t *word) {
    int64_t first_length = 0;
    for (int64_t i = 0; i < call->n_arrays; i++) {
        const cs_array *array = &call->arrays[i];
        int64_t row_axis = array->axis < 0 ? array->axis + array->n_axes : array->axis;
        int64_t *notes = word++;
        *notes = 0;
        *word++ = array->dtype;
        *word++ = array->is_read_only;
        *word++ = array->n_axes;
        *word++ = array->axis;
        for (int64_t axis = 0; axis < array->n_axes; axis++) {
            int64_t length = array->shape[axis];
            if (axis == row_axis && kinds->n_rows != CS_NONE) {
                if (i == 0 || i == call->n_read)
                    first_length = length;
                *notes = length != first_length ? UNLIKE_FIRST_LENGTH : 0;
                if (length > kinds->n_rows) {
                    if (kinds->n_flat_rows && length % kinds->n_flat_rows == 0)
                        *notes |= MAY_BE_FLATTENED;
                    length = kinds->n_rows + 1;
                }
            }
            *word++ = length;
            *word++ = array->strides[axis];
        }
    }
}

int cs_find_kind(cs_kinds *kinds, const cs_call *call, bool is_begun) {
    cs_kind *sought = &kinds->sought;
    int64_t n_words = CALL_WORDS;
    for (int64_t i = 0; i < call->n_arrays; i++)
        n_words += ARRAY_WORDS + 2 * call->arrays[i].n_axes;
    /* After the words, overlaps_of needs room for each array's span, which is two words. */
    int64_t n_needed = n_words + 2 * call->n_arrays;
    if (n_needed > kinds->capacity) {
        int64_t *words = realloc(sought->words, n_needed * sizeof *words);
        if (!words)
            return CS_NO_MEMORY_FOR_KIND;
        sought->words = words;
        kinds->capacity = n_needed;
    }
    int64_t *word = sought->words;
    *word++ = call->n_read;
    *word++ = call->operation;
    *word++ = call->role;
    *word++ = call->is_borrowed;
    *word++ = is_begun;
    *word++ =
        call->n_arrays > 1 ? (int64_t)overlaps_of(call, (span *)(sought->words + n_words)) : 0;
    describe(kinds, call, word);
    sought->n_words = n_words;
    sought->hash = 0;
    for (int64_t i = 0; i < n_words; i++)
        sought->hash = 31 * sought->hash + sought->words[i];

    /* A loop meets its kinds in the order in which they were added, so start at the latest. */
    for (int i = 0, at = kinds->latest; i < kinds->count; i++) {
        const cs_kind *kind = &kinds->kinds[at];
        if (kind->hash == sought->hash && kind->n_words == n_words &&
            !memcmp(kind->words, sought->words, n_words * sizeof *word))
            return kinds->latest = at;
        at = at + 1 == kinds->count ? 0 : at + 1;
    }
    return CS_NONE;
}

int cs_next_kind(const cs_kinds *kinds) {
    /* A hash picks the one to replace. If the oldest went, a loop with one kind more than is kept
     * would miss every time. */
    return kinds->count < CS_MOST_KINDS
               ? kinds->count
               : (int)(mix(kinds->sought.hash, kinds->latest) % CS_MOST_KINDS);
}

bool cs_add_kind(cs_kinds *kinds, const cs_plan *plan) {
    int at = cs_next_kind(kinds);
    if (at < kinds->count) {
        free(kinds->kinds[at].words);
    } else {
        cs_kind *more = realloc(kinds->kinds, (at + 1) * sizeof *more);
        if (!more)
            return false;
        kinds->kinds = more;
        kinds->count++;
    }
    kinds->kinds[at] = kinds->sought;
    kinds->kinds[at].plan = plan;
    kinds->sought.words = NULL;
    kinds->capacity = 0;
    kinds->latest = at;
    return true;
}

void cs_free_kinds(cs_kinds *kinds) {
    for (int i = 0; i < kinds->count; i++)
        free(kinds->kinds[i].words);
    free(kinds->kinds);
    free(kinds->sought.words);
    *kinds = (cs_kinds){0};
}
