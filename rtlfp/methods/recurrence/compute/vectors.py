"""512-bit vectors for Numba kernels.

They are LLVM's own vector types, so the compiler splits them to fit any CPU and the values are the
same everywhere. Vectors of one type combine with `+ - * & | ^`. Offsets count
elements from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

BYTES = 64
WORDS = 8  # of 64 bits
BITS = 512
LANES = 32  # of 16 bits
U = np.uint64  # for bits, and for indices: unsigned ones spare Numba's test for negative values


class Vector(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def aligned(count: int, dtype: type) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = count * np.dtype(dtype).itemsize
    memory = np.empty(size + BYTES, np.uint8)
    return memory[-memory.ctypes.data % BYTES :][:size].view(dtype)


def _operation(result: Callable[..., Any], emit: Callable[..., Any], arity: int) -> Any:
    """Make an intrinsic from its result's type and its code, `emit(builder, llvm_type, *values)`."""

    def typed(*arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(arguments, values, strict=True)
            ]
            made = emit(builder, context.get_value_type(signature.return_type), *plain)
            return context.get_dummy_value() if signature.return_type == types.none else made

        return result(*arguments)(*arguments), generate

    forms = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
    return intrinsic(forms[arity - 1])


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's generic vector functions."""
    kind = values[0].type
    element = "f32" if isinstance(kind.element, ir.FloatType) else kind.element
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{kind.count}{element}"
    )
    return builder.call(function, values)


def _pointer(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _spread(builder: Any, kind: Any, value: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


def _total(builder: Any, kind: Any, vector: Any) -> Any:
    if vector.type.element != kind:
        vector = builder.zext(vector, ir.VectorType(kind, vector.type.count))
    return _call(builder, "vector.reduce.add", kind, vector)


def _backwards(builder: Any, kind: Any, vector: Any) -> Any:
    lanes = ir.VectorType(ir.IntType(32), kind.count)(list(reversed(range(kind.count))))
    return builder.shuffle_vector(vector, vector, lanes)


def _half(first: int) -> Any:
    def emit(builder: Any, kind: Any, vector: Any) -> Any:
        lanes = ir.VectorType(ir.IntType(32), LANES)(list(range(first, first + LANES)))
        return builder.zext(builder.shuffle_vector(vector, vector, lanes), kind)

    return _operation(lambda _: _of(types.uint16), emit, 1)


def _of(element: Any, bits: int = BITS) -> Vector:
    return Vector(element, bits // element.bitwidth)


def _loader(result: Callable[[Any], Any]) -> Any:
    return _operation(
        lambda array, _: result(array.dtype),
        lambda b, kind, data, at: b.load(_pointer(b, data, at, kind), align=1, typ=kind),
        2,
    )


def _same(first: Any, *_: Any) -> Any:
    return first


def _define(symbol: Any, for_integers: str, for_floats: str = "") -> None:
    """An `overload` would be shorter, but is compiled apart for each type."""

    @type_callable(symbol)
    def _(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(symbol, Vector, Vector)
    def _(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = isinstance(signature.return_type.element, types.Float)
        return getattr(builder, for_floats if floats else for_integers)(*values)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")

# load(array, offset), store(array, offset, vector), and spread(number) to every lane
load = _loader(_of)
store = _operation(
    lambda *_: types.none, lambda b, _, data, at, v: b.store(v, _pointer(b, data, at, v.type), align=1), 3
)
spread = _operation(_of, _spread, 1)

# load_spread(array, offset) gives one element in every lane; store_bytes(array, byte, number) has any type
load_spread = _operation(
    lambda array, _: _of(array.dtype),
    lambda b, kind, data, at: _spread(b, kind, b.load(b.gep(data, [at]))),
    2,
)
store_bytes = _operation(
    lambda *_: types.none,
    lambda b, _, data, at, v: b.store(
        v, _pointer(b, b.bitcast(data, cgutils.voidptr_t), at, v.type), align=1
    ),
    3,
)

# Lane by lane, on signed integers. larger(u, v) is their maximum.
magnitude = _operation(_same, lambda b, kind, v: _call(b, "abs", kind, v, cgutils.false_bit), 1)
larger = _operation(_same, lambda b, kind, u, v: _call(b, "smax", kind, u, v), 2)
to_floats = _operation(lambda v: Vector(types.float32, v.lanes), lambda b, kind, v: b.sitofp(v, kind), 1)
whole_root = _operation(
    lambda v: Vector(types.int16, v.lanes), lambda b, kind, v: b.fptosi(_call(b, "sqrt", v.type, v), kind), 1
)


def _to_bytes(builder: Any, kind: Any, vector: Any, shift: Any) -> Any:
    wide, steps = vector.type, builder.ashr(vector, shift)
    for name, limit in (("smin", 127), ("smax", -128)):
        steps = _call(builder, name, wide, steps, wide([limit] * wide.count))
    return builder.trunc(steps, kind)


def _interleave(builder: Any, kind: Any, even: Any, odd: Any) -> Any:
    lanes = [lane + half * kind.count for lane in range(kind.count) for half in (0, 1)]
    order = ir.VectorType(ir.IntType(32), len(lanes))(lanes)
    return builder.bitcast(builder.shuffle_vector(even, odd, order), kind)


# to_bytes(v, shifts) is v >> shifts, clipped. interleave(u, v) joins their lanes in pairs.
to_bytes = _operation(lambda v, _: Vector(types.int8, v.lanes), _to_bytes, 2)
interleave = _operation(
    lambda u, _: Vector(types.Integer.from_bitwidth(2 * u.element.bitwidth), u.lanes), _interleave, 2
)

# below(u, v) has bit k set where lane k of u is the smaller
below = _operation(lambda *_: types.uint64, lambda b, _, u, v: _bits(b, b.icmp_signed("<", u, v)), 2)

# lower(u, v) is 1 in those lanes, and differing(u, v) has bit k set where the two lanes k differ
lower = _operation(_same, lambda b, kind, u, v: b.zext(b.icmp_signed("<", u, v), kind), 2)
differing = _operation(lambda *_: types.uint64, lambda b, _, u, v: _bits(b, b.icmp_signed("!=", u, v)), 2)

# Across lanes
ones_by_lane = _operation(_same, lambda b, kind, v: _call(b, "ctpop", kind, v), 1)
total = _operation(lambda _: types.int64, _total, 1)
backwards = _operation(_same, _backwards, 1)
first_half, second_half = _half(0), _half(LANES)  # of 64 bytes, as 16-bit lanes

# On one 64-bit word
ones = _operation(lambda _: types.int64, lambda b, _, word: b.ctpop(word), 1)
lowest_one = _operation(lambda _: types.int64, lambda b, _, word: b.cttz(word, cgutils.false_bit), 1)


def _compress(builder: Any, kind: Any, vector: Any, bits: Any) -> Any:
    flags = builder.bitcast(
        builder.trunc(bits, ir.IntType(kind.count)), ir.VectorType(ir.IntType(1), kind.count)
    )
    signature = ir.FunctionType(kind, [kind, kind, flags.type])
    name = f"llvm.x86.avx512.mask.compress.v{kind.count}{kind.element}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, name), [vector, vector, flags]
    )


# compress(vector, bits) moves the chosen lanes to the front. It needs `CAN_COMPRESS`.
compress = _operation(_same, _compress, 2)
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
CAN_COMPRESS = "+avx512vbmi2" in _FEATURES
HAS_AVX2 = "+avx2" in _FEATURES

# Shorter vectors, and one word from any array
load_half = _loader(lambda element: _of(element, BITS // 2))
load_quarter = _loader(lambda element: _of(element, BITS // 4))
load_word = _loader(lambda _: types.uint64)
spread_half = _operation(lambda element: _of(element, BITS // 2), _spread, 1)

# without(u, v) has the bits of u that v lacks
without = _operation(_same, lambda b, _, u, v: b.and_(u, b.not_(v)), 2)


def _avx2(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{name}")
    return builder.call(function, values)


def _nibble_ones(shift: int) -> Any:
    def emit(builder: Any, kind: Any, words: Any) -> Any:
        nibbles = builder.bitcast(builder.lshr(words, words.type([shift] * words.type.count)), kind)
        return _avx2(builder, "avx2.pshuf.b", kind, kind([k.bit_count() for k in range(16)] * 2), nibbles)

    return _operation(lambda _: _of(types.uint8, BITS // 2), emit, 1)


# These need `HAS_AVX2`. The first two count the bits of each byte of a half, whose other nibble must be 0.
low_nibble_ones, high_nibble_ones = _nibble_ones(0), _nibble_ones(4)
sum_bytes = _operation(  # of each word
    lambda _: _of(types.uint64, BITS // 2),
    lambda b, kind, v: _avx2(b, "avx2.psad.bw", kind, v, v.type(None)),
    1,
)


def _pack(builder: Any, kind: Any, *halves: Any) -> Any:
    shorts = ir.VectorType(ir.IntType(16), 2 * kind.count)
    packed = _avx2(builder, "avx2.packssdw", shorts, *(builder.bitcast(half, kind) for half in halves))
    return builder.bitcast(packed, kind)


def _pick(builder: Any, kind: Any, quarter: Any, places: Any) -> Any:
    picked = _avx2(builder, "ssse3.pshuf.b.128", places.type, builder.bitcast(quarter, places.type), places)
    return builder.bitcast(picked, kind)


# pack(u, v) clips their 32-bit lanes to 16 bits, by quarters in turn. pick(quarter, places) takes its bytes.
pack = _operation(lambda *_: _of(types.int32, BITS // 2), _pack, 2)
pick = _operation(_same, _pick, 2)
