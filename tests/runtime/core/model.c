/* Runs the real core on the real planner's plans, for all ranks of a job in one process.
 *
 *     model interleaved|threads|steady-threads N_SEEDS JOB...
 *
 * Each rank has several objects in flight at once. Their layouts change, some ranks pass unlike
 * ones, some have no shared memory, and in some runs one stops or gives up. Every result is checked
 * against sums made here from the pattern alone. An allreduce blocks, so only threads make those.
 */
#include <sched.h>
#include <string.h>

#include "commsched.h"
#include "job.h"
#include "network.h"
#include "reduce.h"

enum { N_ROUNDS = 10, FILE_BYTES = 1 << 23, MOST_TURNS = 2000000 };
typedef enum { NO_TROUBLE, ONE_STOPS, ONE_GIVES_UP } trouble;

/* A kind is a shape, twice over for the two directions. */
static const int64_t SHAPES[N_SHAPES][2] = {{1, 1}, {2, 1}, {6, 1}, {2, 3}, {3, 2}, {40, 1}};

typedef struct {
    atomic_int n_holders;
    int64_t values[];
} field;

/* One rank's side of one object. */
typedef struct {
    int rank, object, round;
    cs_halo *halo;
    field *field;
    int64_t scratch_bytes, most_shared_bytes;
} party;

static struct {
    const job *job;
    uint64_t seed;
    bool is_steady;
    trouble trouble;
    cs_process processes[MOST_RANKS];
    party parties[MOST_RANKS][N_OBJECTS];
    double now;
    atomic_long n_allocated;
} run;

static _Alignas(CS_LINE) char node_file[FILE_BYTES];
static atomic_long n_exchanges, n_mismatches, n_recoveries, n_without_room, n_time_outs, n_notices;
static atomic_long n_allreduces;
/* With no order of their own, which would hide races. */
#define ADD(counter, amount) atomic_fetch_add_explicit(&counter, amount, memory_order_relaxed)

static int pick(int n, int first, int second, int third) {
    return mixed(mixed(mixed(mixed(run.seed) + first) + second) + third) % n;
}

/* Mostly one of two kinds, so that a steady state is reached and then disturbed. */
static int kind_of(int rank, int object, int round) {
    /* Some objects see only the three shapes of six values, of which two do not fit each other. */
    if (!run.is_steady && !pick(8, -12, object, 0))
        return 2 * (2 + pick(3, rank, object, 200 + round));
    if (!run.is_steady && !pick(12, rank, object, 100 + round))
        return pick(N_KINDS, rank, object, 200 + round);
    return pick(N_KINDS, -1, object, pick(4, -2, object, round) ? round % 2 : round);
}

static int64_t width_of(int kind) {
    return SHAPES[kind / 2][0] * SHAPES[kind / 2][1];
}

static bool shapes_fit(int first, int second) {
    bool is_flat = SHAPES[first / 2][1] == 1 || SHAPES[second / 2][1] == 1;
    return first / 2 == second / 2 || (width_of(first) == width_of(second) && is_flat);
}

static int64_t value_at(const party *p, int rank, int64_t place) {
    return pick(1000000, rank, p->object + N_OBJECTS * p->round, 1000 + place);
}

/* Applies all that should have come from `other`, and says whether it should be an error. */
static bool expect(const party *p, int other, int64_t *values) {
    int kind = kind_of(p->rank, p->object, p->round), theirs = kind_of(other, p->object, p->round);
    bool reverse = kind % 2;
    const job *job = run.job;
    list read = reverse ? job->filled[p->rank][other] : job->sent[other][p->rank];
    list written = reverse ? job->sent[p->rank][other] : job->filled[other][p->rank];
    if (theirs % 2 != reverse)
        return job->sent[p->rank][other].count || job->sent[other][p->rank].count;
    if (!shapes_fit(kind, theirs))
        return read.count;
    for (int64_t i = 0, width = width_of(kind); i < read.count * width; i++) {
        int64_t *value = &values[written.items[i / width] * width + i % width];
        *value = reverse * *value + value_at(p, other, read.items[i / width] * width + i % width);
    }
    return false;
}

static void check_result(const party *p, cs_status status) {
    if (status == CS_TIMED_OUT || status == CS_FAILED) {
        REQUIRE(run.trouble != NO_TROUBLE, "seed %lu: %s", run.seed, p->halo->error);
        ADD(*(status == CS_TIMED_OUT ? &n_time_outs : &n_notices), 1);
        return;
    }
    int64_t right[N_ROWS * 40], n_values = N_ROWS * width_of(kind_of(p->rank, p->object, p->round));
    bool is_wrong = false;
    for (int64_t i = 0; i < n_values; i++)
        right[i] = value_at(p, p->rank, i);
    for (int other = 0; other < run.job->n_ranks; other++)
        is_wrong |= expect(p, other, right);
    REQUIRE(status == (is_wrong ? CS_MISMATCH : CS_OK), "seed %lu: rank %d got the status %d",
            run.seed, p->rank, status);
    REQUIRE(!memcmp(right, p->field->values, n_values * sizeof *right),
            "seed %lu: rank %d has wrong rows in round %d", run.seed, p->rank, p->round);
    ADD(n_exchanges, 1);
    ADD(n_mismatches, is_wrong);
}

static char *allocate_shared(int64_t n_bytes) {
    int64_t offset = ADD(run.n_allocated, (n_bytes + CS_LINE - 1) / CS_LINE * CS_LINE);
    REQUIRE(offset + n_bytes <= FILE_BYTES, "the node's file is full");
    return node_file + offset;
}

static cs_status plan_call(void *context, const cs_call *call, bool is_begun, int number,
                           const cs_plan **plan) {
    (void)is_begun, (void)number;
    party *p = context;
    const sized_plan *chosen = ((const plans *)call->origin)->items;
    int64_t n_shared = 2 * (chosen->shared_bytes + 8);
    if (((const plans *)call->origin)->count > 1 && n_shared > p->most_shared_bytes) {
        chosen++;
        ADD(n_without_room, 1);
    } else if (n_shared > p->halo->node.buffer.extent.n_bytes) {
        p->halo->node.buffer.address = allocate_shared(n_shared);
        p->halo->node.buffer.extent =
            (cs_extent){p->halo->node.buffer.address - node_file, n_shared};
    }
    if (chosen->scratch_bytes >= p->scratch_bytes) {
        free(p->halo->scratch);
        p->halo->scratch = malloc(p->scratch_bytes = chosen->scratch_bytes + 1);
    }
    *plan = &chosen->plan;
    return CS_OK;
}

static cs_status plan_recovery(void *context, const cs_plan *plan, const bool *failed,
                               const cs_plan **recovery) {
    const plans *kind = plan->owner;
    int64_t bits = 0, at = 2;
    for (int path = 0; path < ((party *)context)->halo->settings.n_paths; path++)
        bits |= (int64_t)failed[path] << path;
    while (kind->items[at].failed != bits)
        REQUIRE(++at < kind->count, "seed %lu: a path failed that has no recovery", run.seed);
    *recovery = &kind->items[at].plan;
    ADD(n_recoveries, 1);
    return CS_OK;
}

static cs_status no_signals(void *context) {
    (void)context;
    return CS_OK;
}

static void *suspend(void) {
    return NULL;
}

static void resume(void *token) {
    (void)token;
}

static double model_seconds(void) {
    return run.now;
}

static void do_not_sleep(double seconds) {
    (void)seconds;
    sched_yield();
}

/* Every rank sees one address, as the thread sanitizer needs. */
static void *map(int file, int64_t offset, int64_t n_bytes) {
    (void)file, (void)n_bytes;
    return node_file + offset;
}

static void unmap(void *address, int64_t n_bytes) {
    (void)address, (void)n_bytes;
}

static void retain(void *owner) {
    ((field *)owner)->n_holders++;
}

static void release(void *owner) {
    if (!--((field *)owner)->n_holders)
        free(owner);
}

static void open_object(int object) {
    enum { MOST_MAILBOXES = 3 * MOST_RANKS + 1 };
    char *flags[MOST_RANKS][MOST_RANKS][MOST_MAILBOXES] = {0};
    cs_partial *partials[MOST_RANKS] = {0};
    for (int rank = 0; rank < run.job->n_ranks; rank++) {
        const object_plans *own = &run.job->objects[object][rank];
        int64_t n_bytes = 2 * own->n_partials * sizeof(cs_partial);
        if (!partials[own->node])
            partials[own->node] = memset(allocate_shared(n_bytes), 0, n_bytes);
        int64_t mailboxes[MOST_RANKS * MOST_MAILBOXES][2];
        for (int i = 0; i < own->mailboxes.count; i++) {
            const int64_t *mailbox = own->mailboxes.items + 3 * i;
            char **shared =
                &flags[mailbox[1] ? rank : mailbox[0]][mailbox[1] ? mailbox[0] : rank][mailbox[2]];
            if (!*shared)
                *shared = memset(allocate_shared(2 * sizeof(cs_flag)), 0, 2 * sizeof(cs_flag));
            mailboxes[i][0] = mailbox[0];
            mailboxes[i][1] = (intptr_t)*shared;
        }
        party *p = &run.parties[rank][object];
        *p = (party){.rank = rank, .object = object, .most_shared_bytes = FILE_BYTES};
        if (!run.is_steady && !pick(8, rank, object, -1))
            p->most_shared_bytes = pick(1000, rank, object, -2);
        p->halo = cs_open(&(cs_settings){
            .process = &run.processes[rank],
            .context = p,
            .comm.narrow = rank,
            .rank = rank,
            .first_tag = object * CS_TAGS_PER_OBJECT,
            .longest_piece = pick(2, -3, object, 0) ? 1 << 30 : 500,
            .n_rows = N_ROWS,
            .timeout = run.trouble == ONE_STOPS ? 0.02 : 1e6 * !pick(4, -15, rank, 0),
            .is_oversubscribed = true,
            .pairs = own->pairs.items,
            .n_pairs = own->pairs.count,
            .mailboxes = mailboxes[0],
            .n_mailboxes = own->mailboxes.count,
            .n_paths = own->n_paths,
            .rounds = (const cs_round *)own->rounds.items,
            .n_rounds = own->rounds.count,
            .listeners = own->listeners.items,
            .n_listeners = own->listeners.count,
            .partials = partials[own->node],
        });
    }
}

static cs_status start(party *p, cs_status (*how)(cs_halo *, const cs_call *)) {
    int kind = kind_of(p->rank, p->object, p->round);
    int64_t width = width_of(kind), inner = SHAPES[kind / 2][1];
    p->field = malloc(sizeof(field) + N_ROWS * width * sizeof(int64_t));
    p->field->n_holders = 1;
    for (int64_t i = 0; i < N_ROWS * width; i++)
        p->field->values[i] = value_at(p, p->rank, i);
    int64_t shape[] = {N_ROWS, width / inner, inner}, strides[] = {8 * width, 8 * inner, 8};
    cs_array array = {(char *)p->field->values, 1, NULL, 8, false, 3, shape, strides, p->field, 0};
    cs_call call = {.arrays = &array, .n_arrays = 1, .n_read = CS_NONE};
    call.operation = kind % 2 ? CS_SUM : CS_FORWARD;
    call.origin = (void *)&run.job->objects[p->object][p->rank].kinds[kind];
    /* Where there is a time-out, a field is freed at once, so that any later use of it shows. */
    if (!run.job->may_time_out) {
        call.retain = retain;
        call.release = release;
    }
    return how(p->halo, &call);
}

static void end_round(party *p) {
    release(p->field);
    p->field = NULL;
    p->round = p->halo->has_failed ? N_ROUNDS : p->round + 1;
}

/* Does a little. A rank begins its objects' next round only when all have ended the last. */
static void take_turn(party *p) {
    bool is_over, is_odd_one = p->rank == pick(run.job->n_ranks, -4, 0, 0) &&
                               p->round >= pick(N_ROUNDS, -5, p->object, 0);
    if (p->field) {
        cs_status status = cs_collect(p->halo, false, &is_over);
        if (is_over) {
            check_result(p, status);
            end_round(p);
        }
        return;
    }
    for (const party *other = run.parties[p->rank]; other < run.parties[p->rank + 1]; other++)
        if (other->round < p->round || p->round == N_ROUNDS)
            return;
    if (is_odd_one && run.trouble == ONE_STOPS) {
        p->round = N_ROUNDS;
        return;
    }
    REQUIRE(start(p, cs_begin) == CS_OK, "seed %lu: %s", run.seed, p->halo->error);
    if (is_odd_one && run.trouble == ONE_GIVES_UP) {
        cs_abandon(p->halo);
        end_round(p);
    }
}

static void run_interleaved(void) {
    int n_ranks = run.job->n_ranks, n_done = 0;
    for (int turn = 0; n_done < n_ranks * N_OBJECTS; turn++) {
        REQUIRE(turn < MOST_TURNS, "seed %lu: deadlock", run.seed);
        /* Now one rank is slow, and now another. */
        int rank = pick(n_ranks, -6, turn, 0);
        if (rank == pick(n_ranks, -7, turn / 300, 0) && pick(20, -8, turn, 0))
            continue;
        party *p = &run.parties[rank][pick(N_OBJECTS, -9, turn, 0)];
        n_done -= p->round == N_ROUNDS;
        take_turn(p);
        n_done += p->round == N_ROUNDS;
        for (int n_steps = pick(12, -10, turn, 0); n_steps; n_steps--)
            step_network();
        run.now += 2e-5;
    }
}

/* The last length takes several chunks, and some ranks pass an unlike one. */
static int64_t length_of(const party *p, int rank, int turn) {
    static const int64_t LENGTHS[] = {1, 1, 0, 5, 256, 257, 1300};
    bool is_odd = !run.is_steady && !pick(20, rank, p->object, 300 + turn);
    return LENGTHS[pick(7, is_odd ? rank : -13, p->object, 400 + turn)];
}

/* Thirds make the order of a sum show in its bits. */
static double term(const party *p, int rank, int turn, int64_t place) {
    return value_at(p, rank, 2000 * turn + place) / 3.0;
}

/* The ranks beyond a power of two join those below it. Then neighbours add, two by two. */
static double tree_sum(const party *p, int turn, int64_t place) {
    double sums[MOST_RANKS] = {0};
    int size = run.job->n_ranks, n_sums = 1;
    while (2 * n_sums <= size)
        n_sums *= 2;
    for (int rank = 0; rank < size; rank++)
        sums[rank % n_sums] += term(p, rank, turn, place);
    for (; n_sums > 1; n_sums /= 2)
        for (int i = 0; i < n_sums / 2; i++)
            sums[i] = sums[2 * i] + sums[2 * i + 1];
    return sums[0];
}

static void check_allreduce(const party *p, int turn) {
    int64_t length = length_of(p, p->rank, turn), stride = sizeof(double);
    double *values = malloc(length * sizeof *values + 1);
    bool is_wrong = false;
    for (int64_t i = 0; i < length; i++)
        values[i] = term(p, p->rank, turn, i);
    for (int other = 0; other < run.job->n_ranks; other++)
        is_wrong |= length_of(p, other, turn) != length;
    cs_array array = {(char *)values, COMMSCHED_FLOAT64, NULL, 8, false, 1,
                      &length,        &stride,           NULL, 0};
    cs_call call = {.arrays = &array, .n_arrays = 1, .operation = CS_SUM};
    call.is_borrowed = !pick(3, p->rank, p->object, 500 + turn);
    watch_memory(values, length * sizeof *values);
    cs_status status = cs_allreduce(p->halo, &call, false);
    bool may_lend = length * sizeof *values >= CS_CHUNK_BYTES && !call.is_borrowed &&
                    !p->halo->settings.timeout && !is_wrong && run.job->n_ranks > 1;
    REQUIRE(may_lend == (watch_memory(NULL, 0) > 0), "seed %lu: rank %d lends its values wrongly",
            run.seed, p->rank);
    REQUIRE(status == (is_wrong ? CS_MISMATCH : CS_OK), "seed %lu: rank %d got the status %d",
            run.seed, p->rank, status);
    for (int64_t i = 0; i < length; i++)
        REQUIRE(values[i] == (is_wrong ? term(p, p->rank, turn, i) : tree_sum(p, turn, i)),
                "seed %lu: rank %d has a wrong sum in round %d", run.seed, p->rank, p->round);
    free(values);
    ADD(n_allreduces, 1);
}

/* Each object of a rank has a thread, and they move on each other's exchanges. */
static void *run_thread(void *context) {
    for (party *p = context; p->round < N_ROUNDS; end_round(p)) {
        bool is_over, blocks = pick(2, p->rank, p->object, -20 - p->round);
        cs_status status = start(p, blocks ? cs_run_call : cs_begin);
        /* Two in a row have no exchange between them to keep the ranks in step. */
        if (!pick(3, -14, p->object, p->round))
            for (int turn = 2 * p->round; turn < 2 * p->round + 2; turn++)
                check_allreduce(p, turn);
        check_result(p, blocks || status ? status : cs_collect(p->halo, true, &is_over));
    }
    return NULL;
}

static void run_threads(void) {
    pthread_t threads[MOST_RANKS * N_OBJECTS];
    for (int i = 0; i < run.job->n_ranks * N_OBJECTS; i++)
        pthread_create(&threads[i], NULL, run_thread, &run.parties[i / N_OBJECTS][i % N_OBJECTS]);
    for (int i = 0; i < run.job->n_ranks * N_OBJECTS; i++)
        pthread_join(threads[i], NULL);
}

static void run_once(const job *job, uint64_t seed, const char *how) {
    bool has_threads = strstr(how, "threads");
    memset(&run, 0, sizeof run);
    run.job = job;
    run.seed = seed;
    run.is_steady = strstr(how, "steady");
    if (!has_threads && !pick(4, -11, 0, 0))
        run.trouble = job->may_time_out ? ONE_STOPS : ONE_GIVES_UP;
    for (cs_process *process = run.processes; process < run.processes + job->n_ranks; process++) {
        cs_start_process(process);
        cs_use_operating_system(&process->system);
        start_network(&process->system, seed);
        process->system.seconds = has_threads ? process->system.seconds : model_seconds;
        process->system.sleep = do_not_sleep;
        process->system.map = map;
        process->system.unmap = unmap;
        process->host =
            (cs_host){plan_call, plan_recovery, NULL, no_signals, suspend, resume, NULL};
    }
    for (int object = 0; object < N_OBJECTS; object++)
        open_object(object);
    (has_threads ? run_threads : run_interleaved)();
    REQUIRE(run.trouble || !count_unfinished(), "seed %lu: messages are left over", seed);
    for (int i = 0; i < job->n_ranks * N_OBJECTS; i++) {
        cs_halo *halo = run.parties[i / N_OBJECTS][i % N_OBJECTS].halo;
        REQUIRE(cs_close(halo) == CS_OK, "seed %lu: %s", seed, halo->error);
        /* The network has stopped, so even those that failed can be freed. */
        while (halo->n_owners)
            release(halo->owners[--halo->n_owners]);
        free(halo->scratch);
        cs_free(halo);
    }
}

int main(int n_arguments, char **arguments) {
    /* So that the leak checker counts only the core's leaks. */
    static const job *volatile jobs[64];
    for (int i = 3; i < n_arguments; i++) {
        jobs[i] = read_job(arguments[i]);
        for (int seed = 0; seed < atoi(arguments[2]); seed++)
            run_once(jobs[i], 1000000 * i + seed, arguments[1]);
    }
    printf("exchanges %ld\nmismatches %ld\nrecoveries %ld\nwithout-room %ld\ntime-outs %ld\n"
           "notices %ld\n",
           n_exchanges, n_mismatches, n_recoveries, n_without_room, n_time_outs, n_notices);
    if (n_allreduces)
        printf("allreduces %ld\n", n_allreduces);
}
