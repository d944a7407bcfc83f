/* The plug-in's entries in PETSc's options database. */
#include "internal.h"

static const PetscReal START_SECONDS = 0.25;

/* As with PETSc's own views, a value such as ":view.txt" names a file. Any other is a switch. */
static PetscErrorCode read_view(cs_options *options) {
    char value[PETSC_MAX_PATH_LEN] = "";
    PetscFunctionBegin;
    PetscCall(PetscOptionsGetString(NULL, NULL, "-commsched_view", value, sizeof value,
                                    &options->has_view));
    const char *colon = strchr(value, ':');
    if (colon)
        memcpy(options->view_path, colon + 1, strcspn(colon + 1, ":"));
    else if (*value)
        PetscCall(PetscOptionsStringToBool(value, &options->has_view));
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_read_options(cs_options *options) {
    cs_rule *rule = &options->rule;
    PetscBool has_after;
    PetscFunctionBegin;
    *options = (cs_options){.rule.start_seconds = START_SECONDS};
    PetscCall(read_view(options));
    PetscCall(PetscOptionsHasName(NULL, NULL, "-commsched_after", &has_after));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-commsched_after", &rule->after, NULL));
    PetscCall(PetscOptionsGetReal(NULL, NULL, "-commsched_start_time", &rule->start_seconds, NULL));
    PetscCheck(!has_after || rule->after > 0, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE,
               "-commsched_after needs the number of a use, from 1");
    PetscCheck(rule->start_seconds >= 0, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE,
               "-commsched_start_time needs seconds, from 0");
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode cs_print_help(void) {
    PetscBool is_wanted;
    PetscFunctionBegin;
    PetscCall(PetscOptionsHasHelp(NULL, &is_wanted));
    if (is_wanted)
        PetscCall((*PetscHelpPrintf)(
            PETSC_COMM_WORLD,
            "commsched options:\n"
            "  -commsched_view [:file]: list the scatters that were taken, and why others were "
            "not\n"
            "  -commsched_after <n>: take each scatter at its nth use, whatever that costs\n"
            "  -commsched_start_time <%g>: the seconds that Python is expected to take to start\n",
            (double)START_SECONDS));
    PetscFunctionReturn(PETSC_SUCCESS);
}
