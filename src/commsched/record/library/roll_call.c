/* Finds out whether every rank has the recorder, before its first collective would hang the job.
 *
 * A message to a rank without it might be taken for one of the program's. So ranks only listen,
 * until the last rank calls them. It does so at once if it belongs to the job's first program,
 * which is then the only one. Otherwise it waits until each earlier program has left a mark beside
 * the recording. The call goes down a tree, the answers come up, and the verdict goes down.
 */
#include "internal.h"

#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Every MPI has this tag, and few programs use it. */
enum { TAG = 32749, RADIX = 64 };
static const int64_t SECOND = 1000000000, NEVER = INT64_MAX;

/* Ranks leave MPI_Init at about the same time, but a large job's take longer to connect. */
static int64_t patience(void) {
    return 6 * SECOND + rec_run.size * (SECOND / 100);
}

/* Waits a moment, unless it is too late. */
static bool may_poll_again(int64_t since, int64_t deadline) {
    int64_t now = rec_nanoseconds();
    if (now - since < SECOND / 100)
        sched_yield();
    else
        nanosleep(&(struct timespec){.tv_nsec = SECOND / 1000}, NULL);
    return now < deadline;
}

/* Places in the tree count from the last rank. */
static int rank_at(int place) {
    return rec_run.size - 1 - place;
}

static void tell(int place, bool is_yes) {
    static const int answers[] = {false, true};
    word request = 0;
    /* A blocking send might wait for a receive that never comes. */
    if (!MPI(Isend, &answers[is_yes], 1, rec_run.abi.integer, rank_at(place), TAG,
             rec_run.abi.world, &request))
        MPI(Request_free, &request);
}

/* False if it says no, or nothing in time. */
static bool hears_yes(int place, int64_t deadline) {
    int64_t since = rec_nanoseconds();
    int has_come = false, answer = false;
    cs_mpi_status status;
    do
        MPI(Iprobe, rank_at(place), TAG, rec_run.abi.world, &has_come, &status);
    while (!has_come && may_poll_again(since, deadline));
    if (has_come)
        MPI(Recv, &answer, 1, rec_run.abi.integer, rank_at(place), TAG, rec_run.abi.world, &status);
    return answer;
}

/* For a rank that has been called. Returns the verdict. */
static bool call_further(int place) {
    int parent = (place - 1) / RADIX, depth = 0;
    int64_t first = (int64_t)place * RADIX + 1;
    int64_t end = first + RADIX < rec_run.size ? first + RADIX : rec_run.size;
    for (int above = place; above; above = (above - 1) / RADIX)
        depth++;
    /* A rank gives up before its parent does, so that its answer is still heard. */
    int64_t deadline = rec_nanoseconds() + patience() / (1 + depth);
    bool are_all_here = true;
    for (int64_t child = first; child < end; child++)
        tell(child, true);
    for (int64_t child = first; child < end; child++)
        are_all_here &= hears_yes(child, deadline);
    if (place) {
        tell(parent, are_all_here);
        are_all_here = hears_yes(parent, NEVER);
    }
    for (int64_t child = first; child < end; child++)
        tell(child, are_all_here);
    return are_all_here;
}

/* A rank that gave up may yet be called or answered, and MPICH fails at its end if a message is
 * left. */
static int take_late_messages(word comm, int key, void *value, void *extra) {
    (void)comm, (void)key, (void)value, (void)extra;
    int place = rank_at(rec_run.rank);
    int64_t first_child = (int64_t)place * RADIX + 1;
    for (int n_from_parent = 0; place && n_from_parent < 2; n_from_parent++)
        hears_yes((place - 1) / RADIX, 0);
    for (int64_t child = first_child; child < first_child + RADIX && child < rec_run.size; child++)
        hears_yes(child, 0);
    return 0;
}

/* The number of this rank's program on mpiexec's line. A launcher that does not say has one. */
static int own_program(void) {
    int *number = NULL, is_set = false;
    MPI(Comm_get_attr, rec_run.abi.world, rec_run.abi.appnum, &number, &is_set);
    return is_set && *number > 0 ? *number : 0;
}

static bool path_of_mark(int program, char *path) {
    char name[64];
    snprintf(name, sizeof name, "commsched-program-%d-of-%d-ranks", program, rec_run.size);
    return rec_path_beside(name, path, PATH_MAX);
}

static bool has_mark(int program, int64_t deadline) {
    int64_t since = rec_nanoseconds();
    char path[PATH_MAX];
    if (!path_of_mark(program, path))
        return false;
    while (access(path, F_OK))
        if (!may_poll_again(since, deadline))
            return false;
    return true;
}

/* Open MPI tells every rank. A roll call would only add messages to those that it monitors. */
static bool is_known_to_be_one_program(void) {
    const char *n_programs = getenv("OMPI_NUM_APP_CTX");
    return rec_run.size == 1 ||
           (!rec_run.abi.has_int_handles && n_programs && atoi(n_programs) == 1);
}

bool rec_call_the_roll(void) {
    if (is_known_to_be_one_program())
        return true;
    int64_t start = rec_nanoseconds();
    int program = own_program(), place = rank_at(rec_run.rank);
    char mark[PATH_MAX];
    /* The first program cannot know that there are others, so its rank 0 always leaves a mark. */
    bool leaves_mark = (program > 0 || rec_run.rank == 0) && path_of_mark(program, mark);
    int file = leaves_mark ? open(mark, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666) : -1;
    bool speaks = file >= 0 || rec_run.rank == 0;
    if (file >= 0)
        close(file);

    bool is_called = place == 0 || hears_yes((place - 1) / RADIX, start + patience());
    for (int earlier = 0; place == 0 && earlier < program; earlier++)
        is_called &= has_mark(earlier, start + patience() / 2);
    bool are_all_here = is_called && call_further(place);

    if (leaves_mark)
        unlink(mark);
    if (!are_all_here)
        rec_call_at_finalize(take_late_messages);
    if (!are_all_here && speaks)
        rec_refuse("some ranks have no recorder. Put `commsched record` before each program of the "
                   "job, with outputs in one folder that all can write");
    return are_all_here;
}
