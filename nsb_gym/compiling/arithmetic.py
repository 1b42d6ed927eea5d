"""A compiler for users' code, in which `**`, `*` and `<<` never differ from Python's in silence.

numba's whole numbers wrap around at 2**63, and its `2 ** -1` is 0.
"""

import operator
from typing import Any

from numba import types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import overload

TOO_LARGE = "a whole number passed 2**63; compute it with floats"


def _whole_power(base: int, exponent: int) -> Any:
    return float(base) ** float(exponent)


def _whole_product(base: int, factor: int) -> Any:
    if abs(float(base) * float(factor)) >= 2.0**63:
        raise OverflowError(TOO_LARGE)
    return base * factor


def _whole_shift(base: int, places: int) -> Any:
    if abs(float(base) * 2.0**places) >= 2.0**63:
        raise OverflowError(TOO_LARGE)
    return base << places


def _replacement(usual: Any, for_whole_numbers: Any) -> Any:
    def operate(left: Any, right: Any) -> Any:
        return usual(left, right)

    operate.__name__ = operate.__qualname__ = usual.__name__

    @overload(operate, strict=False)  # type: ignore[untyped-decorator]
    def choose(left: Any, right: Any) -> Any:
        whole = isinstance(left, types.Integer) and isinstance(right, types.Integer)
        return for_whole_numbers if whole else operate

    return operate


REPLACEMENTS = {
    usual: _replacement(usual, checked)
    for checked, operators in (
        (_whole_power, (operator.pow, operator.ipow)),
        (_whole_product, (operator.mul, operator.imul)),
        (_whole_shift, (operator.lshift, operator.ilshift)),
    )
    for usual in operators
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceOperators(FunctionPass):  # type: ignore[misc]
    _name = "nsb_gym_replace_operators"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for expression in block.find_exprs():
                if expression.op in ("binop", "inplace_binop") and expression.fn in REPLACEMENTS:
                    expression.op, expression.fn = "binop", REPLACEMENTS[expression.fn]
        return True


class CheckedCompiler(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_ReplaceOperators, InlineClosureLikes)
        pipeline.finalize()
        return [pipeline]
