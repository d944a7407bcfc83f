/* The recording's file, and the file that says why there is none.
 *
 * Until the recording is whole it has the name of the output plus ".partial". That file is made at
 * the start, with the reason why there would be no recording if the run ended then.
 */
#include "internal.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PREFIX "commsched: "
#define UNFINISHED PREFIX "no recording: "

static char path[PATH_MAX], partial[PATH_MAX + 16];
static bool has_seen_mpi, has_left_reason;
static FILE *stream;
static int first_error;
static sigset_t former_signals;

/* The path is made absolute once, since the program may change its folder before it ends. */
static bool name_files(void) {
    const char *given = getenv("COMMSCHED_RECORD");
    char folder[PATH_MAX] = "";
    if (*partial)
        return true;
    given = given && *given ? given : "commsched.rec";
    if (!realpath(given, path)) {
        bool is_placed = *given == '/' || getcwd(folder, sizeof folder);
        const char *slash = *folder ? "/" : "";
        if (!is_placed ||
            snprintf(path, sizeof path, "%s%s%s", folder, slash, given) >= (int)sizeof path) {
            errno = ENAMETOOLONG;
            return false;
        }
    }
    snprintf(partial, sizeof partial, "%s.partial", path);
    return true;
}

bool rec_path_beside(const char *name, char *result, size_t size) {
    if (!name_files())
        return false;
    int folder_length = strrchr(path, '/') - path;
    return snprintf(result, size, "%.*s/.%s", folder_length, path, name) < (int)size;
}

/* A recorded run holds a lock on its file until its process ends. So an MPI program that it starts,
 * which inherits the recorder, does not take the file over. Closing any stream of the file drops
 * the lock. A file system that has no locks gives no protection, and no error. */
static void hold(const char *name) {
    int file = open(name, O_WRONLY | O_CLOEXEC);
    if (file >= 0 && fcntl(file, F_SETLK, &(struct flock){.l_type = F_WRLCK}))
        close(file);
}

static bool is_held(const char *name) {
    struct flock lock = {.l_type = F_WRLCK};
    int file = open(name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return false;
    bool has_holder = !fcntl(file, F_GETLK, &lock) && lock.l_type != F_UNLCK;
    close(file);
    return has_holder;
}

static bool is_another_runs(void) {
    return is_held(partial) || is_held(path);
}

/* Even if the disk is full, an empty file is left, which tells a reader as much. */
static bool write_reason(const char *reason) {
    sigset_t former;
    FILE *file = fopen(partial, "we");
    if (!file)
        return false;
    rec_hold_signals(&former);
    fprintf(file, UNFINISHED "%s\n", reason);
    bool is_written = !fclose(file);
    rec_release_signals(&former);
    return is_written;
}

void rec_leave_reason(const char *reason) {
    has_left_reason = name_files() && !is_another_runs() && write_reason(reason);
}

void rec_refuse(const char *reason) {
    rec_say("this program will not be recorded: %s", reason);
    rec_leave_reason(reason);
}

bool rec_may_speak(void) {
    const char *process = getenv("COMMSCHED_RECORD_SPEAKER");
    return !process || atoi(process);
}

void rec_note_mpi(void) {
    has_seen_mpi = true;
}

/* Only the process that `commsched record` became speaks, and not each one that it starts. */
static __attribute__((destructor)) void say_if_unrecorded(void) {
    const char *process = getenv("COMMSCHED_RECORD_SPEAKER");
    bool speaks = process ? atoi(process) == getpid() : has_left_reason;
    char line[1024];
    FILE *file = !has_seen_mpi && speaks && name_files() ? fopen(partial, "re") : NULL;
    if (!file)
        return;
    if (fgets(line, sizeof line, file) && !strncmp(line, UNFINISHED, strlen(UNFINISHED)))
        rec_say("%.*s", (int)strcspn(line + strlen(PREFIX), "\n"), line + strlen(PREFIX));
    fclose(file);
}

/* With no file to say that this run left none, an earlier recording would pass for this run's. */
static void set_earlier_aside(void) {
    char aside[sizeof partial];
    snprintf(aside, sizeof aside, "%s.earlier", path);
    if (access(partial, F_OK) && access(aside, F_OK))
        rename(path, aside);
}

bool rec_reserve_file(void) {
    struct stat existing;
    const char *cause = NULL;
    if (!name_files())
        cause = strerror(errno);
    else if (!stat(path, &existing) && !S_ISREG(existing.st_mode))
        cause = "it is not a plain file";
    else if (is_another_runs())
        cause = "a run that is still going is recorded there";
    else if (!write_reason("the run never reached MPI_Finalize: it died, was ended, or is still "
                           "going")) {
        cause = strerror(errno);
        set_earlier_aside();
    }
    if (cause)
        rec_say("this program will not be recorded: cannot write %s: %s", path, cause);
    else
        hold(partial);
    return !cause;
}

static void note_error(bool has_failed) {
    if (has_failed && !first_error)
        first_error = errno ? errno : EIO;
}

void rec_open_file(void) {
    rec_hold_signals(&former_signals);
    stream = fopen(partial, "we");
    note_error(!stream);
}

void rec_write(const void *data, size_t n_bytes) {
    if (!first_error)
        note_error(fwrite(data, 1, n_bytes, stream) < n_bytes);
}

void rec_close_file(void) {
    if (stream) {
        /* Some file systems cannot sync, and say so with EINVAL. */
        note_error(fflush(stream) || (fsync(fileno(stream)) && errno != EINVAL));
        note_error(fclose(stream));
    }
    if (!first_error)
        note_error(rename(partial, path));
    rec_release_signals(&former_signals);
    if (first_error) {
        rec_say("the recording could not be written to %s: %s", path, strerror(first_error));
        write_reason("it could not be written when the run ended");
    }
    hold(first_error ? partial : path);
}
