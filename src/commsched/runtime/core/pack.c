#include "loops.h"

/* NULL if only the host can combine these values. */
static line_kernel kernel_of(const cs_move *move) {
    if (move->number >= CS_RARE)
        return NULL;
    const cs_kernels *of =
        &(move->number < CS_I64 ? cs_float_kernels : cs_integer_kernels)[move->number];
    switch ((cs_operation)move->operation) {
    case CS_REPLACE:
        return cs_copy;
    case CS_SUM:
        return of->sum;
    case CS_PROD:
        return of->prod;
    case CS_MIN:
        return of->min;
    case CS_MAX:
        return of->max;
    case CS_OR:
        return cs_or;
    case CS_AND:
        return cs_and;
    case CS_XOR:
        return cs_xor;
    case CS_ZERO:
        return cs_zero;
    }
    return NULL;
}

void cs_combine(int operation, int number, char *to, const char *from, int64_t n_bytes) {
    line_kernel combine = kernel_of(&(cs_move){.operation = operation, .number = number});
    combine(&(cs_line){.to = to, .from = from, .count = 1}, &(cs_run){0, 0, n_bytes}, 1, false);
}

typedef struct {
    const cs_plan *plan;
    const cs_move *move;
    const void *to_index, *from_index;
    const cs_run *runs;
    int64_t n_runs;
    line_kernel kernel;
    cs_combiner combine;
    void *context;
    int status;
} walk;

static void move_line(walk *w, const cs_line *line) {
    if (w->kernel) {
        w->kernel(line, w->runs, w->n_runs, w->move->exceeds_cache);
        return;
    }
    for (const cs_run *run = w->runs; run < w->runs + w->n_runs && !w->status; run++) {
        cs_line shifted = *line;
        shifted.to += run->to;
        shifted.from += run->from;
        w->status = w->combine(w->context, w->plan, w->move, &shifted, run->n_bytes);
    }
}

static void move_box(walk *w, char *to, const char *from, const cs_axis *axis, int64_t n_axes) {
    if (n_axes > 1) {
        for (int64_t i = 0; i < axis->count; i++) {
            if (w->move->exceeds_cache) {
                fetch(from + (i + 1) * axis->from_stride + w->runs->from, w->runs->n_bytes);
                fetch(to + (i + 1) * axis->to_stride + w->runs->to, w->runs->n_bytes);
            }
            move_box(w, to + i * axis->to_stride, from + i * axis->from_stride, axis + 1,
                     n_axes - 1);
        }
    } else if (w->move->index_bytes == sizeof(int32_t)) {
        move_line(w, &(cs_line){to, from, w->to_index, w->from_index, axis->count, axis->to_stride,
                                axis->from_stride});
    } else {
        /* Rows beyond 2^31 are too rare to have kernels of their own. */
        const int64_t *to_index = w->to_index, *from_index = w->from_index;
        for (int64_t i = 0; i < axis->count; i++)
            move_line(w, &(cs_line){to + axis->to_stride * (to_index ? to_index[i] : i),
                                    from + axis->from_stride * (from_index ? from_index[i] : i),
                                    NULL, NULL, 1, 0, 0});
    }
}

int cs_move_rows(const cs_plan *plan, const cs_move *move, char *to, const char *from,
                 cs_combiner combine, void *context) {
    walk w = {
        .plan = plan,
        .move = move,
        .to_index = move->to_index == CS_NONE ? NULL : plan->tables[move->to_index],
        .from_index = move->from_index == CS_NONE ? NULL : plan->tables[move->from_index],
        .kernel = kernel_of(move),
        .combine = combine,
        .context = context,
    };
    const cs_box *box = plan->tables[move->boxes];
    for (int64_t i = 0; i < move->n_boxes; i++) {
        const cs_axis *axes = (const cs_axis *)(box + 1);
        w.runs = (const cs_run *)plan->tables[move->runs] + box->first_run;
        w.n_runs = box->n_runs;
        move_box(&w, to + box->to, from + box->from, axes, move->n_axes);
        box = (const cs_box *)(axes + move->n_axes);
    }
    return w.status;
}
