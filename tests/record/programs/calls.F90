! Two exchanges, from two lines, in the binding that BINDING names: mpif.h, mpi or mpi_f08.
program calls
#if BINDING == 2
   use mpi_f08
   implicit none
   type(MPI_Request) :: requests(2)
#else
#if BINDING == 1
   use mpi
   implicit none
#else
   implicit none
   include 'mpif.h'
#endif
   integer :: requests(2)
#endif
   integer :: rank, n, next, previous, step, error
   double precision :: sent(100), received(100)

   sent = 0
   call MPI_Init(error)
   call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
   call MPI_Comm_size(MPI_COMM_WORLD, n, error)
   next = mod(rank + 1, n)
   previous = mod(rank + n - 1, n)
   do step = 1, 10
      call MPI_Irecv(received, 100, MPI_DOUBLE_PRECISION, previous, 0, MPI_COMM_WORLD, requests(1), error)
      call MPI_Isend(sent, 100, MPI_DOUBLE_PRECISION, next, 0, MPI_COMM_WORLD, requests(2), error)
      call MPI_Waitall(2, requests, MPI_STATUSES_IGNORE, error)
      call MPI_Sendrecv(sent, 3, MPI_DOUBLE_PRECISION, next, 1, received, 3, MPI_DOUBLE_PRECISION, &
                        previous, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE, error)
   end do
   call MPI_Finalize(error)
end program
