/* PETSc programs that know nothing of commsched: scenes SCENE. Each prints digests of its results,
 * which must be the same with the plug-in and without it. */
#include <petscdmda.h>
#include <petscksp.h>
#include <petscsf.h>
#include <stdbool.h>

#define DO(...) PetscCallAbort(PETSC_COMM_WORLD, __VA_ARGS__)

enum { N_ROWS = 96, MOST_UNIT_BYTES = 48, N_BYTES = 2 * N_ROWS * MOST_UNIT_BYTES };

static int rank, n_ranks;
static uint64_t state;

static int below(int limit) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (int)((state >> 33) % limit);
}

static void show(const char *what, int number, const void *data, size_t n_bytes) {
    uint64_t own = rank + 1, all;
    for (size_t i = 0; i < n_bytes; i++)
        own = (own ^ ((const unsigned char *)data)[i]) * 1099511628211u;
    MPI_Allreduce(&own, &all, 1, MPI_UINT64_T, MPI_SUM, PETSC_COMM_WORLD);
    DO(PetscPrintf(PETSC_COMM_WORLD, "= %s %d %llx\n", what, number, (unsigned long long)all));
}

static void show_vector(const char *what, int number, Vec x) {
    const PetscScalar *values;
    PetscInt n;
    DO(VecGetLocalSize(x, &n));
    DO(VecGetArrayRead(x, &values));
    show(what, number, values, n * sizeof *values);
    DO(VecRestoreArrayRead(x, &values));
}

/* Sums of these depend on their order. */
static void fill(void *data, size_t n_bytes) {
    for (size_t i = 0; i < n_bytes / sizeof(PetscReal); i++)
        ((PetscReal *)data)[i] = (below(2001) - 1000) / (1.0 + below(999));
}

static void fill_vector(Vec x) {
    PetscScalar *values;
    PetscInt n;
    DO(VecGetLocalSize(x, &n));
    DO(VecGetArray(x, &values));
    fill(values, n * sizeof *values);
    DO(VecRestoreArray(x, &values));
}

typedef enum { SCATTERED, IN_ORDER, GHOSTS, ONE_EMPTY, ONE_OWNER, IN_PLACE, N_SHAPES } shape;

/* GHOSTS has its leaves after its roots, in one array. IN_PLACE has them among the roots. */
static void set_graph(PetscSF sf, shape kind) {
    MPI_Comm comm = PetscObjectComm((PetscObject)sf);
    PetscInt leaves[N_ROWS], n = 0;
    PetscSFNode roots[N_ROWS];
    int own, size;
    MPI_Comm_rank(comm, &own);
    MPI_Comm_size(comm, &size);
    bool is_empty = kind == ONE_EMPTY && own == size - 1;
    for (int i = 0; i < N_ROWS && !is_empty; i++) {
        int owner = kind == ONE_OWNER ? 0 : below(size - (kind == ONE_EMPTY && size > 1));
        if (kind == IN_ORDER || kind == GHOSTS)
            owner = (own + 1) % size;
        else if (!below(4))
            continue;
        leaves[n] = kind == GHOSTS ? N_ROWS + i : i;
        roots[n++] = (PetscSFNode){owner, kind == IN_ORDER ? i : below(N_ROWS)};
    }
    DO(PetscSFSetGraph(sf, is_empty ? 0 : N_ROWS, n, leaves, PETSC_COPY_VALUES, roots,
                       PETSC_COPY_VALUES));
}

static PetscSF forest(MPI_Comm comm, shape kind) {
    PetscSF sf;
    DO(PetscSFCreate(comm, &sf));
    set_graph(sf, kind);
    return sf;
}

static void begin(PetscSF sf, bool is_bcast, MPI_Datatype unit, void *roots, void *leaves,
                  MPI_Op op) {
    DO(is_bcast ? PetscSFBcastBegin(sf, unit, roots, leaves, op)
                : PetscSFReduceBegin(sf, unit, leaves, roots, op));
}

static void end(PetscSF sf, bool is_bcast, MPI_Datatype unit, void *roots, void *leaves,
                MPI_Op op) {
    DO(is_bcast ? PetscSFBcastEnd(sf, unit, roots, leaves, op)
                : PetscSFReduceEnd(sf, unit, leaves, roots, op));
}

static PetscReal arrays[4][N_BYTES / sizeof(PetscReal)];

static void run(PetscSF sf, shape kind, bool is_bcast, MPI_Datatype unit, MPI_Op op) {
    PetscInt n_roots;
    DO(PetscSFGetGraph(sf, &n_roots, NULL, NULL, NULL));
    void *roots = n_roots ? arrays[0] : NULL, *leaves = n_roots ? arrays[1] : NULL;
    if (kind == GHOSTS || kind == IN_PLACE)
        leaves = roots;
    fill(arrays, 2 * N_BYTES);
    begin(sf, is_bcast, unit, roots, leaves, op);
    end(sf, is_bcast, unit, roots, leaves, op);
    show(is_bcast ? "bcast" : "reduce", kind, arrays, 2 * N_BYTES);
}

static void forests(void) {
    MPI_Datatype three;
    MPI_Type_contiguous(3, MPIU_SCALAR, &three);
    MPI_Type_commit(&three);
    const struct {
        MPI_Datatype unit;
        MPI_Op op;
    } calls[] = {{MPIU_SCALAR, MPI_REPLACE}, {MPIU_SCALAR, MPIU_SUM}, {MPIU_SCALAR, MPI_PROD},
                 {three, MPIU_SUM},          {three, MPI_REPLACE},    {MPIU_REAL, MPIU_MAX},
                 {MPIU_INT, MPI_MIN},        {MPIU_INT, MPI_BXOR},    {MPI_CHAR, MPI_REPLACE},
                 {MPI_2INT, MPI_MAXLOC},     {MPI_SHORT, MPI_BOR}};
    /* Every other forest is the one before it, with a new graph. */
    PetscSF sf = NULL;
    for (int seed = 0; seed < 2 * N_SHAPES; seed++) {
        shape kind = (seed + seed / N_SHAPES) % N_SHAPES;
        if (seed % 2) {
            set_graph(sf, kind);
        } else {
            DO(PetscSFDestroy(&sf));
            sf = forest(PETSC_COMM_WORLD, kind);
        }
        /* PETSc leaves the last call's operation to MPI, which may refuse one row for both ends. */
        for (size_t i = 0; i < sizeof calls / sizeof *calls - (kind == IN_PLACE); i++)
            for (int is_bcast = 0; is_bcast < 2; is_bcast++)
                run(sf, kind, is_bcast, calls[i].unit, calls[i].op);
    }
    /* These are -log_view's counts. */
    const double messages[] = {petsc_isend_ct, petsc_isend_len, petsc_irecv_ct, petsc_irecv_len};
    show("messages", 0, messages, sizeof messages);
    DO(PetscSFDestroy(&sf));
    MPI_Type_free(&three);
}

/* Two operations each way are in flight, and they end in another order. */
static void in_flight(void) {
    for (shape kind = 0; kind < N_SHAPES; kind += ONE_EMPTY) {
        PetscSF sf = forest(PETSC_COMM_WORLD, kind);
        static PetscScalar roots[4][N_ROWS], leaves[4][N_ROWS];
        bool is_empty = kind == ONE_EMPTY && rank == n_ranks - 1;
        for (int first = 0; first < 4; first++) {
            fill(roots, sizeof roots), fill(leaves, sizeof leaves);
            for (int i = 0; i < 8; i++) {
                int k = i < 4 ? i : (first + i) % 4;
                (i < 4 ? begin : end)(sf, k % 2, MPIU_SCALAR, is_empty ? NULL : roots[k],
                                      is_empty ? NULL : leaves[k], MPIU_SUM);
                MPI_Barrier(PETSC_COMM_WORLD);
            }
            show("roots", first, roots, sizeof roots), show("leaves", first, leaves, sizeof leaves);
        }
        DO(PetscSFDestroy(&sf));
    }
}

/* PETSc adds at the End, so a program may write the roots first. Rank 0 begins late. */
static void late_sum(void) {
    PetscSF sf = forest(PETSC_COMM_WORLD, IN_ORDER);
    for (int i = 0; i < 3; i++) {
        fill(arrays[1], N_BYTES);
        DO(PetscSleep(rank ? 0 : 0.01));
        begin(sf, false, MPIU_REAL, arrays[0], arrays[1], MPIU_SUM);
        fill(arrays[0], N_BYTES);
        end(sf, false, MPIU_REAL, arrays[0], arrays[1], MPIU_SUM);
        show("late", i, arrays[0], N_BYTES);
    }
    DO(PetscSFDestroy(&sf));
}

/* A unit with gaps and a fetch are PETSc's. A gather makes a forest of its own. */
static void others(void) {
    PetscSF sf = forest(PETSC_COMM_WORLD, SCATTERED), unused = forest(PETSC_COMM_WORLD, SCATTERED);
    struct {
        double value;
        int place;
    } pairs[2][N_ROWS];
    run(sf, SCATTERED, true, MPIU_SCALAR, MPI_REPLACE);
    for (int i = 0; i < 2 * N_ROWS; i++)
        pairs[i % 2][i / 2].value = below(9), pairs[i % 2][i / 2].place = below(99);
    for (int i = 0; i < 2; i++) {
        begin(i ? sf : unused, true, MPI_DOUBLE_INT, pairs[0], pairs[1], MPI_MAXLOC);
        end(i ? sf : unused, true, MPI_DOUBLE_INT, pairs[0], pairs[1], MPI_MAXLOC);
    }
    for (int i = 0; i < N_ROWS; i++)
        arrays[0][i] = 100 * pairs[1][i].value + pairs[1][i].place;
    show("pairs", 0, arrays[0], N_BYTES);
    DO(PetscSFFetchAndOpBegin(sf, MPIU_REAL, arrays[0], arrays[1], arrays[2], MPIU_SUM));
    DO(PetscSFFetchAndOpEnd(sf, MPIU_REAL, arrays[0], arrays[1], arrays[2], MPIU_SUM));
    DO(PetscSFGatherBegin(sf, MPIU_REAL, arrays[1], arrays[3]));
    DO(PetscSFGatherEnd(sf, MPIU_REAL, arrays[1], arrays[3]));
    show("fetch and gather", 0, arrays, sizeof arrays);
    DO(PetscSFDestroy(&sf));
    DO(PetscSFDestroy(&unused));
}

/* Some entries of y are named twice. The second remapping changes nothing on rank 0. */
static void remapped(void) {
    PetscInt from[N_ROWS], to[N_ROWS], map[N_ROWS];
    Vec x, y;
    IS is_from, is_to;
    VecScatter scatter;
    for (int i = 0; i < N_ROWS; i++)
        from[i] = below(n_ranks * N_ROWS), to[i] = below(N_ROWS);
    DO(VecCreateMPI(PETSC_COMM_WORLD, N_ROWS, PETSC_DETERMINE, &x));
    DO(VecCreateSeq(PETSC_COMM_SELF, N_ROWS, &y));
    DO(ISCreateGeneral(PETSC_COMM_SELF, N_ROWS, from, PETSC_USE_POINTER, &is_from));
    DO(ISCreateGeneral(PETSC_COMM_SELF, N_ROWS, to, PETSC_USE_POINTER, &is_to));
    DO(VecScatterCreate(x, is_from, y, is_to, &scatter));
    for (int round = 0; round < 3; round++) {
        for (int way = 0; way < 3; way++) {
            Vec source = way == 2 ? y : x, target = way == 2 ? x : y;
            InsertMode how = way ? ADD_VALUES : INSERT_VALUES;
            ScatterMode mode = way == 2 ? SCATTER_REVERSE : SCATTER_FORWARD;
            fill_vector(x), fill_vector(y);
            DO(VecScatterBegin(scatter, source, target, how, mode));
            DO(VecScatterEnd(scatter, source, target, how, mode));
            show_vector("remapped", round, target);
        }
        for (int i = 0; i < N_ROWS; i++)
            map[i] = round == 1 && rank == 0 ? i : (7 * i + 3) % N_ROWS;
        DO(VecScatterRemap(scatter, map, NULL));
    }
    DO(VecScatterDestroy(&scatter));
    DO(ISDestroy(&is_from));
    DO(ISDestroy(&is_to));
    DO(VecDestroy(&x));
    DO(VecDestroy(&y));
}

/* Odd and even ranks begin two scatters in opposite orders. */
static void out_of_step(void) {
    PetscSF two[] = {forest(PETSC_COMM_WORLD, SCATTERED), forest(PETSC_COMM_WORLD, SCATTERED)};
    DO(PetscSFSetUp(two[0]));
    DO(PetscSFSetUp(two[1]));
    /* PETSc takes its tags at a first use, so that one is in step. */
    for (int use = 0; use < 3; use++) {
        fill(arrays, sizeof arrays);
        for (int i = 0; i < 4; i++) {
            int k = (i + (use ? rank : 0)) % 2;
            (i < 2 ? begin : end)(two[k], true, MPIU_REAL, arrays[k], arrays[2 + k], MPI_REPLACE);
        }
        show("out of step", use, arrays, sizeof arrays);
    }
    DO(PetscSFDestroy(&two[0]));
    DO(PetscSFDestroy(&two[1]));
}

/* One half of the ranks starts Python before the other. The last forest is never destroyed. */
static void halves(void) {
    MPI_Comm half;
    MPI_Comm_split(PETSC_COMM_WORLD, rank < 2, rank, &half);
    PetscSF sf = forest(half, SCATTERED);
    run(sf, SCATTERED, false, MPIU_SCALAR, MPIU_SUM);
    DO(PetscSFDestroy(&sf));
    MPI_Comm_free(&half);
    run(forest(PETSC_COMM_WORLD, GHOSTS), GHOSTS, true, MPIU_SCALAR, MPI_REPLACE);
}

static void multigrid(void) {
    DM grid;
    Mat matrix;
    KSP solver;
    Vec x, b, local;
    PetscInt xs, ys, nx, ny;
    DO(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_BOX,
                    40, 40, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &grid));
    DO(DMSetUp(grid));
    DO(DMCreateMatrix(grid, &matrix));
    DO(DMDAGetCorners(grid, &xs, &ys, NULL, &nx, &ny, NULL));
    for (int k = 0; k < nx * ny; k++)
        for (int n = 0; n < 9; n++) {
            MatStencil row = {.i = xs + k % nx, .j = ys + k / nx};
            MatStencil column = {.i = row.i + n % 3 - 1, .j = row.j + n / 3 - 1};
            PetscScalar value = n == 4 ? 8.01 : -1;
            DO(MatSetValuesStencil(matrix, 1, &row, 1, &column, &value, INSERT_VALUES));
        }
    DO(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    DO(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    DO(DMCreateGlobalVector(grid, &x));
    DO(DMCreateGlobalVector(grid, &b));
    DO(DMCreateLocalVector(grid, &local));
    fill_vector(b);
    DO(PetscOptionsInsertString(NULL, "-ksp_type cg -pc_type gamg -ksp_error_if_not_converged"));
    /* PETSc's default product adds in the order in which messages arrive. */
    DO(PetscOptionsInsertString(NULL, "-matptap_via allatonce"));
    DO(KSPCreate(PETSC_COMM_WORLD, &solver));
    DO(KSPSetOperators(solver, matrix, matrix));
    DO(KSPSetFromOptions(solver));
    DO(KSPSolve(solver, b, x));
    DO(DMGlobalToLocal(grid, x, INSERT_VALUES, local));
    show_vector("solution", 0, local);
    fill_vector(local);
    DO(DMLocalToGlobal(grid, local, ADD_VALUES, x));
    DO(DMLocalToLocalBegin(grid, local, INSERT_VALUES, local));
    DO(DMLocalToLocalEnd(grid, local, INSERT_VALUES, local));
    show_vector("summed", 0, x), show_vector("in place", 0, local);
    DO(KSPDestroy(&solver));
    DO(MatDestroy(&matrix));
    DO(VecDestroy(&x));
    DO(VecDestroy(&b));
    DO(VecDestroy(&local));
    DO(DMDestroy(&grid));
}

/* One scatter is used 300 times, with rank 0 always late for it, and another 100 times. */
static void waiting(void) {
    PetscSF often = forest(PETSC_COMM_WORLD, GHOSTS), seldom = forest(PETSC_COMM_WORLD, GHOSTS);
    PetscReal pause = 0, delay = 0;
    DO(PetscOptionsGetReal(NULL, NULL, "-pause", &pause, NULL));
    DO(PetscOptionsGetReal(NULL, NULL, "-delay", &delay, NULL));
    DO(PetscSleep(pause));
    fill(arrays[0], N_BYTES);
    for (int use = 0; use < 400; use++) {
        DO(PetscSleep(rank ? 0 : delay));
        begin(use < 300 ? often : seldom, true, MPIU_REAL, arrays[0], arrays[0], MPI_REPLACE);
        end(use < 300 ? often : seldom, true, MPIU_REAL, arrays[0], arrays[0], MPI_REPLACE);
    }
    show("waiting", 0, arrays[0], N_BYTES);
    DO(PetscSFDestroy(&often));
    DO(PetscSFDestroy(&seldom));
}

static void show_python_and_shared_memory(void) {
    char line[4096];
    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps))
        if (strstr(line, "/libpython") || strstr(line, "/dev/shm/commsched"))
            DO(PetscPrintf(PETSC_COMM_WORLD, "mapped %s", strchr(line, '/')));
    fclose(maps);
}

/* PETSc is started and ended for each scene. */
int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*play)(void);
    } scenes[] = {{"forests", forests},         {"in_flight", in_flight}, {"late_sum", late_sum},
                  {"others", others},           {"remapped", remapped},   {"halves", halves},
                  {"out_of_step", out_of_step}, {"multigrid", multigrid}, {"waiting", waiting}};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &n_ranks);
    for (int word = 1; word < argc; word++)
        for (size_t i = 0; i < sizeof scenes / sizeof *scenes; i++) {
            if (strcmp(argv[word], scenes[i].name))
                continue;
            DO(PetscInitialize(&argc, &argv, NULL, NULL));
            DO(PetscPrintf(PETSC_COMM_WORLD, "scene %s\n", scenes[i].name));
            state = 1000 * i + rank;
            scenes[i].play();
            show_python_and_shared_memory();
            DO(PetscFinalize());
        }
    return MPI_Finalize();
}
