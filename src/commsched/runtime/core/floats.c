#include "loops.h"

/* NaN wins, as in numpy. */
#define FLOAT(name, T)                                                                             \
    COMBINE(TUNED, sum_##name, T, own + other)                                                     \
    COMBINE(PLAIN, prod_##name, T, own *other)                                                     \
    COMBINE(PLAIN, min_##name, T, other != other || other < own ? other : own)                     \
    COMBINE(PLAIN, max_##name, T, other != other || other > own ? other : own)

FLOAT(f64, double)
FLOAT(f32, float)

const cs_kernels cs_float_kernels[] = {[CS_F64] = KERNELS(f64, f64), [CS_F32] = KERNELS(f32, f32)};
