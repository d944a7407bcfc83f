/* Gathers the ranks' tables on rank 0, which writes them as they come. */
#include "internal.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAGIC "commsched-rec\n\0"
enum { VERSION = 2, BATCH_BYTES = 1 << 24, NO_PIECE = -1 };

static struct {
    uint32_t checksum;
    char *batch;
    int *counts, *shares, *starts;
} output;

bool rec_prepare_output(void) {
    if (rec_run.rank)
        return true;
    output.batch = malloc(BATCH_BYTES + rec_run.size * sizeof(rec_pair_row));
    output.counts = calloc(rec_run.size, 3 * sizeof(int));
    if (!output.batch || !output.counts) {
        rec_refuse("rank 0 is out of memory");
        return false;
    }
    output.shares = output.counts + rec_run.size;
    output.starts = output.shares + rec_run.size;
    return rec_reserve_file();
}

/* Extends the CRC-32 that zlib would give. */
static uint32_t checksum_with(uint32_t so_far, const uint8_t *data, size_t n_bytes) {
    const uint32_t polynomial = 0xedb88320;
    static uint32_t table[256];
    static bool has_table;
    if (!has_table) {
        for (uint32_t k = 0; k < 256; k++) {
            table[k] = k;
            for (int bit = 0; bit < 8; bit++)
                table[k] = table[k] >> 1 ^ (table[k] & 1 ? polynomial : 0);
        }
        has_table = true;
    }
    uint32_t checksum = ~so_far;
    for (size_t k = 0; k < n_bytes; k++)
        checksum = checksum >> 8 ^ table[(checksum ^ data[k]) & 255];
    return ~checksum;
}

/* On the other ranks than 0, this does nothing. */
static void put(const void *data, size_t n_bytes) {
    if (rec_run.rank)
        return;
    output.checksum = checksum_with(output.checksum, data, n_bytes);
    rec_write(data, n_bytes);
}

static void put_heading(const char *name, int64_t row_bytes, int64_t n_rows) {
    char padded[8] = {0};
    memcpy(padded, name, strlen(name));
    put(padded, sizeof padded);
    put((int64_t[]){row_bytes, n_rows}, 2 * sizeof(int64_t));
}

static int reduced(int value, word operation) {
    int result = value;
    MPI(Allreduce, &value, &result, 1, rec_run.abi.integer, operation, rec_run.comm);
    return result;
}

/* On rank 0, says where in the batch the rows of the ranks from `first` to `end` go. Returns their
 * bytes. */
static int lay_out_batch(int first, int end) {
    int n_bytes = 0;
    for (int rank = 0; rank < rec_run.size; rank++) {
        output.starts[rank] = n_bytes;
        output.shares[rank] = first <= rank && rank < end ? output.counts[rank] : 0;
        n_bytes += output.shares[rank];
    }
    return n_bytes;
}

/* Ranks send their rows in batches, so that rank 0's memory does not grow with the job. */
static void gather_table(const char *name, const void *rows, int row_bytes, int n_rows) {
    const cs_abi *abi = &rec_run.abi;
    bool is_root = rec_run.rank == 0;
    int own = n_rows * row_bytes;
    int n_at_once = BATCH_BYTES / (reduced(own, abi->max) + 1);
    if (n_at_once == 0)
        n_at_once = 1;
    int64_t total = 0;
    MPI(Gather, &own, 1, abi->integer, output.counts, 1, abi->integer, 0, rec_run.comm);
    if (is_root)
        for (int rank = 0; rank < rec_run.size; rank++)
            total += output.counts[rank];
    put_heading(name, row_bytes, total / row_bytes);
    for (int first = 0; first < rec_run.size; first += n_at_once) {
        int end = first + n_at_once;
        int n_bytes = is_root ? lay_out_batch(first, end) : 0;
        bool has_turn = first <= rec_run.rank && rec_run.rank < end;
        MPI(Gatherv, rows, has_turn ? own : 0, abi->byte, output.batch, output.shares,
            output.starts, abi->byte, 0, rec_run.comm);
        put(output.batch, n_bytes);
    }
}

static bool is_same_site(const rec_site_row *one, const rec_site_row *other) {
    return one->offset == other->offset && !strcmp(one->path, other->path) &&
           !strcmp(one->call, other->call);
}

/* The lowest rank with sites that have no number yet gives them theirs, until none is left. */
static void put_sites(int *numbers) {
    static rec_site_row fresh[REC_MOST_SITES];
    const int most = BATCH_BYTES / sizeof *fresh;
    int n_numbered = 0;
    rec_name_sites();
    memset(numbers, -1, rec_n_sites * sizeof *numbers);
    for (;;) {
        int n_fresh = 0;
        for (int site = 0; site < rec_n_sites; site++)
            if (numbers[site] < 0)
                fresh[n_fresh++] = rec_sites[site];
        int speaker = reduced(n_fresh ? rec_run.rank : INT_MAX, rec_run.abi.min);
        if (speaker == INT_MAX || n_numbered + REC_MOST_SITES > most)
            break;
        MPI(Bcast, &n_fresh, 1, rec_run.abi.integer, speaker, rec_run.comm);
        MPI(Bcast, fresh, n_fresh * sizeof *fresh, rec_run.abi.byte, speaker, rec_run.comm);
        for (int site = 0; site < rec_n_sites; site++)
            for (int k = 0; k < n_fresh && numbers[site] < 0; k++)
                if (is_same_site(&rec_sites[site], &fresh[k]))
                    numbers[site] = n_numbered + k;
        if (!rec_run.rank)
            memcpy(output.batch + n_numbered * sizeof *fresh, fresh, n_fresh * sizeof *fresh);
        n_numbered += n_fresh;
    }
    put_heading("sites", sizeof *fresh, n_numbered);
    put(output.batch, n_numbered * sizeof *fresh);
}

static void put_command(void) {
    char command[4096];
    FILE *stream = rec_run.rank ? NULL : fopen("/proc/self/cmdline", "re");
    size_t length = stream ? fread(command, 1, sizeof command, stream) : 0;
    if (stream)
        fclose(stream);
    put_heading("command", 1, length);
    put(command, length);
}

/* Each of the next four keeps the rows that belong in the file, and returns their count. In the
 * file, pieces are numbered through all ranks. Sites have their `numbers`, or -1 if they did not
 * fit. */

static int settle_pairs(void) {
    int n_pairs = 0;
    for (int peer = 0; peer < rec_run.size; peer++)
        if (rec_run.pairs[peer].n_messages > 0)
            rec_run.pairs[n_pairs++] = (rec_pair_row){
                rec_run.rank, peer, rec_run.pairs[peer].n_messages, rec_run.pairs[peer].bytes};
    return n_pairs;
}

static int settle_links(const int *numbers, int pieces_before) {
    int n_links = 0;
    for (int k = 0; k < rec_n_links; k++) {
        rec_link_row link = rec_links[k];
        link.piece += pieces_before;
        link.site = numbers[link.site];
        if (link.site < 0) {
            rec_run.totals.n_unsorted += link.is_send * link.count;
            continue;
        }
        rec_link_times[n_links] = rec_link_times[k];
        rec_links[n_links++] = link;
    }
    return n_links;
}

static int settle_allreduces(const int *numbers) {
    int n_rows = 0;
    for (int k = 0; k < rec_n_allreduces; k++) {
        rec_allreduces[k].site = numbers[rec_allreduces[k].site];
        if (rec_allreduces[k].site >= 0)
            rec_allreduces[n_rows++] = rec_allreduces[k];
    }
    return n_rows;
}

static int settle_callers(const int *numbers, int pieces_before, rec_caller_row *rows) {
    int n_rows = 0;
    for (int k = 0; k < rec_n_pieces + rec_n_allreduces; k++) {
        bool is_piece = k < rec_n_pieces;
        const rec_stack *stack =
            is_piece ? rec_piece_stacks[k] : &rec_allreduce_stacks[k - rec_n_pieces];
        for (int up = 0; stack && numbers[stack->site] >= 0 && up < stack->n_callers; up++)
            if (numbers[stack->callers[up]] >= 0)
                rows[n_rows++] =
                    (rec_caller_row){rec_run.rank, is_piece ? pieces_before + k : NO_PIECE,
                                     numbers[stack->site], numbers[stack->callers[up]]};
    }
    return n_rows;
}

static void put_tables(void) {
    static rec_caller_row callers[(REC_MOST_PIECES + REC_MOST_ALLREDUCES) * REC_MOST_CALLERS];
    int numbers[REC_MOST_SITES], pieces_before = 0;
    put(MAGIC, sizeof MAGIC);
    put(&(int64_t){VERSION}, sizeof(int64_t));
    put_command();
    put_sites(numbers);
    MPI(Scan, &rec_n_pieces, &pieces_before, 1, rec_run.abi.integer, rec_run.abi.sum, rec_run.comm);
    pieces_before -= rec_n_pieces;
    int n_pairs = settle_pairs(), n_links = settle_links(numbers, pieces_before);
    int n_callers = settle_callers(numbers, pieces_before, callers);
    int n_allreduces = settle_allreduces(numbers);
    for (int k = 0; k < rec_n_follows; k++)
        rec_follows[k].piece += pieces_before, rec_follows[k].next += pieces_before;
    gather_table("ranks", &rec_run.totals, sizeof rec_run.totals, 1);
    gather_table("pairs", rec_run.pairs, sizeof *rec_run.pairs, n_pairs);
    gather_table("pieces", rec_pieces, sizeof *rec_pieces, rec_n_pieces);
    gather_table("links", rec_links, sizeof *rec_links, n_links);
    gather_table("follows", rec_follows, sizeof *rec_follows, rec_n_follows);
    gather_table("context", &rec_run.context, sizeof rec_run.context, 1);
    gather_table("quick", rec_quick_times, sizeof *rec_quick_times, rec_n_pieces);
    gather_table("times", rec_link_times, sizeof *rec_link_times, n_links);
    gather_table("reduces", rec_allreduces, sizeof *rec_allreduces, n_allreduces);
    gather_table("callers", callers, sizeof *callers, n_callers);
    put(&(uint32_t){output.checksum}, sizeof output.checksum);
}

static void turn_ticks_into_times(void) {
    rec_sum_up_threads();
    int64_t *const times[] = {&rec_run.totals.run_ns, &rec_run.totals.point_ns,
                              &rec_run.totals.collective_ns, &rec_run.context.paused_ns,
                              &rec_run.context.clock_error_ns};
    for (size_t k = 0; k < sizeof times / sizeof *times; k++)
        *times[k] = rec_duration_ns(*times[k]);
    rec_finish_pieces();
    rec_finish_allreduces();
}

void rec_write_output(void) {
    turn_ticks_into_times();
    if (rec_run.rank == 0)
        rec_open_file();
    /* The other ranks wait for rank 0 in this, so it goes on even with no file. */
    put_tables();
    if (rec_run.rank == 0)
        rec_close_file();
}
