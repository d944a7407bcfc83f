/* An MPI for many ranks in one process, which does all that the standard allows: it delays
 * messages, reorders those with unlike tags, and at random refuses to buffer a send. It aborts on
 * a truncated receive. A communicator's handle is its rank. */
#ifndef NETWORK_H
#define NETWORK_H

#include <stdio.h>
#include <stdlib.h>

#include "system.h"

#define REQUIRE(condition, ...)                                                                    \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, __VA_ARGS__);                                                          \
            fprintf(stderr, " (%s, line %d)\n", #condition, __LINE__);                             \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

uint64_t mixed(uint64_t value);

/* Fills in MPI's part of `system`, and forgets all messages. */
void start_network(cs_system *system, uint64_t seed);

/* Counts the messages that this thread posts from within these bytes, or into them. Returns the
 * count for those that it watched before. */
int watch_memory(const void *start, size_t n_bytes);

/* Moves one message a little further. */
void step_network(void);

/* Requests that are not freed, and messages that are not received. */
int count_unfinished(void);

#endif
