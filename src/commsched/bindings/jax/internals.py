"""Everything that depends on parts of JAX that may change in any release."""

import ctypes
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax._src.interpreters.partial_eval import partial_eval_jaxpr_nounits
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.extend.core.primitives import scan_p
from jax.interpreters import ad, batching, mlir

NEWEST_TESTED = (0, 12)
if jax.__version_info__[:2] > NEWEST_TESTED:
    warnings.warn(
        f"commsched.jax is tested with JAX up to {'.'.join(map(str, NEWEST_TESTED))}, not with "
        f"{jax.__version__}; check a gradient against a run on one rank before you rely on it",
        RuntimeWarning,
        stacklevel=1,
    )

# XLA may run independent calls in any order, or at once, unless JAX chains them by an ordered
# effect. It offers no way to make one, so this takes that of its own ordered callbacks.
(_IN_ORDER,) = jax.make_jaxpr(lambda: jax.debug.callback(print, ordered=True))().effects
(_TOKEN,) = jax.make_jaxpr(jax.lax.create_token)().out_avals

instantiate_zeros = ad.instantiate_zeros
is_linear_input = ad.is_undefined_primal
batch_at_front = batching.bdim_at_front


def ordered_primitive(
    name: str,
    handler: int,
    *,
    eagerly: Callable[..., Any],
    shapes: Callable[..., Any],
    attribute: Callable[..., bytes],
    batched: Callable[..., Any],
    jvp: Callable[..., Any],
    transposed: Callable[..., Any],
) -> Any:
    """Make a primitive that runs in program order, and whose results replace its last operands.

    ``attribute(shapes, platforms, is_spread, **call)`` gives what XLA passes to ``handler``.
    """

    def lowered(context: Any, *operands: Any, **call: Any) -> Any:
        placement = context.module_context.axis_context
        is_spread = getattr(placement, "num_devices", 1) > 1 or getattr(placement, "mesh", None)
        words = attribute(context.avals_in, context.module_context.platforms, is_spread, **call)
        first = len(operands) - len(context.avals_out)
        aliases = {at: at - first for at in range(first, len(operands))}
        lower = jax.ffi.ffi_lowering(name, has_side_effect=True, operand_output_aliases=aliases)
        chained = context.replace(
            avals_in=[*context.avals_in, _TOKEN], avals_out=[*context.avals_out, _TOKEN]
        )
        token = context.tokens_in.get(_IN_ORDER)
        *results, after = lower(chained, *operands, token, call=np.frombuffer(words, np.int64))
        context.set_tokens_out(context.tokens_in.update_tokens(mlir.TokenSet({_IN_ORDER: after})))
        return results

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(eagerly)
    primitive.def_effectful_abstract_eval(
        lambda *args, **call: (shapes(*args, **call), {_IN_ORDER})
    )
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(ctypes.c_void_p(handler)), platform="cpu")
    mlir.register_lowering(primitive, lowered)
    batching.primitive_batchers[primitive] = batched
    ad.primitive_jvps[primitive] = jvp
    ad.primitive_transposes[primitive] = transposed
    _keep_in_loops(primitive)
    return primitive


def _keep_in_loops(primitive: Any) -> None:
    """Stop JAX from lifting ``primitive`` out of a scan that it differentiates.

    JAX lifts whatever does not change from step to step, even if it has effects. A field may be
    constant on some ranks only, which would then exchange once while the others do at every step.
    JAX lifts nothing out of a switch whose branch is chosen at each step. So a body that is at risk
    is wrapped in a switch with two equal branches.
    """
    bind = scan_p.bind

    def bind_scan(*operands: Any, **scan: Any) -> Any:
        body = scan["jaxpr"]
        if _IN_ORDER not in body.effects or not _calls(body.jaxpr, primitive):
            return bind(*operands, **scan)
        n_constants, n_carried = _counts_of(scan)
        # JAX never lifts a mutable array.
        changes = [
            at >= n_constants or not isinstance(each, jax.core.ShapedArray)
            for at, each in enumerate(body.in_avals)
        ]
        liftable = partial_eval_jaxpr_nounits(body, changes, True)[0]
        if not _calls(liftable.jaxpr, primitive):
            return bind(*operands, **scan)

        constants = operands[:n_constants]
        start = list(operands[n_constants : n_constants + n_carried])
        sliced = operands[n_constants + n_carried :]

        def step(carried: Sequence[Any], of_this_step: tuple[Any, Sequence[Any]]) -> Any:
            branch, slices = of_this_step

            def run() -> Any:
                return jaxpr_as_fun(body)(*constants, *carried, *slices)

            results = jax.lax.switch(branch, [run, run])
            return results[:n_carried], results[n_carried:]

        keywords = {name: scan[name] for name in ("length", "reverse", "unroll")}
        branches = jnp.zeros(scan["length"], np.int32)
        last, stacked = jax.lax.scan(step, start, (branches, sliced), **keywords)
        return [*last, *stacked]

    scan_p.bind = bind_scan


def _counts_of(scan: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried from step to step."""
    if "num_consts" in scan:
        return scan["num_consts"], scan["num_carry"]
    # JAX 0.12 describes the operands by a tree with three branches.
    constants, carried, _ = scan["ft_in"].unpack()
    return len(constants), len(carried)


def _calls(jaxpr: Any, primitive: Any) -> bool:
    """Whether a program calls ``primitive``, itself or within a loop, a branch or the like."""
    for equation in jaxpr.eqns:
        if equation.primitive is primitive:
            return True
        if any(_calls(inner, primitive) for inner in _programs_in(equation)):
            return True
    return False


def _programs_in(equation: Any) -> list[Any]:
    """A loop has its body as a parameter, and a switch has a tuple of branches."""
    candidates: list[Any] = []
    for value in equation.params.values():
        candidates += value if type(value) is tuple else [value]
    return [candidate for candidate in candidates if hasattr(candidate, "eqns")]
