/* Finds a call's quick repeats among all of them, in memory that does not grow. */
#include "internal.h"

/* Bins 0 to 7 each hold one number of ticks. After those, 8 and 9 share a bin, as do 10 and 11. */
static int bin_of(int64_t ticks) {
    if (ticks < 8)
        return ticks > 0 ? ticks : 0;
    int n_dropped_bits = 61 - __builtin_clzll(ticks);
    int bin = 4 * n_dropped_bits + (ticks >> n_dropped_bits);
    return bin < REC_N_BINS ? bin : REC_N_BINS - 1;
}

static int64_t least_in(int bin) {
    return bin < 8 ? bin : (int64_t)(4 + bin % 4) << (bin / 4 - 1);
}

void rec_add_duration(rec_histogram *histogram, int64_t ticks) {
    uint32_t *count = &histogram->counts[bin_of(ticks)];
    *count += *count < UINT32_MAX;
}

/* Of n ranks, each comes last about once in n times, and then waits for nobody. So those are the
 * quickest nth of its repeats, and this is the middle one of them. */
int64_t rec_quick_ns(const rec_histogram *histogram, int n_ranks) {
    double n_quicker = 0;
    for (int bin = 0; bin < REC_N_BINS; bin++)
        n_quicker += histogram->counts[bin] / (2.0 * n_ranks);
    for (int bin = 0; bin < REC_N_BINS; bin++) {
        double count = histogram->counts[bin], width = least_in(bin + 1) - least_in(bin);
        if (count > n_quicker)
            return rec_duration_ns(least_in(bin) + width * n_quicker / count);
        n_quicker -= count;
    }
    return 0;
}
