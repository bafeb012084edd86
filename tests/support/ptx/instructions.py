"""One PTX instruction as one C statement, after NVIDIA's PTX ISA manual."""

import re

from support.ptx.values import INTEGER, as_bits, compared, computed, integer_type, size_of, typed

LANE = "(1ul << t->laneid)"
SPECIAL = {
    "_": "(u64){0}",
    "WARP_SZ": "32",
    "%laneid": "t->laneid",
    "%warpid": "t->warpid",
    "%lanemask_lt": f"({LANE} - 1)",
    "%lanemask_le": f"(2 * {LANE} - 1)",
    "%lanemask_gt": f"(-2 * {LANE})",
    "%lanemask_ge": f"(-{LANE})",
}
ATOMICS = INTEGER | {"exch": "{1}", "cas": "{0} == {1} ? {2} : {0}"}


class UnknownInstruction(Exception):
    pass


def identifier(name):
    """Return a C name for a PTX register, variable, label or function."""
    return "v_" + re.sub(r"\W", "_", name.strip())


def operand(text):
    text = text.strip()
    if text in SPECIAL:
        return SPECIAL[text]
    if text.startswith("!"):
        return f"!{operand(text[1:])}"
    if re.fullmatch(r"0[fFdD][0-9A-Fa-f]{8,}", text):
        return f"0x{text[2:]}ul"
    if re.fullmatch(r"-?\d\w*", text):
        return f"{int(text.removesuffix('U'), 0) % 2**64}ul"
    if index := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", text):
        return f"t->{index[1]}[{'xyz'.index(index[2])}]"
    return identifier(text)


def members(text):
    """Return the operands in a list such as {a, b}, or a single one."""
    return [operand(each) for each in text.strip("{}()").split(",") if each.strip()]


def pointer(text, kind, modifiers, access, count=1):
    address = " + ".join(map(operand, text.strip("[]").split("+")))
    for space in {"global", "shared"}.intersection(modifiers):
        address = f"ptx_{space}(t, {address}, {size_of(kind) // 8 * count}, {access})"
    return f"{integer_type(kind)}* p = (void*)({address})"


def _load(modifiers, kinds, targets, address):
    targets = members(targets)
    reads = "".join(f"{each} = p[{k}]; " for k, each in enumerate(targets))
    return f"{pointer(address, kinds[0], modifiers, 'LOAD', len(targets))}; {reads}"


def _store(modifiers, kinds, address, sources):
    sources = members(sources)
    writes = "".join(f"p[{k}] = {each}; " for k, each in enumerate(sources))
    return f"{pointer(address, kinds[0], modifiers, 'STORE', len(sources))}; {writes}"


def _atomic(modifiers, kinds, target, address, *sources):
    [operation], [kind] = ATOMICS.keys() & modifiers, kinds
    values = [typed(each, kind) for each in ("old", *map(operand, sources))]
    new = as_bits(ATOMICS[operation].format(*values), kind)
    start = pointer(address, kind, modifiers, "ATOMIC")
    return f"{start}; u64 old = *p; *p = {new}; {operand(target)} = old;"


def _move(modifiers, kinds, targets, sources):
    """Copy a register, or pack or unpack its parts."""
    targets, sources, size = members(targets), members(sources), size_of(kinds[0])
    if len(targets) == len(sources):
        return f"{targets[0]} = {sources[0]}{' & 1' if kinds == ['pred'] else ''};"
    part = size // max(len(targets), len(sources))
    if len(sources) == 1:
        return "".join(f"{each} = {sources[0]} >> {k * part};" for k, each in enumerate(targets))
    packed = (f"(u64)(u{part}){each} << {k * part}" for k, each in enumerate(sources))
    return f"{targets[0]} = {' | '.join(packed)};"


def _convert_address(modifiers, kinds, target, source):
    """Shared memory has addresses of its own, from 0. Every other space uses the host's."""
    shift = " - t->shared" if "to" in modifiers else " + t->shared"
    return f"{operand(target)} = {operand(source)}{shift if 'shared' in modifiers else ''};"


def _set_predicate(modifiers, kinds, target, a, b, other=None):
    holds = compared(modifiers[0], kinds[0], modifiers, [operand(a), operand(b)])
    if other:
        holds = INTEGER[modifiers[1]].format(holds, operand(other))
    return f"{operand(target)} = {holds};"


def _call(modifiers, kinds, *operands):
    has_result = operands[0].startswith("(")
    result = members(operands[0])[0] if has_result else "0"
    function, *arguments = operands[has_result:]
    listed = ", ".join(f"(void*){each}" for each in members("".join(arguments)))
    return f"{identifier(function)}(t, (void*[]){{{listed}}}, (void*){result});"


def _barrier(modifiers, kinds, which):
    if modifiers == ["warp", "sync"]:
        return f"ptx_ballot(t, {operand(which)}, 0);"
    return {"sync": "ptx_barrier(t);"}[modifiers[0]]


def _shuffle(modifiers, kinds, targets, *operands):
    value, lane, limits, mask = map(operand, operands)
    target, _, in_range = targets.partition("|")
    return (
        f"u64 found = ptx_shuffle(t, {mask}, {value}, '{modifiers[1][0]}', {lane}, {limits}); "
        f"{operand(target)} = found; {operand(in_range or '_')} = found >> 32;"
    )


def _vote(modifiers, kinds, target, value, mask):
    forms = {"ballot": "ptx_ballot(t, {}, {})", "any": "!!ptx_ballot(t, {}, {})"}
    form = (forms | {"all": "!ptx_ballot(t, {}, !{})"})[modifiers[1]]
    return f"{operand(target)} = {form.format(operand(mask), operand(value))};"


def _reduce_warp(modifiers, kinds, target, value, mask):
    combined = computed(modifiers[1], [], kinds, ["a", "b"])
    return (
        f"u32 combine(u32 a, u32 b) {{ return {combined}; }} "
        f"{operand(target)} = ptx_reduce(t, {operand(mask)}, {operand(value)}, combine);"
    )


STATEMENTS = {
    "ld": _load,
    "st": _store,
    "atom": _atomic,
    "red": lambda modifiers, kinds, *operands: _atomic(modifiers, kinds, "_", *operands),
    "mov": _move,
    "cvta": _convert_address,
    "setp": _set_predicate,
    "call": _call,
    "bra": lambda modifiers, kinds, label: f"goto {identifier(label)};",
    "ret": lambda modifiers, kinds: "t->steps += steps; return;",
    "trap": lambda modifiers, kinds: "ptx_fail(t, LAUNCH_FAILED);",
    "bar": _barrier,
    "barrier": _barrier,
    "shfl": _shuffle,
    "vote": _vote,
    "redux": _reduce_warp,
}


def translate_instruction(text):
    if guard := re.match(r"@(\S+)\s+", text):
        return f"if ({operand(guard[1])}) {translate_instruction(text[guard.end() :])}"
    opcode, rest = re.fullmatch(r"([\w.:]+)\s*(.*)", text, re.DOTALL).groups()
    operands = [each.strip() for each in re.findall(r"[{(].*?[})]|[^,\s][^,]*", rest, re.DOTALL)]
    name, *suffixes = opcode.split(".")
    kinds = [each for each in suffixes if re.fullmatch(r"pred|[bsuf](8|16|32|64)", each)]
    modifiers = [each for each in suffixes if each not in kinds]
    try:
        if name in STATEMENTS:
            return f"{{ {STATEMENTS[name](modifiers, kinds, *operands)} }}"
        target, *sources = map(operand, operands)
        return f"{target} = {computed(name, modifiers, kinds, sources)};"
    except (LookupError, TypeError, ValueError) as error:
        raise UnknownInstruction(text) from error
