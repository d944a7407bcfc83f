#include "loops.h"

/* Signed overflow is undefined, so all integers add and multiply as unsigned ones, which wrap. */
#define WHOLE(SUM_EFFORT, bits)                                                                    \
    COMBINE(SUM_EFFORT, sum_##bits, uint##bits##_t, own + other)                                   \
    COMBINE(PLAIN, prod_##bits, uint##bits##_t, (uint64_t)own *other)                              \
    COMBINE(PLAIN, min_i##bits, int##bits##_t, other < own ? other : own)                          \
    COMBINE(PLAIN, max_i##bits, int##bits##_t, other > own ? other : own)                          \
    COMBINE(PLAIN, min_u##bits, uint##bits##_t, other < own ? other : own)                         \
    COMBINE(PLAIN, max_u##bits, uint##bits##_t, other > own ? other : own)

WHOLE(TUNED, 64)
WHOLE(TUNED, 32)
WHOLE(PLAIN, 16)
WHOLE(PLAIN, 8)

const cs_kernels cs_integer_kernels[] = {
    [CS_I64] = KERNELS(64, i64), [CS_U64] = KERNELS(64, u64), [CS_I32] = KERNELS(32, i32),
    [CS_U32] = KERNELS(32, u32), [CS_I16] = KERNELS(16, i16), [CS_U16] = KERNELS(16, u16),
    [CS_I8] = KERNELS(8, i8),    [CS_U8] = KERNELS(8, u8),
};
