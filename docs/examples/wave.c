/* The wave equation on a periodic grid, by leapfrog. wave_driver.py builds this and calls it. */
#include <commsched.h>
#include <stdio.h>
#include <stdlib.h>

int run(commsched_halo *halo, double *u, int nx, int ny, int n_steps) {
    int row = nx + 2, status = COMMSCHED_OK;
    commsched_field field = {u, COMMSCHED_FLOAT64, row * (ny + 2), 1};
    double *speed = calloc(field.n_rows, sizeof *speed);
    if (!speed)
        return COMMSCHED_OUT_OF_MEMORY;
    for (int step = 0; step < n_steps; step++) {
        if ((status = commsched_forward(halo, 1, &field))) {
            puts(commsched_error(halo));
            break;
        }
        for (int y = 1; y <= ny; y++)
            for (int at = y * row + 1; at <= y * row + nx; at++)
                speed[at] += 0.25 * (u[at - 1] + u[at + 1] + u[at - row] + u[at + row] - 4 * u[at]);
        for (int at = 0; at < field.n_rows; at++)
            u[at] += speed[at];
    }
    free(speed);
    return status;
}
