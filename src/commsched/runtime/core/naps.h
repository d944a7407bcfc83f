/* How a rank that shares a core leaves it to those that compute.
 *
 * To yield is not enough: Linux gives a rank that keeps yielding its fair share of the core all the
 * same. To sleep is slow where all ranks are waiting, since each must be woken. So a rank sleeps
 * only if it has itself been computing, as the ranks that it waits for then probably still are.
 */
#ifndef CS_NAPS_H
#define CS_NAPS_H

#include <stdatomic.h>

#include "system.h"

/* Processor seconds. Threads may race for them, which can only change the length of a nap. */
typedef struct {
    _Atomic double latest_call_ended, between_calls;
} cs_computing;

void cs_note_call_begins(cs_computing *computing, const cs_system *system);
/* Set-up's waits count as calls too. */
void cs_note_call_ends(cs_computing *computing, const cs_system *system);

/* Yields or sleeps, in a wait that has lasted `waited` seconds by the clock. */
void cs_leave_core(const cs_computing *computing, const cs_system *system, double waited);

#endif
