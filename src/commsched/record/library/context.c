/* What tells whether a rank's times can be trusted: its cores, and its waits for one. */
#include "internal.h"

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int64_t queued_at_start;

/* How long the main thread has been ready to run, but had no core. 0 if Linux does not say. */
static int64_t queued_ns(void) {
    int64_t ns = 0;
    FILE *stream = fopen("/proc/self/schedstat", "re");
    if (stream && fscanf(stream, "%*s %" SCNd64, &ns) != 1)
        ns = 0;
    if (stream)
        fclose(stream);
    return ns;
}

/* Equal for equal bytes, and small enough that a reader can add up many. */
static int64_t digest_of(const void *data, size_t n_bytes) {
    uint64_t digest = 1;
    for (size_t k = 0; k < n_bytes; k++)
        digest = rec_mix(digest + ((const uint8_t *)data)[k]);
    return (uint32_t)digest;
}

static int is_commscheds_core(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size, (void)unused;
    return strstr(object->dlpi_name, "/commsched/runtime/core/_binding.") != NULL;
}

void rec_start_context(void) {
    queued_at_start = queued_ns();
}

void rec_finish_context(void) {
    rec_context_row *context = &rec_run.context;
    char host[256] = "";
    cpu_set_t cores;
    gethostname(host, sizeof host - 1);
    context->host = digest_of(host, strlen(host));
    if (!sched_getaffinity(0, sizeof cores, &cores)) {
        context->cores = digest_of(&cores, sizeof cores);
        context->n_cores = CPU_COUNT(&cores);
    }
    int64_t queued = queued_ns() - queued_at_start;
    context->queued_ns = queued > 0 ? queued : 0;
    context->uses_commsched = dl_iterate_phdr(is_commscheds_core, NULL);
}
