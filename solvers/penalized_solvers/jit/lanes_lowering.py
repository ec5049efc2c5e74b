"""Teach numba the vectors of `lanes`, through its documented low-level extension API.

Each operation gets a rule for the type of its result, and code in LLVM's intermediate language.
Nothing here names an instruction of any processor. `numba_internals` imports this module, along
with numba, just before the first kernel is loaded or compiled.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from . import lanes

#: These are the flags of every kernel. They allow fused multiply-adds and reordered sums.
_FLAGS = "contract", "reassoc"
_INDEX = ir.IntType(32)


class VectorType(types.Type):
    """numba's type for a vector of singles, of doubles or of booleans."""

    def __init__(self, dtype: types.Type, width: int = lanes.WIDTH) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"lanes({dtype} x {width})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.width))


_CONDITION = VectorType(types.boolean)
_SINGLES = VectorType(types.float32)


class _Operand(NamedTuple):
    """A value in LLVM's language, with its type in numba's."""

    value: ir.Value
    type: types.Type


class _Emitter(NamedTuple):
    """Writes LLVM instructions at the place that numba has reached in a kernel."""

    context: Any
    builder: ir.IRBuilder

    def converted(self, operand: _Operand, target: VectorType) -> ir.Value:
        """Return a scalar or a vector as a vector of the target's precision."""
        vector = self.context.get_value_type(target)
        if not isinstance(operand.type, VectorType):
            scalar = self.context.cast(self.builder, operand.value, operand.type, target.dtype)
            first_lane = self.builder.insert_element(vector(None), scalar, _INDEX(0))
            lane_numbers = ir.VectorType(_INDEX, target.width)(None)
            return self.builder.shuffle_vector(first_lane, first_lane, lane_numbers)
        if operand.type == target:
            return operand.value
        convert = self.builder.fpext if target.dtype == types.float64 else self.builder.fptrunc
        return convert(operand.value, vector)

    def alike(self, *operands: _Operand) -> list[ir.Value]:
        """Return the operands as vectors of one precision."""
        common = _common_type(*(operand.type for operand in operands))
        assert common is not None
        return [self.converted(operand, common) for operand in operands]

    def address(self, array: _Operand, row: _Operand) -> ir.Value:
        """Return a pointer to a row. Unlike numba's own indexing, this has a constant stride."""
        context, builder = self
        start = context.make_array(array.type)(context, builder, array.value).data
        vector = context.get_value_type(VectorType(array.type.dtype))
        first_row = builder.bitcast(start, vector.as_pointer())
        return builder.gep(first_row, [context.cast(builder, row.value, row.type, types.intp)])

    def entry(self, matrix: _Operand, row: _Operand, column: _Operand) -> ir.Value:
        """Return a pointer to an entry of a matrix. No index may be negative."""
        context, builder = self
        indices = [context.cast(builder, *index, types.intp) for index in (row, column)]
        array = context.make_array(matrix.type)(context, builder, matrix.value)
        return cgutils.get_item_pointer(context, builder, matrix.type, array, indices)

    def call(self, name: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
        """Call one of LLVM's own functions."""
        signature = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, operands)


def _common_type(*operands: types.Type) -> VectorType | None:
    """Return the type of the most precise vector, or None if the operands are not for `lanes`."""
    vectors = [operand for operand in operands if isinstance(operand, VectorType)]
    scalars = [operand for operand in operands if isinstance(operand, types.Float | types.Integer)]
    if not vectors or _CONDITION in vectors or len(vectors) + len(scalars) < len(operands):
        return None
    if len({vector.width for vector in vectors}) > 1:
        return None
    return max(vectors, key=lambda vector: vector.dtype.bitwidth)


def _type_of_row(array: types.Type, row: types.Type) -> VectorType | None:
    is_contiguous = isinstance(array, types.Array) and array.layout == "C"
    if is_contiguous and isinstance(array.dtype, types.Float) and isinstance(row, types.Integer):
        return VectorType(array.dtype)
    return None


def _compiles(
    function: Callable[..., Any], result_type: Callable[..., Any], *patterns: tuple[type, ...]
) -> Callable[[Callable[..., Any]], None]:
    """Register the code of a function, for arguments whose types match one of the patterns."""

    def register(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
            return emit(_Emitter(context, builder), *map(_Operand, values, signature.args))

        type_callable(function)(lambda _: result_type)
        for pattern in patterns:
            lower_builtin(function, *pattern)(lower)

    return register


def _type_of_pair(first: types.Type, second: types.Type) -> VectorType | None:
    return _common_type(first, second)


_PAIRS = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)


def _register_arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    @_compiles(operation, _type_of_pair, *_PAIRS)
    def _(emitter: _Emitter, first: _Operand, second: _Operand) -> ir.Value:
        return getattr(emitter.builder, instruction)(*emitter.alike(first, second), flags=_FLAGS)


_register_arithmetic(operator.add, "fadd")
_register_arithmetic(operator.sub, "fsub")
_register_arithmetic(operator.mul, "fmul")
_register_arithmetic(operator.truediv, "fdiv")


def _type_of_comparison(first: types.Type, second: types.Type) -> VectorType | None:
    return _common_type(first, second) and _CONDITION


@_compiles(operator.lt, _type_of_comparison, *_PAIRS)
def _less(emitter: _Emitter, first: _Operand, second: _Operand) -> ir.Value:
    return emitter.builder.fcmp_ordered("<", *emitter.alike(first, second))


@_compiles(operator.gt, _type_of_comparison, *_PAIRS)
def _greater(emitter: _Emitter, first: _Operand, second: _Operand) -> ir.Value:
    return emitter.builder.fcmp_ordered(">", *emitter.alike(first, second))


@_compiles(abs, lambda vector: _common_type(vector), (VectorType,))
def _absolute(emitter: _Emitter, vector: _Operand) -> ir.Value:
    builder, negative = emitter.builder, emitter.builder.fneg(vector.value)
    return builder.select(builder.fcmp_ordered("<", negative, vector.value), vector.value, negative)


@_compiles(lanes.load, _type_of_row, (types.Array, types.Integer))
def _load(emitter: _Emitter, array: _Operand, row: _Operand) -> ir.Value:
    return emitter.builder.load(emitter.address(array, row), align=1)


@_compiles(
    lanes.store,
    lambda array, row, vector: _type_of_row(array, row) and types.none,
    (types.Array, types.Integer, VectorType),
)
def _store(emitter: _Emitter, array: _Operand, row: _Operand, vector: _Operand) -> ir.Value:
    rounded = emitter.converted(vector, VectorType(array.type.dtype))
    emitter.builder.store(rounded, emitter.address(array, row), align=1)
    return emitter.context.get_dummy_value()


@_compiles(lanes.filled, lambda value: VectorType(value), (types.Float,))
def _filled(emitter: _Emitter, value: _Operand) -> ir.Value:
    return emitter.converted(value, VectorType(value.type))


@_compiles(lanes.single, lambda vector: _common_type(vector) and _SINGLES, (VectorType,))
def _single(emitter: _Emitter, vector: _Operand) -> ir.Value:
    return emitter.converted(vector, _SINGLES)


@_compiles(lanes.where, lambda _, first, second: _common_type(first, second), (VectorType,) * 3)
def _where(emitter: _Emitter, condition: _Operand, first: _Operand, second: _Operand) -> ir.Value:
    return emitter.builder.select(condition.value, *emitter.alike(first, second))


@_compiles(lanes.minimum, _type_of_pair, *_PAIRS)
def _minimum(emitter: _Emitter, first: _Operand, second: _Operand) -> ir.Value:
    vectors = emitter.alike(first, second)
    return emitter.builder.select(emitter.builder.fcmp_ordered("<", *vectors), *vectors)


@_compiles(lanes.maximum, _type_of_pair, *_PAIRS)
def _maximum(emitter: _Emitter, first: _Operand, second: _Operand) -> ir.Value:
    vectors = emitter.alike(first, second)
    return emitter.builder.select(emitter.builder.fcmp_ordered(">", *vectors), *vectors)


@_compiles(lanes.any_of, lambda condition: types.boolean, (VectorType,))
def _any_of(emitter: _Emitter, condition: _Operand) -> ir.Value:
    bits = emitter.builder.bitcast(condition.value, ir.IntType(lanes.WIDTH))
    return emitter.builder.icmp_unsigned("!=", bits, bits.type(0))


@functools.cache
def _registers() -> tuple[int, int]:
    """Return how many vector registers the processor has, and how many bits each holds."""
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten() if config.ENABLE_AVX else ""
        except RuntimeError:  # LLVM cannot list the features on every system.
            features = ""
    if "+avx512f" in features:
        return 32, 512
    if binding.get_process_triple().startswith(("aarch64", "arm64")):
        return 32, 128
    return 16, 256 if "+avx" in features else 128


def _strip_bits() -> int:
    """Return the length for which four strips fill half of the registers."""
    count, bits = _registers()
    return count * bits // 8


def _strip_type(dtype: types.Type) -> VectorType:
    return VectorType(dtype, _strip_bits() // dtype.bitwidth)


class _StripPlace:
    """The entries of a matrix that a strip is read from or written to.

    Some processors have no masked loads and stores, so only a strip that is cut off uses them.
    """

    def __init__(self, emitter: _Emitter, width: int, matrix: _Operand, *indices: _Operand) -> None:
        context, builder = emitter
        row, start, stop = indices
        self.type = VectorType(matrix.type.dtype, width)
        self._emitter = emitter
        self._vector = context.get_value_type(self.type)
        self._pointer = builder.bitcast(
            emitter.entry(matrix, row, start), self._vector.as_pointer()
        )
        length = builder.sub(*(context.cast(builder, *end, types.intp) for end in (stop, start)))
        self._is_whole = builder.icmp_signed(">=", length, length.type(width))
        lengths = emitter.converted(_Operand(length, types.intp), VectorType(types.int32, width))
        self._mask = builder.icmp_signed("<", lengths.type(list(range(width))), lengths)

    def read(self) -> ir.Value:
        builder = self._emitter.builder
        result = cgutils.alloca_once(builder, self._vector)
        with builder.if_else(self._is_whole, likely=True) as (whole, cut_off):
            with whole:
                builder.store(builder.load(self._pointer, align=1), result)
            with cut_off:
                operands = self._pointer, _INDEX(1), self._mask, self._vector(None)
                builder.store(self._masked("load", self._vector, operands), result)
        return builder.load(result)

    def write(self, strip: ir.Value) -> None:
        builder = self._emitter.builder
        with builder.if_else(self._is_whole, likely=True) as (whole, cut_off):
            with whole:
                builder.store(strip, self._pointer, align=1)
            with cut_off:
                self._masked("store", ir.VoidType(), (strip, self._pointer, _INDEX(1), self._mask))

    def _masked(self, action: str, result: ir.Type, operands: tuple[ir.Value, ...]) -> ir.Value:
        """Call LLVM's masked load or store. The operand after the pointer is its alignment."""
        name = f"llvm.masked.{action}.v{self.type.width}f{self.type.dtype.bitwidth}.p0"
        return self._emitter.call(name, result, *operands)


def _is_matrix(array: types.Type) -> bool:
    return bool(_type_of_row(array, types.intp) and array.ndim == 2)


_STRIP_PLACE = types.Array, types.Integer, types.Integer, types.Integer


@_compiles(lanes.register_count, lambda: types.intp, ())
def _register_count(emitter: _Emitter) -> ir.Value:
    return emitter.context.get_constant(types.intp, _registers()[0])


@_compiles(lanes.strip_width, lambda dtype: types.intp, (types.DType,))
def _strip_width(emitter: _Emitter, dtype: _Operand) -> ir.Value:
    return emitter.context.get_constant(types.intp, _strip_type(dtype.type.dtype).width)


@_compiles(
    lanes.load_strip,
    lambda matrix, row, start, stop, dtype: (
        _strip_type(dtype.dtype) if _is_matrix(matrix) else None
    ),
    (*_STRIP_PLACE, types.DType),
)
def _load_strip(emitter: _Emitter, *operands: _Operand) -> ir.Value:
    *where, dtype = operands
    strip = _strip_type(dtype.type.dtype)
    place = _StripPlace(emitter, strip.width, *where)
    return emitter.converted(_Operand(place.read(), place.type), strip)


@_compiles(
    lanes.store_strip,
    lambda matrix, row, start, stop, strip: types.none if _is_matrix(matrix) else None,
    (*_STRIP_PLACE, VectorType),
)
def _store_strip(emitter: _Emitter, *operands: _Operand) -> ir.Value:
    *where, strip = operands
    place = _StripPlace(emitter, strip.type.width, *where)
    place.write(emitter.converted(strip, place.type))
    return emitter.context.get_dummy_value()


@_compiles(
    lanes.prefetch_strip,
    lambda matrix, row, start: types.none if _is_matrix(matrix) else None,
    (types.Array, types.Integer, types.Integer),
)
def _prefetch_strip(
    emitter: _Emitter, matrix: _Operand, row: _Operand, start: _Operand
) -> ir.Value:
    first = emitter.builder.bitcast(emitter.entry(matrix, row, start), cgutils.voidptr_t)
    for offset in range(0, _strip_bits() // 8, lanes.CACHE_LINE_BYTES):
        address = emitter.builder.gep(first, [_INDEX(offset)])
        # LLVM's codes say that this is for reading, into every level of the cache, and is data.
        emitter.call("llvm.prefetch.p0", ir.VoidType(), address, _INDEX(0), _INDEX(3), _INDEX(1))
    return emitter.context.get_dummy_value()
