/* A time loop that only exchanges. */
#include <commsched.h>

int time_loop(commsched_halo *halo, int n_calls, double *u, int n_rows, int n_values) {
    commsched_field field = {u, COMMSCHED_FLOAT64, n_rows, n_values};
    int status = COMMSCHED_OK;
    for (int call = 0; call < n_calls && !status; call++)
        status = commsched_forward(halo, 1, &field);
    return status;
}
