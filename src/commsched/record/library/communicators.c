/* Turns a communicator's ranks into the world's. What is known of each is its attribute. */
#include "internal.h"

#include <stdlib.h>

enum { UNKNOWN = 0, BIAS = 4 };

struct rec_comm {
    word group;
    int size, n_neighbours[2], *neighbours[2];
    uint32_t members;
    /* World ranks plus BIAS, each found when it is first needed. */
    int ranks[];
};

static rec_comm world;
static int key;
/* The one last used, which saves asking MPI. It is not kept where threads would race for it. */
static rec_comm *latest;
static word latest_handle;
static pthread_mutex_t making = PTHREAD_MUTEX_INITIALIZER;

static int copy_nothing(word comm, int keyval, void *extra, void *value, void *copy, int *flag) {
    (void)comm, (void)keyval, (void)extra, (void)value, (void)copy;
    return *flag = 0;
}

static int forget(word handle, int keyval, void *value, void *extra) {
    (void)handle, (void)keyval, (void)extra;
    rec_comm *comm = value;
    if (comm == latest)
        latest = NULL;
    MPI(Group_free, &comm->group);
    free(comm->neighbours[0]);
    free(comm);
    return 0;
}

bool rec_prepare_communicators(void) {
    world.size = rec_run.size;
    return !MPI(Comm_group, rec_run.abi.world, &world.group) &&
           !MPI(Comm_create_keyval, copy_nothing, forget, &key, NULL);
}

bool rec_call_at_finalize(int (*callback)(word comm, int key, void *value, void *extra)) {
    int own_key;
    return !MPI(Comm_create_keyval, copy_nothing, callback, &own_key, NULL) &&
           !MPI(Comm_set_attr, rec_run.abi.self, own_key, NULL);
}

static bool find_neighbours(rec_comm *comm, word handle) {
    int topology, rank, n_in, n_out, is_weighted;
    MPI(Topo_test, handle, &topology);
    if (topology < 0)
        return true;
    bool is_cart = topology == rec_run.abi.cart, is_graph = topology == rec_run.abi.graph;
    MPI(Comm_rank, handle, &rank);
    if (is_cart) {
        MPI(Cartdim_get, handle, &n_in);
        n_out = n_in *= 2;
    } else if (is_graph) {
        MPI(Graph_neighbors_count, handle, rank, &n_in);
        n_out = n_in;
    } else
        MPI(Dist_graph_neighbors_count, handle, &n_in, &n_out, &is_weighted);
    /* There is room for a weight beside each neighbour, since a distributed graph returns both. */
    int *in = malloc((2 * ((size_t)n_in + n_out) + 1) * sizeof(int)), *out = in;
    if (!in)
        return false;
    if (is_cart)
        for (int axis = 0; axis < n_in / 2; axis++)
            MPI(Cart_shift, handle, axis, 1, &in[2 * axis], &in[2 * axis + 1]);
    else if (is_graph)
        MPI(Graph_neighbors, handle, rank, n_in, in);
    else {
        out = in + 2 * n_in;
        MPI(Dist_graph_neighbors, handle, n_in, in, in + n_in, n_out, out, out + n_out);
    }
    comm->n_neighbours[0] = n_in, comm->n_neighbours[1] = n_out;
    comm->neighbours[0] = in, comm->neighbours[1] = out;
    return true;
}

static rec_comm *describe(word handle) {
    int is_inter, size;
    word group = 0;
    MPI(Comm_test_inter, handle, &is_inter);
    if (is_inter)
        MPI(Comm_remote_group, handle, &group);
    else
        MPI(Comm_group, handle, &group);
    MPI(Group_size, group, &size);
    rec_comm *comm = calloc(1, sizeof *comm + size * sizeof(int));
    if (!comm || (!is_inter && !find_neighbours(comm, handle))) {
        MPI(Group_free, &group);
        free(comm);
        return NULL;
    }
    comm->group = group;
    comm->size = size;
    if (size != rec_run.size)
        comm->members = rec_mix(rec_mix(rec_mix(size) + rec_world_rank(comm, 0)) +
                                rec_world_rank(comm, size - 1));
    MPI(Comm_set_attr, handle, key, comm);
    return comm;
}

static rec_comm *attribute_of(word handle) {
    rec_comm *comm;
    int is_set = false;
    MPI(Comm_get_attr, handle, key, &comm, &is_set);
    return is_set ? comm : NULL;
}

static rec_comm *found_or_described(word handle) {
    rec_comm *comm = attribute_of(handle);
    if (comm)
        return comm;
    pthread_mutex_lock(&making);
    if (!(comm = attribute_of(handle)))
        comm = describe(handle);
    pthread_mutex_unlock(&making);
    return comm;
}

rec_comm *rec_comm_of(word handle) {
    handle = rec_handle(handle);
    if (handle == rec_run.abi.world)
        return &world;
    if (rec_run.has_threads)
        return found_or_described(handle);
    if (!latest || handle != latest_handle)
        latest = found_or_described(latest_handle = handle);
    return latest;
}

int rec_world_rank(rec_comm *comm, int rank) {
    if (rank < 0)
        return rank == rec_run.abi.proc_null ? REC_NOBODY : REC_ANY;
    if (!comm || rank >= comm->size)
        return REC_OUTSIDE;
    if (comm == &world)
        return rank;
    int known = __atomic_load_n(&comm->ranks[rank], __ATOMIC_RELAXED);
    if (known == UNKNOWN) {
        MPI(Group_translate_ranks, comm->group, 1, &rank, world.group, &known);
        known = (known < 0 ? REC_OUTSIDE : known) + BIAS;
        __atomic_store_n(&comm->ranks[rank], known, __ATOMIC_RELAXED);
    }
    return known - BIAS;
}

uint32_t rec_members(const rec_comm *comm) {
    return comm ? comm->members : 0;
}

int rec_size_of(const rec_comm *comm) {
    return comm ? comm->size : 0;
}

int rec_neighbours(const rec_comm *comm, bool is_send, const int **ranks) {
    *ranks = comm->neighbours[is_send];
    return comm->n_neighbours[is_send];
}
