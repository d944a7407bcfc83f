/* A site is often in a wrapper that all of a program's exchanges share. Its callers tell more. */
#include "internal.h"

#include <execinfo.h>

/* The recorder's own frames and Fortran's bindings come before the program's. */
enum { MOST_FRAMES = 16 + REC_MOST_CALLERS, MOST_STACKS = 2048, MOST_PYTHON_CALLERS = 4 };

static rec_stack stacks[MOST_STACKS];
static int n_stacks;
REC_INDEX(numbers, MOST_STACKS);

static struct {
    uint64_t n_calls, next_sample;
} of_site[REC_MOST_SITES];

/* A million calls give about two hundred samples. Uneven gaps keep them from falling in step with
 * the program's loop. */
static bool is_time_for_sample(int site) {
    rec_lock();
    uint64_t n_calls = of_site[site].n_calls++;
    bool is_time = n_calls == of_site[site].next_sample;
    if (is_time)
        of_site[site].next_sample = n_calls + 1 + rec_mix(n_calls) % (1 + n_calls / 8);
    rec_unlock();
    return is_time;
}

static void add_caller(rec_stack *stack, int caller) {
    if (caller != REC_NO_SITE && stack->n_callers < REC_MOST_CALLERS)
        stack->callers[stack->n_callers++] = caller;
}

static void read_native_stack(rec_stack *stack, void *site_address) {
    void *frames[MOST_FRAMES];
    int n_frames = backtrace(frames, MOST_FRAMES), at = 0;
    while (at < n_frames && frames[at] != site_address)
        at++;
    while (++at < n_frames)
        add_caller(stack, rec_native_caller(frames[at]));
}

static const rec_stack *kept(const rec_stack *stack) {
    uint64_t key = stack->site;
    for (int up = 0; up < stack->n_callers; up++)
        key = rec_mix(key + 1) + stack->callers[up];
    rec_lock();
    rec_slot *slot = rec_find(&numbers, key);
    if (!slot->value && n_stacks < MOST_STACKS) {
        stacks[n_stacks] = *stack;
        slot->value = ++n_stacks;
    }
    stack = slot->value ? &stacks[slot->value - 1] : NULL;
    rec_unlock();
    return stack;
}

const rec_stack *rec_sample_stack(const rec_frame *frame, int site) {
    if (site == REC_NO_SITE || !is_time_for_sample(site))
        return NULL;
    rec_stack stack = {.site = site};
    if (rec_sites[site].is_python)
        for (int depth = 1; depth <= MOST_PYTHON_CALLERS; depth++)
            add_caller(&stack, rec_python_caller(depth));
    else
        read_native_stack(&stack, frame->caller);
    return kept(&stack);
}

int rec_count_on_stack(void *return_address) {
    enum { MOST_NESTED_FRAMES = 64 };
    void *frames[MOST_NESTED_FRAMES];
    int n_frames = backtrace(frames, MOST_NESTED_FRAMES), n_found = 0;
    for (int at = 0; at < n_frames; at++)
        n_found += frames[at] == return_address;
    return n_found;
}
