/* Prints the nap of a wait on a made-up clock, or 0 if it yields.
 *
 *     naps WAITED COMPUTED...       with the seconds computed before each call, the latest last
 */
#include "naps.h"

#include <stdio.h>
#include <stdlib.h>

static double used, slept;

static double processor_seconds(void) {
    return used;
}

static void note_sleep(double seconds) {
    slept += seconds;
}

int main(int n_arguments, char **arguments) {
    cs_system system = {.processor_seconds = processor_seconds, .sleep = note_sleep};
    cs_computing computing = {0, 0};
    for (int i = 2; i < n_arguments; i++) {
        cs_note_call_ends(&computing, &system);
        used += atof(arguments[i]);
        cs_note_call_begins(&computing, &system);
        /* Polling uses the processor too, but is no computing. */
        used += 1;
    }
    cs_leave_core(&computing, &system, atof(arguments[1]));
    printf("%.9f\n", slept);
    return 0;
}
