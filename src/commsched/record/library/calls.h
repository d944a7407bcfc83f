/* The calls that are intercepted, each with its number of arguments and its kind.
 *
 * Whoever includes this defines CALL(name, n, kind, mode, is_large), VARIADIC(name, kind) and
 * FORTRAN(name, n).
 */
#define BOTH_SIZES(name, n, kind, mode)                                                            \
    CALL(name, n, kind, mode, 0) CALL(name##_c, n, kind, mode, 1)
#define POSTING(name, lower, n, kind, mode) BOTH_SIZES(name, n, kind, mode) FORTRAN(lower, n)
#define COLLECTIVE(name, lower, blocking, nonblocking, persistent)                                 \
    BOTH_SIZES(name, blocking, COLLECT, BLOCKING)                                                  \
    BOTH_SIZES(I##lower, nonblocking, COLLECT, NONBLOCKING)                                        \
    BOTH_SIZES(name##_init, persistent, COLLECT, PERSISTENT)
#define NEIGHBOURHOOD(name, blocking, nonblocking, persistent, kind)                               \
    POSTING(Neighbor_##name, neighbor_##name, blocking, kind, BLOCKING)                            \
    POSTING(Ineighbor_##name, ineighbor_##name, nonblocking, kind, NONBLOCKING)                    \
    BOTH_SIZES(Neighbor_##name##_init, persistent, kind, PERSISTENT)
#define SENDING(name, lower)                                                                       \
    POSTING(name, lower, 6, SEND, BLOCKING)                                                        \
    POSTING(I##lower, i##lower, 7, SEND, NONBLOCKING)                                              \
    BOTH_SIZES(name##_init, 7, SEND, PERSISTENT)
#define ALL_TO_ALL(name, lower, kind)                                                              \
    POSTING(name, lower, 9, kind, BLOCKING)                                                        \
    POSTING(I##lower, i##lower, 10, kind, NONBLOCKING)                                             \
    BOTH_SIZES(name##_init, 11, kind, PERSISTENT)
#define PLAIN(name, n, kind) CALL(name, n, kind, BLOCKING, 0)
#define TESTING(name, n, kind) CALL(name, n, kind, NONBLOCKING, 0)
#define FILE_TRANSFER(verb)                                                                        \
    BOTH_SIZES(File_##verb##_all, 5, FILE_ACCESS, BLOCKING)                                        \
    BOTH_SIZES(File_##verb##_at_all, 6, FILE_ACCESS, BLOCKING)                                     \
    BOTH_SIZES(File_##verb##_ordered, 5, FILE_ACCESS, BLOCKING)                                    \
    BOTH_SIZES(File_##verb##_all_begin, 4, FILE_ACCESS, BLOCKING)                                  \
    BOTH_SIZES(File_##verb##_at_all_begin, 5, FILE_ACCESS, BLOCKING)                               \
    BOTH_SIZES(File_##verb##_ordered_begin, 4, FILE_ACCESS, BLOCKING)                              \
    BOTH_SIZES(File_i##verb##_all, 5, FILE_ACCESS, BLOCKING)                                       \
    BOTH_SIZES(File_i##verb##_at_all, 6, FILE_ACCESS, BLOCKING)

/* clang-format off */
PLAIN(Init, 2, INIT)
PLAIN(Init_thread, 4, INIT)
PLAIN(Finalize, 1, FINALIZE)
PLAIN(Session_init, 3, SESSION)
VARIADIC(Pcontrol, PCONTROL)

SENDING(Send, send)
SENDING(Bsend, bsend)
SENDING(Rsend, rsend)
SENDING(Ssend, ssend)
POSTING(Recv, recv, 7, RECEIVE, BLOCKING)
POSTING(Irecv, irecv, 7, RECEIVE, NONBLOCKING)
BOTH_SIZES(Recv_init, 7, RECEIVE, PERSISTENT)
POSTING(Mrecv, mrecv, 5, RECEIVE_MATCHED, BLOCKING)
POSTING(Imrecv, imrecv, 5, RECEIVE_MATCHED, NONBLOCKING)
POSTING(Sendrecv, sendrecv, 12, SWAP, BLOCKING)
POSTING(Isendrecv, isendrecv, 12, SWAP, NONBLOCKING)
POSTING(Sendrecv_replace, sendrecv_replace, 9, SWAP, BLOCKING)
POSTING(Isendrecv_replace, isendrecv_replace, 9, SWAP, NONBLOCKING)
BOTH_SIZES(Psend_init, 9, SEND_PARTITIONED, PERSISTENT)
BOTH_SIZES(Precv_init, 9, RECEIVE_PARTITIONED, PERSISTENT)
PLAIN(Probe, 4, PROBE)
PLAIN(Iprobe, 5, PROBE)
PLAIN(Mprobe, 5, PROBE)
PLAIN(Improbe, 6, PROBE)
PLAIN(Request_get_status, 3, PROBE)
PLAIN(Request_get_status_all, 4, PROBE)
PLAIN(Request_get_status_any, 5, PROBE)
PLAIN(Request_get_status_some, 5, PROBE)

NEIGHBOURHOOD(allgather, 7, 8, 9, NEIGHBOURS)
NEIGHBOURHOOD(allgatherv, 8, 9, 10, NEIGHBOURS)
NEIGHBOURHOOD(alltoall, 7, 8, 9, NEIGHBOURS)
NEIGHBOURHOOD(alltoallv, 9, 10, 11, NEIGHBOURS_V)
NEIGHBOURHOOD(alltoallw, 9, 10, 11, NEIGHBOURS_W)
ALL_TO_ALL(Alltoallv, alltoallv, ALL_TO_ALL_V)
ALL_TO_ALL(Alltoallw, alltoallw, ALL_TO_ALL_W)

PLAIN(Start, 1, START) FORTRAN(start, 1)
PLAIN(Startall, 2, START) FORTRAN(startall, 2)
PLAIN(Wait, 2, WAIT)
TESTING(Test, 3, TEST)
PLAIN(Waitall, 3, WAIT_ALL)
TESTING(Testall, 4, TEST_ALL)
PLAIN(Waitany, 4, ANY)
TESTING(Testany, 5, ANY)
PLAIN(Waitsome, 5, SOME)
TESTING(Testsome, 5, SOME)
PLAIN(Request_free, 1, FREE)
PLAIN(Cancel, 1, CANCEL)

PLAIN(Barrier, 1, COLLECT)
CALL(Ibarrier, 2, COLLECT, NONBLOCKING, 0)
CALL(Barrier_init, 3, COLLECT, PERSISTENT, 0)
COLLECTIVE(Bcast, bcast, 5, 6, 7)
COLLECTIVE(Gather, gather, 8, 9, 10)
COLLECTIVE(Gatherv, gatherv, 9, 10, 11)
COLLECTIVE(Scatter, scatter, 8, 9, 10)
COLLECTIVE(Scatterv, scatterv, 9, 10, 11)
COLLECTIVE(Allgather, allgather, 7, 8, 9)
COLLECTIVE(Allgatherv, allgatherv, 8, 9, 10)
COLLECTIVE(Alltoall, alltoall, 7, 8, 9)
COLLECTIVE(Reduce, reduce, 7, 8, 9)
POSTING(Allreduce, allreduce, 6, ALLREDUCE, BLOCKING)
BOTH_SIZES(Iallreduce, 7, COLLECT, NONBLOCKING)
BOTH_SIZES(Allreduce_init, 8, COLLECT, PERSISTENT)
COLLECTIVE(Reduce_scatter, reduce_scatter, 6, 7, 8)
COLLECTIVE(Reduce_scatter_block, reduce_scatter_block, 6, 7, 8)
COLLECTIVE(Scan, scan, 6, 7, 8)
COLLECTIVE(Exscan, exscan, 6, 7, 8)

PLAIN(File_open, 5, FILE_ACCESS)
PLAIN(File_close, 1, FILE_ACCESS)
PLAIN(File_set_size, 2, FILE_ACCESS)
PLAIN(File_preallocate, 2, FILE_ACCESS)
PLAIN(File_set_info, 2, FILE_ACCESS)
PLAIN(File_set_view, 6, FILE_ACCESS)
PLAIN(File_set_atomicity, 2, FILE_ACCESS)
PLAIN(File_seek_shared, 3, FILE_ACCESS)
PLAIN(File_sync, 1, FILE_ACCESS)
FILE_TRANSFER(read)
FILE_TRANSFER(write)

BOTH_SIZES(Put, 8, ONE_SIDED, BLOCKING)
BOTH_SIZES(Get, 8, ONE_SIDED, BLOCKING)
BOTH_SIZES(Accumulate, 9, ONE_SIDED, BLOCKING)
BOTH_SIZES(Get_accumulate, 12, ONE_SIDED, BLOCKING)
BOTH_SIZES(Rput, 9, ONE_SIDED, BLOCKING)
BOTH_SIZES(Rget, 9, ONE_SIDED, BLOCKING)
BOTH_SIZES(Raccumulate, 10, ONE_SIDED, BLOCKING)
BOTH_SIZES(Rget_accumulate, 13, ONE_SIDED, BLOCKING)
PLAIN(Fetch_and_op, 7, ONE_SIDED)
PLAIN(Compare_and_swap, 7, ONE_SIDED)
BOTH_SIZES(Win_allocate_shared, 6, SHARED_WINDOW, BLOCKING)
    /* clang-format on */
