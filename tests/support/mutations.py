"""One-line faults, each with the tests that must catch it. scripts/mutate tries them.

An entry is a file in src/commsched, a text that it has once, and what to put in that text's place.
"""

GENERATED = "2 tests/mpi/any_size/test_generated.py"
LARGE = "2 tests/mpi/any_size/test_large_fields.py"
MODEL = "tests/runtime/test_core.py -k interleavings"
PLANS = "tests/runtime/test_plans.py"
METHODS = "tests/methods tests/test_digests.py"
CORE, PLAN, MEASURE = "runtime/core/", "runtime/plan/", "runtime/measure/"
PETSC = "bindings/petsc/"
READER = "runtime/execute/halo_reader.py"

# By pytest's arguments. A number before them is of the ranks to run on.
MUTATIONS = {
    "tests/record/test_exchanges.py": [
        ("exchanges/sizes.py", "are_alike = gap <= ALIKE", "are_alike = False"),
        ("exchanges/sizes.py", "| is_one_step ", ""),
        ("exchanges/sizes.py", "~take_turns & ", ""),
        ("exchanges/sizes.py", "shape_varies[larger] & ", ""),
        ("exchanges/sizes.py", "is_near | ", ""),
        ("exchanges/sizes.py", "follows_empty | ", ""),
        ("exchanges/sizes.py", " | has_stray", ""),
        ("exchanges/sizes.py", " & ~came_first", ""),
        ("exchanges/rounds.py", "is_chained = is_firm &", "is_chained = False &"),
        ("exchanges/rounds.py", "_NEARLY_ALWAYS = 0.9", "_NEARLY_ALWAYS = 0"),
        ("exchanges/rounds.py", "    is_firm &= n_times >= FEWEST_REPEATS\n", ""),
        ("exchanges/rounds.py", " & (run_seldom | run_alike)", ""),
        ("exchanges/rounds.py", "(run_seldom | ", "("),
        ("exchanges/rounds.py", " | run_alike)", ")"),
        ("exchanges/rounds.py", " & goes_forward", ""),
        ("exchanges/rounds.py", "clashes[place] >= round_start", "False"),
        ("exchanges/rounds.py", "np.where(is_other_side,", "np.where(False,"),
        ("exchanges/rounds.py", " & are_lone", ""),
        ("exchanges/rounds.py", " & are_close", ""),
        ("exchanges/rounds.py", " & are_alike", ""),
        ("exchanges/rounds.py", " | is_cut_somewhere", ""),
        ("exchanges/rounds.py", "first_of_site[place] > clashes[place]", "False"),
        ("exchanges/rounds.py", "(repeats >= FEWEST_REPEATS)", "(repeats >= 0)"),
        ("exchanges/rounds.py", "np.where(is_alone,", "np.where(False,"),
        (
            "exchanges/matching.py",
            "matcher.with_both_ends(matcher.groups_by_site())",
            "matcher.groups_by_site()",
        ),
        (
            "exchanges/matching.py",
            "matcher.with_both_ends(matcher.by_repeats_and_order(groups))",
            "matcher.by_repeats_and_order(groups)",
        ),
        ("exchanges/matching.py", "numbered(groups, repeats, turn)", "numbered(groups, repeats)"),
        ("exchanges/matching.py", "numbered(groups, repeats, turn)", "numbered(groups, turn)"),
        ("exchanges/matching.py", "np.where(matcher.is_unbalanced(labels), -1, labels)", "labels"),
        ("exchanges/matching.py", "np.where(has_wildcards,", "np.where(False,"),
        ("exchanges/matching.py", "np.where(has_wildcards,", "np.where(True,"),
        ("exchanges/matching.py", "matcher.with_axes_joined(labels, groups)", "labels"),
        ("exchanges/matching.py", " and not np.isin(pairs, others).any()", ""),
        ("exchanges/summary.py", "n_messages > STRAY_SHARE *", "n_messages > 0 *"),
        ("exchanges/summary.py", "is_shifted or ", ""),
        ("exchanges/summary.py", " or goes_both_ways", ""),
        ("exchanges/summary.py", " or np.isin(up, down).any()", ""),
        ("exchanges/start_up.py", "not exchange.is_star, ", ""),
        ("exchanges/start_up.py", " if exchange.last_s > run_ns / 2e9", ""),
        ("exchanges/start_up.py", "is_outside and ", ""),
        ("exchanges/start_up.py", "(exchange.is_star or ", "("),
        ("exchanges/start_up.py", "is_brief and not", "False and not"),
        ("exchanges/start_up.py", "is_brief and not", "not"),
        ("exchanges/start_up.py", " and not is_major", ""),
        ("exchanges/start_up.py", "is_rare and ", ""),
        ("exchanges/start_up.py", " or _is_slight(each, main)", ""),
        (
            "exchanges/start_up.py",
            " and exchange.total_bytes < _SLIGHT_SHARE * main.total_bytes",
            "",
        ),
    ],
    "tests/record/test_advice.py": [
        ("exchanges/waits.py", "np.minimum(pieces.own_ns, at_most)", "pieces.own_ns"),
        ("exchanges/waits.py", "np.minimum(pieces.own_ns, at_most)", "at_most"),
        (
            "record/forecast.py",
            "{name: seconds_of(model, each, 1) for",
            '{name: seconds_of(model, each, 1) * (1000 if name == "scheduled" else 1) for',
        ),
        ("record/forecast.py", "if not exchange.takes_turns:", "if True:"),
        ("record/gains.py", " if allreduce.is_portable else 0", ""),
        ("record/gains.py", "each.repeats > main.repeats", "False"),
        ("record/gains.py", " or queued > _MOST_QUEUED_SHARE", ""),
        ("record/gains.py", "[self.computing[exchange.ranks].argmax()]", ".max()"),
    ],
    LARGE: [
        (
            CORE + "loops.h",
            "l.from_stride, i), size);\n        }",
            "l.from_stride, i + 1), size);\n        }",
        ),
        (CORE + "pack.c", "w->move->index_bytes == sizeof(int32_t)", "true"),
        (
            CORE + "loops.h",
            "act(l.to + high.to, l.from + high.from,",
            "act(l.to + high.to, l.from + low.from,",
        ),
    ],
    GENERATED: [
        (CORE + "floats.c", "other != other || other < own", "other < own"),
        (CORE + "floats.c", "other != other || other > own", "other > own"),
        (CORE + "integers.c", "min_u##bits, uint##bits##_t", "min_u##bits, int##bits##_t"),
        (
            CORE + "copy.c",
            "from + n_bytes - CACHE_LINE, CACHE_LINE",
            "from + n_bytes - CACHE_LINE, 8",
        ),
        (CORE + "copy.c", "own ^ other", "own | other"),
        (CORE + "kinds.c", "*word++ = call->operation;", "*word++ = 0;"),
        (READER, "shares_memory or fills_sent_rows", "shares_memory"),
        (READER, "shares_memory or fills_sent_rows", "fills_sent_rows"),
        (READER, "dict(sorted(fields.items()))", "fields"),
        (READER, "call.arrays[at], call.axes[at]", "call.arrays[at], call.axes[0]"),
        (PLAN + "steps.py", "start += each.n_bytes", "pass"),
        ("runtime/patterns/pattern.py", "first_numbers[id(pattern)] + number", "number"),
        (PLAN + "moves.py", "follows & may_join[1:]", "may_join[1:]"),
        (
            "runtime/execute/row_axes.py",
            "holder.length == n_ghosts]",
            "holder.length == n_ghosts < part.recv.n_needed]",
        ),
        ("runtime/patterns/subset.py", "mask.shape != shape and not is_flat", "False"),
        ("runtime/patterns/boxes.py", "n_outside > 1 and", "n_outside > 2 and"),
        ("runtime/patterns/boxes.py", "return n_askew, way", "return n_askew, 0"),
        ("runtime/patterns/boxes.py", "copies = place, place + n_cells", "copies = place, place"),
        ("runtime/execute/doubts.py", "elif not part.has_placed_rows:", "elif False:"),
        ("runtime/sparse/partition.pxi", "earlier += width", "earlier = width"),
        ("_util/dtypes.py", "return str(_literal(dtype))", "return str(dtype)"),
    ],
    "2 tests/mpi/any_size/test_fields.py -k every_number": [
        (PLAN + "tables.py", '"or" if op in ("sum", "max")', '"or" if op in ("sum", "min")'),
    ],
    "2 tests/mpi/any_size/test_allreduce.py -k python_ints": [
        (CORE + "chunks.c", "*has_wrapped |= c.has_wrapped;", ""),
        (CORE + "reduce.c", "lower->is_exact |= higher->is_exact;", "lower->is_exact = false;"),
    ],
    "2 tests/mpi/several/test_axes.py": [
        (CORE + "kinds.c", "*word++ = array->axis;", "*word++ = 0;"),
    ],
    "2 tests/mpi/several/test_combine.py -k subset": [
        (
            "runtime/patterns/subset.py",
            "highest == -negated_lowest, own,",
            "True, -negated_lowest,",
        ),
    ],
    MODEL: [
        (CORE + "layouts.c", "drop(&slots->ours, 0, slot);", ""),
        (
            CORE + "shared.c",
            "(node->count & 1) * (node->buffer",
            "(node->count & 0) * (node->buffer",
        ),
        (CORE + "headers.c", "if (theirs->tag != pair->posted_tag)", "if (theirs->tag == CS_NONE)"),
        (
            CORE + "faults.c",
            "sizeof *notice, sender,",
            "sizeof *notice, halo->comm.system->any_source,",
        ),
        (CORE + "layouts.c", "if (ours->reverse != theirs->reverse)", "if (ours->reverse > 1)"),
        (CORE + "layouts.c", ">> 40) % CS_SLOTS;", ">> 40) % 2 + CS_SLOTS + 33;"),
    ],
    "tests/runtime/test_core.py -k allreduces": [
        (CORE + "reduce.c", " && !halo->settings.timeout", ""),
        (CORE + "reduce.c", " && !call->is_borrowed", ""),
        (CORE + "chunks.c", "goes_both_ways ? CS_OK : make_whole(c)", "CS_OK"),
        (
            CORE + "chunks.c",
            "is_lower ? first : second, is_lower ? second : first",
            "first, second",
        ),
    ],
    "tests/runtime/test_reduction_plans.py": [
        (PLAN + "reduction.py", "sends=partner in receivers", "sends=True"),
        (PLAN + "reduction.py", "listeners.update(way.readers)", "pass"),
        (PLAN + "reduction.py", "doubling, doubling, n_alike=bit", "doubling, doubling, n_alike=1"),
    ],
    "2 tests/mpi/several/test_moving_faults.py": [
        ("runtime/setup/_consensus.pyx", "self.listen_until(&self.firsts)", "pass"),
    ],
    "2 tests/mpi/several/test_calibration.py": [
        (
            "runtime/measure/calibrate/within_node.py",
            "(seconds - least, seconds / 10)",
            "(seconds, 0)",
        ),
        (
            "runtime/measure/calibrate/idle_links.py",
            "CostModel(round_trip / 2,",
            "CostModel(round_trip,",
        ),
    ],
    "2 tests/mpi/several/test_stopwatch.py": [
        (MEASURE + "stopwatch.py", "(clock() - start) / n_calls", "clock() - start"),
        (MEASURE + "stopwatch.py", "self._group.maximum(seconds)", "seconds"),
        (MEASURE + "stopwatch.py", "self.samples, [25, 75]", "self.samples, [0, 100]"),
    ],
    "2 tests/mpi/several/test_reports.py": [
        (MEASURE + "reporting.py", "measured_s=own.median", "measured_s=1000 * own.median"),
        (MEASURE + "stages.py", "swap(private, partner, sent[piece], received[piece])", "pass"),
        (MEASURE + "predict.py", "Predicted(seconds, bounds,", "Predicted(seconds, (0, 0),"),
        (MEASURE + "predict.py", "max(seconds, delayed)", "seconds"),
        (MEASURE + "reporting.py", "max(packing_rate(setup, call), stated)", "stated"),
        (MEASURE + "report.py", "{measured / predicted:.2f}", "{predicted / measured:.2f}"),
        ("runtime/execute/calls.py", "offset, form.strides)", "offset)"),
        (CORE + "halo.c", "halo->gathered_by = reverse->operation;", ""),
    ],
    "2 tests/mpi/several/test_bench_figures.py": [
        ("bench/results.py", '"measured_s": timing.median', '"measured_s": timing.least'),
        ("bench/fairness.py", "return private.oversubscribed", "return False"),
        ("cli/bench_table.py", "(high - low) / 2 /", "(high - low) /"),
    ],
    PLANS: [
        (PLAN + "fields.py", 'self.op != "replace" or self.repeats', 'self.op != "replace"'),
        (PLAN + "merge_rule.py", "Limits(forward, on_average,", "Limits(forward, forward,"),
        (PLAN + "routes.py", "sorted(sizes, key=lambda pair: pair[::-1])", "sorted(sizes)"),
        (
            PLAN + "node_aware.py",
            "plan.add(Action.AWAIT, *add_link_is_free(plan, relay.route.pair, outgoing=False))",
            "pass",
        ),
        (PLAN + "relay.py", "start += merges[part].received", "start += merges[0].received"),
        (PLAN + "relay.py", "sorted(segments, key=lambda segment: segment.column)", "segments"),
        (PLAN + "relay.py", "last.start + last.n_bytes == span.start", "True"),
        (
            PLAN + "direct.py",
            "in swaps:\n        plan.add(Action.WAIT_R",
            "in swaps[::-1]:\n        plan.add(Action.WAIT_R",
        ),
        (PLAN + "direct.py", "reuses_buffers=True", "reuses_buffers=False"),
    ],
    "tests/bindings/test_petsc.py -m long": [
        (PETSC + "plugin.c", "sf->vscat.from_n = REMAPPING_SEEN;", ""),
        (PETSC + "plugin.c", "if (sf->vscat.from_n == REMAPPED) {", "if (false) {"),
        (PETSC + "plugin.c", "    sf->ops->Reset = reset;\n", ""),
        (PETSC + "plugin.c", "low == 0 && size == extent ? extent : 0", "size"),
        (PETSC + "transfer.c", " && call->op == MPI_REPLACE", ""),
        (
            PETSC + "transfer.c",
            "return sent_from < written_from",
            "return 0 && sent_from < written_from",
        ),
        (PETSC + "transfer.c", "is_in_order && i <", "false && i <"),
        (PETSC + "transfer.c", "    PetscCall(log_messages(transfer, call));\n", ""),
        (PETSC + "vote.c", "most->way != -most->negated_way || ", ""),
        (PETSC + "vote.c", "most->seconds_over_share > 0", "false"),
        (PETSC + "vote.c", "        run.has_failed = true;\n", ""),
        (PETSC + "loader.c", "!is_compiled_for(caller.dli_fname)", "false"),
    ],
    METHODS: [
        ("methods/kernels/colour.pxi", "last = earlier - 1", "last = earlier"),
        ("methods/kernels/reduce.pxi", "target, pair, pair, INT64_MAX", "target, 0, 0, INT64_MAX"),
        ("methods/kernels/makespan.pxi", "start = max(start, of_b[j].end)", "pass"),
        ("methods/paper.py", "cost >= cost_before", "cost <= cost_before"),
    ],
    "tests/formats": [
        (
            "formats/tables/matrix_market.py",
            "sizes = np.r_[ends, ends[:, ::-1]],",
            "sizes = np.r_[ends, ends],",
        ),
        ("formats/meshes/metis.py", "if body.n_sizes else None", "if False else None"),
        ("formats/runs/openmpi.py", "if messages[-1][:2] in pairs:", "if False:"),
        ("formats/hosts.py", "host, slots + int(count)", "host, int(count)"),
    ],
}
