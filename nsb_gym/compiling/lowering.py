"""Less LLVM code for the named tuples of arrays that every kernel takes.

numba passes such a tuple as its hundred or so words, and each function puts them together, stores
them and zeroes them again. LLVM removes it all, but that would be most of the time to compile.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel.models import TupleModel
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import register_model

from nsb_gym.compiling.linking import ROUTINE, SYMBOL


class _WholeTuple(TupleModel):  # type: ignore[misc]
    """Passed and returned as the one value that it is."""

    def _unchanged(self, builder: Any, value: Any) -> Any:
        return value

    get_argument_type = get_return_type = TupleModel.get_value_type
    as_argument = from_argument = as_return = from_return = _unchanged


@register_model(types.NamedTuple)  # type: ignore[untyped-decorator]
def _model(manager: Any, kind: Any) -> Any:
    """Other people's tuples keep numba's convention, which their cached code may rely on."""
    ours = kind.instance_class.__module__.startswith("nsb_gym.")
    return (_WholeTuple if ours else TupleModel)(manager, kind)


class _Lower(Lower):  # type: ignore[misc]
    def init(self) -> None:
        super().init()
        if self.library.name.startswith(ROUTINE):
            self.fndesc.mangled_name = SYMBOL + self.library.name

    def _find_singly_assigned_variable(self) -> None:
        """What only the first block assigns, such as an argument, needs no place on the stack."""
        super()._find_singly_assigned_variable()
        names = {
            label: [assignment.target.name for assignment in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = Counter(name for assigned in names.values() for name in assigned)
        if self.generator_info is None:
            self._singly_assigned_vars |= {n for n in names[self.firstblk] if counts[n] == 1}

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        pointer = self._item_pointer(array, index, call)
        if pointer is None:
            return super().lower_getitem(kind, expression, array, index, call)
        item = self.context.unpack_value(self.builder, call.args[0].dtype, pointer)
        return self.context.cast(self.builder, item, call.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        pointer = self._item_pointer(array, index, call)
        if pointer is None:
            return super().lower_setitem(array, index, value, call)
        dtype = call.args[0].dtype
        item = self.context.cast(
            self.builder, self._cast_var(value, call.args[2]), call.args[2], dtype
        )
        return self.context.pack_value(self.builder, dtype, item, pointer)

    def _item_pointer(self, array: Any, index: Any, call: Any) -> Any:
        """Where `array[index]` lies, in the commonest case. numba would first copy the header."""
        kind, index_kind, builder = self.typeof(array.name), call.args[1], self.builder
        plain = type(kind) is types.Array and (kind.ndim, kind.layout, kind.aligned) == (
            1,
            "C",
            True,
        )
        if (
            not plain
            or not isinstance(index_kind, types.Integer)
            or self.context.enable_boundscheck
        ):
            return None
        model, header = self.context.data_model_manager[kind], self.loadvar(array.name)
        word = types.intp if index_kind.signed else types.uintp
        place = self.context.cast(builder, self._cast_var(index, index_kind), index_kind, word)
        if index_kind.signed:
            length = builder.extract_value(model.get(builder, header, "shape"), 0)
            is_negative = builder.icmp_signed("<", place, place.type(0))
            place = builder.select(is_negative, builder.add(place, length), place)
        return builder.gep(model.get(builder, header, "data"), [place])


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):  # type: ignore[misc]
    _name = "nsb_gym_lowering"
    lowering_class = _Lower
