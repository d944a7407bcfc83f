#include "posting.h"

void cs_pair_post(cs_pair *pair, char *target, int64_t room, int tag) {
    int64_t at = 0;
    do {
        cs_irecv(pair->comm, target + at, cs_least(pair->longest_piece, room - at), pair->peer,
                 pair->tags + tag, &pair->rows);
    } while ((at += pair->longest_piece) < room);
    pair->posted_tag = tag;
}

void cs_pair_send_pieces(cs_pair *pair, const char *rows, int64_t n_bytes, int64_t room, int tag) {
    int64_t at = 0;
    do {
        int64_t start = cs_least(at, n_bytes);
        cs_isend(pair->comm, rows + start, cs_least(pair->longest_piece, n_bytes - start),
                 pair->peer, pair->tags + tag, &pair->sends);
    } while ((at += pair->longest_piece) < room);
}
