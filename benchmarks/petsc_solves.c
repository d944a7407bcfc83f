/* CG and GAMG on a 27-point Poisson problem, in a PETSc program that knows nothing of commsched.
 *
 * Each rank has -side x -side x -side / 2 unknowns. After -pause seconds and -warm_up solves, it
 * times -solves more, and prints their seconds and the norm of the solution.
 */
#include <petscdmda.h>
#include <petscksp.h>

static PetscErrorCode assemble(DM grid, Mat matrix) {
    DMDALocalInfo info;
    PetscFunctionBegin;
    PetscCall(DMDAGetLocalInfo(grid, &info));
    for (PetscInt cell = 0; cell < info.xm * info.ym * info.zm; cell++) {
        MatStencil columns[27], row = {.i = info.xs + cell % info.xm,
                                       .j = info.ys + cell / info.xm % info.ym,
                                       .k = info.zs + cell / info.xm / info.ym};
        PetscScalar values[27];
        PetscInt n = 0;
        for (int near = 0; near < 27; near++) {
            PetscInt i = row.i + near % 3 - 1, j = row.j + near / 3 % 3 - 1,
                     k = row.k + near / 9 - 1;
            if (i < 0 || j < 0 || k < 0 || i >= info.mx || j >= info.my || k >= info.mz)
                continue;
            columns[n] = (MatStencil){.i = i, .j = j, .k = k};
            values[n++] = near == 13 ? 26 : -1;
        }
        PetscCall(MatSetValuesStencil(matrix, 1, &row, n, columns, values, INSERT_VALUES));
    }
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    PetscFunctionReturn(0);
}

int main(int argc, char **argv) {
    PetscInt pause = 0, side = 16, n_warm_up = 0, n_solves = 1;
    int n_ranks, dims[3] = {0};
    DM grid;
    Mat matrix;
    Vec x, b;
    KSP solver;
    PetscReal norm;
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-side", &side, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-warm_up", &n_warm_up, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-solves", &n_solves, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-pause", &pause, NULL));
    PetscCall(PetscSleep(pause));
    MPI_Comm_size(PETSC_COMM_WORLD, &n_ranks);
    MPI_Dims_create(n_ranks, 3, dims);
    PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE,
                           DMDA_STENCIL_BOX, side * dims[2], side * dims[1], side / 2 * dims[0],
                           dims[2], dims[1], dims[0], 1, 1, NULL, NULL, NULL, &grid));
    PetscCall(DMSetUp(grid));
    PetscCall(DMCreateMatrix(grid, &matrix));
    PetscCall(assemble(grid, matrix));
    PetscCall(MatCreateVecs(matrix, &x, &b));
    PetscCall(VecSet(b, 1));
    PetscCall(PetscOptionsInsertString(NULL, "-ksp_type cg -pc_type gamg -ksp_rtol 1e-8"));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &solver));
    PetscCall(KSPSetOperators(solver, matrix, matrix));
    PetscCall(KSPSetFromOptions(solver));
    PetscCall(KSPSetUp(solver));
    for (PetscInt i = 0; i < n_warm_up; i++)
        PetscCall(KSPSolve(solver, b, x));
    double start = MPI_Wtime();
    for (PetscInt i = 0; i < n_solves; i++)
        PetscCall(KSPSolve(solver, b, x));
    double seconds = MPI_Wtime() - start;
    PetscCall(VecNorm(x, NORM_2, &norm));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "solved %.6f %.15e\n", seconds, (double)norm));
    PetscCall(KSPDestroy(&solver));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&b));
    PetscCall(MatDestroy(&matrix));
    PetscCall(DMDestroy(&grid));
    return PetscFinalize();
}
