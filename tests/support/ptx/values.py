"""C expressions for the PTX instructions that only compute a value."""

FLOAT = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "rcp": "1 / {0}",
    "neg": "-{0}",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rsqrt": "1 / __builtin_sqrt{f}({0})",
    "ex2": "__builtin_exp2{f}({0})",
    "lg2": "__builtin_log2{f}({0})",
    "abs": "__builtin_fabs{f}({0})",
    "min": "__builtin_fmin{f}({0}, {1})",
    "max": "__builtin_fmax{f}({0}, {1})",
    "copysign": "__builtin_copysign{f}({1}, {0})",
}
# `raw` has the operands with no cast, for those whose type is not the instruction's.
INTEGER = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "mul.lo": "{0} * {1}",
    "mad.lo": "{0} * {1} + {2}",
    "mul.wide": "({wide}){0} * {1}",
    "mad.wide": "({wide}){0} * {1} + {raw[2]}",
    "mul.hi": "({wide}){0} * {1} >> {size}",
    "div": "{1} ? ({wide}){0} / {1} : -1",
    "rem": "{1} ? ({wide}){0} % {1} : -1",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    # PTX clamps the distance of a shift, where C leaves a long one undefined.
    "shl": "(u32){raw[1]} < {size} ? {0} << (u32){raw[1]} : 0",
    "shr": "(u32){raw[1]} < {size} ? {0} >> (u32){raw[1]} : {0} >> ({size} - 1) >> 1",
    "shf.l.wrap": "({0} | (u64){1} << 32) << {2} % 32 >> 32",
    "shf.r.wrap": "({0} | (u64){1} << 32) >> {2} % 32",
    "popc": "__builtin_popcountl({0})",
    "clz": "{0} ? {size} - 64 + __builtin_clzl({0}) : {size}",
    "bfind": "{0} ? 63 - __builtin_clzl({0}) : -1",
    "bfind.shiftamt": "{0} ? {size} - 64 + __builtin_clzl({0}) : -1",
    "brev": "ptx_reversed({0}, {size})",
    "bfe": "ptx_field({0}, {1}, {2}, {size}, {signed})",
    "bfi": "ptx_with_field({0}, {1}, {2}, {3})",
    "prmt": "ptx_permuted({0}, {1}, {2})",
}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
UNSIGNED_COMPARISONS = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
DIRECTED = {"rz", "rm", "rp"}


def size_of(kind):
    """Return the bits of a PTX type such as f32."""
    return 8 if kind == "pred" else int(kind[1:])


def integer_type(kind):
    return f"{'s' if kind[0] == 's' else 'u'}{size_of(kind)}"


def typed(bits, kind, modifiers=()):
    """Read a register's bits as a value of this type."""
    for mode in DIRECTED.intersection(modifiers):
        bits = f"ptx_rounding('{mode[1]}', {bits})"
    if kind[0] != "f":
        return f"(({integer_type(kind)}){bits})"
    if kind == "f32" and "ftz" in modifiers:
        bits = f"FLUSHED({bits})"
    return f"AS({size_of(kind)}, {bits})"


def as_bits(value, kind, modifiers=()):
    """Turn a value of this type into a register's bits."""
    if kind[0] != "f":
        return value
    if "sat" in modifiers:
        value = f"__builtin_fmin(__builtin_fmax({value}, 0), 1)"
    bits = f"BITS({size_of(kind)}, {value})"
    if DIRECTED.intersection(modifiers):
        bits = f"ptx_rounding('n', {bits})"
    return f"FLUSHED({bits})" if kind == "f32" and "ftz" in modifiers else bits


def compared(how, kind, modifiers, raw):
    a, b = (typed(each, kind, modifiers) for each in raw)
    if kind[0] != "f":
        return f"({a} {COMPARISONS[UNSIGNED_COMPARISONS.get(how, how)]} {b})"
    has_nan = f"__builtin_isunordered({a}, {b})"
    if how in ("nan", "num"):
        return has_nan if how == "nan" else f"!{has_nan}"
    ordered = f"{a} {COMPARISONS[how[:2]]} {b}"
    return f"({has_nan} || {ordered})" if how.endswith("u") else f"(!{has_nan} && {ordered})"


def converted(new, old, modifiers, bits):
    value = typed(bits, old, modifiers)
    for mode in TO_WHOLE.keys() & modifiers:
        value = f"__builtin_{TO_WHOLE[mode]}({value})"
    if new[0] == "f":
        return as_bits(value, new, modifiers)
    if old[0] == "f" or "sat" in modifiers:
        return f"ptx_saturated({value}, {size_of(new)}, {new[0] == 's':d})"
    return f"({new}){value}"


def computed(name, modifiers, kinds, raw):
    """Return the bits of an instruction's result. An unknown instruction raises a KeyError."""
    kind = kinds[0]
    if name == "selp":
        return f"{raw[2]} ? {raw[0]} : {raw[1]}"
    if name == "cvt":
        return converted(*kinds, modifiers, *raw)
    if name == "set":
        true = as_bits("1", kind) if kind[0] == "f" else "-1"
        return f"{compared(modifiers[0], kinds[1], modifiers, raw)} ? {true} : 0"
    values = [typed(each, kind, modifiers) for each in raw]
    if name == "testp":
        test = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[modifiers[0]]
        return f"!!__builtin_{test}({values[0]})"
    if kind[0] == "f":
        if unknown := set(modifiers) - {"rn", "ftz", "sat", "approx", "full", *DIRECTED}:
            raise KeyError(unknown)
        value = FLOAT[name].format(*values, f="" if kind == "f64" else "f")
        return as_bits(value, kind, modifiers)
    size, signed = size_of(kind), int(kind[0] == "s")
    wide = f"{integer_type(kind)[0]}{2 * size}"
    template = INTEGER[".".join([name, *modifiers])]
    value = template.format(*values, raw=raw, size=size, wide=wide, signed=signed)
    return f"({value}) & 1" if kind == "pred" else value
