#include "naps.h"

#include <sched.h>

/* In seconds. Linux adds about 50 microseconds to any sleep, so a shorter nap is not worth taking.
 * A longer one would make time-outs late. */
static const double SHORTEST_NAP = 1e-4, LONGEST_NAP = 2e-3;
/* A nap may outlast its wait, so it is at most these shares of the wait and of the computing. */
static const double SHARE_OF_WAIT = 0.25, SHARE_OF_COMPUTING = 0.5;
/* Calls often come in twos and threes, so each leaves this share of its computing to the next. */
static const double SHARE_LEFT = 0.125;

static double smaller(double first, double second) {
    return first < second ? first : second;
}

void cs_note_call_begins(cs_computing *computing, const cs_system *system) {
    double since_latest = system->processor_seconds() - computing->latest_call_ended;
    computing->between_calls = since_latest + SHARE_LEFT * computing->between_calls;
}

void cs_note_call_ends(cs_computing *computing, const cs_system *system) {
    computing->latest_call_ended = system->processor_seconds();
}

void cs_leave_core(const cs_computing *computing, const cs_system *system, double waited) {
    double nap = smaller(SHARE_OF_WAIT * waited, SHARE_OF_COMPUTING * computing->between_calls);
    if (nap < SHORTEST_NAP)
        sched_yield();
    else
        system->sleep(smaller(nap, LONGEST_NAP));
}
