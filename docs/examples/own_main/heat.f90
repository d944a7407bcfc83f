! Diffusion on a periodic grid, cut into strips.
!
!     mpifort $(commsched config --fortran) heat.f90 $(commsched config --libs) -o heat
program heat
  use, intrinsic :: iso_c_binding, only: c_ptr, c_double
  use commsched_setup
  use mpi_f08
  implicit none
  integer, parameter :: nx = 32, ny = 48, n_steps = 100
  integer :: rank, n_ranks, first, n, i, j, step
  type(c_ptr) :: halo
  real(c_double), allocatable :: u(:, :)

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, n_ranks)
  first = ny * rank / n_ranks + 1
  n = ny * (rank + 1) / n_ranks + 1 - first
  if (commsched_from_blocks(MPI_COMM_WORLD%MPI_VAL, [nx, ny], [1, first], [nx, n], halo, &
                            periodic=[.true., .true.]) /= 0) call fail(commsched_setup_error())

  allocate(u(0:nx + 1, 0:n + 1))
  u(1:nx, 1:n) = reshape([((i * (first + j - 1), i = 1, nx), j = 1, n)], [nx, n])
  do step = 1, n_steps
    if (commsched_forward(halo, u) /= 0) call fail(commsched_error(halo))
    u(1:nx, 1:n) = (u(1:nx, 1:n) + u(1:nx, :n - 1) + u(1:nx, 2:) + u(:nx - 1, 1:n) + u(2:, 1:n)) / 5
  end do
  if (rank == 0) print "(a, f0.9)", "first cell ", u(1, 1)

  if (commsched_report(halo) /= 0) call fail(commsched_setup_error())
  if (commsched_close(halo) /= 0) call fail(commsched_setup_error())
  call MPI_Finalize()

contains

  subroutine fail(message)
    character(*), intent(in) :: message
    print "(a)", message
    call MPI_Abort(MPI_COMM_WORLD, 1)
  end subroutine
end program
