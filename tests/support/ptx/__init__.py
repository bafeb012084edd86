"""Runs barrier-free PTX on the CPU, by translating each instruction to a line of C.

Threads run one after another. Every access is checked against the bounds of the kernel's array
arguments or its shared memory, and a word that two threads touch without an atomic is an error. An
instruction or a modifier that is not listed here raises.
"""

import ctypes
import os
import re
import subprocess
from functools import cache

import numpy as np

from support.helpers import cached

PRELUDE = r"""
#include <math.h>
#include <stdint.h>
#include <string.h>
typedef uint8_t pred; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef struct { u64 start, size; s32* toucher; } Array;
typedef struct {
    u64* params; Array *arrays, *shared; int count, thread, fault; u64 steps, bytes;
} Context;

/* Macros, because a kernel is too long for the compiler to inline anything into it. */
typedef union { u32 b; float f; } Word;
#define F(bits) ((Word){.b = (bits)}).f
#define B(value) ((Word){.f = (value)}).b
/* Flushes a subnormal. */
#define Z(bits) ({ register u32 z = (bits); z & 0x7F800000 ? z : z & 0x80000000; })
static s32 nearest(float f) {
    return f >= 0x1p31f ? INT32_MAX : f > -0x1p31f ? lrintf(f) : f == f ? INT32_MIN : 0;
}

enum { LOAD, STORE, ATOMIC };
static void* at(Context* c, u64 address, int size, int access, int shared) {
    static u64 nowhere;
    Array *last = shared ? c->shared : c->arrays + c->count - 1, *first = shared ? last : c->arrays;
    if (shared) address = last->start + (u32)address;
    for (Array* a = last; a >= first; --a) {
        u64 offset = address - a->start;
        if (offset >= a->size || offset + size > a->size || address & (size - 1)) continue;
        s32* toucher = a->toucher + offset / 4;
        if (access != ATOMIC && *toucher >= 0 && *toucher != c->thread) c->fault = 2;
        if (access != ATOMIC && a == last && !shared) c->bytes += size;
        if (access == STORE) *toucher = c->thread;
        return (void*)address;
    }
    c->fault = 1;
    return &nowhere;
}
"""
LAUNCH = r"""
int launch(u64* params, Array* arrays, int count, u32 blocks, u32 threads, u64* work) {
    Context c = {params, arrays + 1, arrays, count - 1};
    for (u32 b = 0; b < blocks; ++b) {
        memset((void*)c.shared->start, 0xFF, c.shared->size);
        memset(c.shared->toucher, 0xFF, c.shared->size);
        for (u32 t = 0; t < threads && !c.fault; ++t, ++c.thread) thread(&c, t, threads, b, blocks);
    }
    work[0] = c.steps, work[1] = c.bytes;
    return c.fault;
}
"""
# Optimising takes longer than it saves, but for the long comparison with the release.
OPTIMISE = ["-O1", "-march=native"] if os.environ.get("MADGPU_LONG") else ["-O0"]
FAULTS = {1: "an access outside every array argument", 2: "a race between two threads"}
SPECIAL = {"%tid.x": "tid", "%ntid.x": "ntid", "%ctaid.x": "ctaid", "%nctaid.x": "nctaid"}
COMPARE = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
FLOAT = {
    "add.rn": "{0} + {1}",
    "sub.rn": "{0} - {1}",
    "mul.rn": "{0} * {1}",
    "div.rn": "{0} / {1}",
    "rcp.rn": "1.0f / {0}",
    "fma.rn": "fmaf({0}, {1}, {2})",
    "sqrt.rn": "sqrtf({0})",
    "abs": "fabsf({0})",
    "neg": "-{0}",
    "min": "fminf({0}, {1})",
    "max": "fmaxf({0}, {1})",
}
INTEGER = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "neg": "-{0}",
    "mul.lo": "{0} * {1}",
    "mad.lo": "{0} * {1} + {2}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "mov": "{0}",
    "cvta.to.global": "{0}",
}


class UnknownInstruction(Exception):
    pass


def _operand(text):
    if re.fullmatch(r"0f[0-9A-F]{8}", text):
        return f"0x{text[2:]}u"
    if re.fullmatch(r"-?\d+", text):
        return f"{int(text) % 2**64}ull"
    if text == "shared_memory":
        return "0"
    if text in SPECIAL or re.fullmatch(r"%[a-z]+\d+", text):
        return SPECIAL.get(text, text[1:])
    raise UnknownInstruction(f"operand {text}")


def _memory(text, kind, access, name="global"):
    base, _, offset = text.strip("[]").partition("+")
    size, address = kind[1:], f"{_operand(base)} + {offset or 0}"
    return f"*(u{size}*)at(c, {address}, {size} / 8, {access}, {'shared' in name:d})"


def _value(name, kind, operands):
    """The C expression for an instruction that only computes."""
    raw = [_operand(each) for each in operands]
    c_type = {"b": "u", "f": "u"}.get(kind[0], kind[0]) + kind[1:]
    typed = [f"(({c_type}){each})" for each in raw]
    floats = [f"F(Z({each}))" for each in raw]
    if name == "selp":
        return f"{raw[2]} ? {raw[0]} : {raw[1]}"
    if kind == "pred" and name in ("and", "or", "xor", "not", "mov"):
        return f"({INTEGER[name].format(*raw)}) & 1"
    if name == "cvt.rn.f32" and kind in ("s32", "u32"):
        return f"B((float){typed[0]})"
    if kind == "f32" and name != "mov":  # CuPy compiles with -ftz=true, so .ftz is required
        if name == "cvt.rni.ftz.s32":
            return f"nearest({floats[0]})"
        if match := re.fullmatch(r"setp\.(lt|le|gt|ge)(u?)\.ftz", name):
            unordered = f"isunordered({floats[0]}, {floats[1]}) || " if match[2] else ""
            return f"{unordered}{floats[0]} {COMPARE[match[1]]} {floats[1]}"
        if name.endswith(".ftz") and f"{{{len(raw) - 1}}}" in FLOAT.get(name[:-4], ""):
            return f"Z(B({FLOAT[name[:-4]].format(*floats)}))"
    elif re.fullmatch(r"[bsu](16|32|64)|f32", kind):
        if name in INTEGER:
            return INTEGER[name].format(*typed)
        if name in ("mul.wide", "mad.wide") and kind[1:] == "32":
            return f"({kind[0]}64){typed[0]} * {' + '.join([typed[1], *raw[2:]])}"
        if name == "mul.hi" and kind == "u32":
            return f"(u64){typed[0]} * {typed[1]} >> 32"
        if name in ("shl", "shr"):  # PTX clamps the distance; C leaves a long one undefined
            sign = "<<" if name == "shl" else ">>"
            far = f"{typed[0]} {sign} ({kind[1:]} - 1) {sign} 1"
            return f"(u32){raw[1]} < {kind[1:]} ? {typed[0]} {sign} {raw[1]} : {far}"
        if re.fullmatch(r"cvt\.[su](16|32|64)", name):
            return f"({name[4:]}){typed[0]}"
        if name.removeprefix("setp.") in COMPARE:
            return f"{typed[0]} {COMPARE[name[5:]]} {typed[1]}"
    raise UnknownInstruction(f"{name}.{kind}")


def translate_instruction(text):
    if guard := re.match(r"@(!?)%(p\d+)\s+", text):
        return f"if ({guard[1]}{guard[2]}) {{ {translate_instruction(text[guard.end() :])} }}"
    if halves := re.fullmatch(r"mov\.b64\s+\{_, (%r\d+)\}, (%rd\d+)", text):
        return f"{_operand(halves[1])} = {_operand(halves[2])} >> 32;"
    opcode, *operands = re.split(r"[\s,]+", text)
    name, _, kind = opcode.rpartition(".")
    if opcode == "ret":
        return "{ c->steps += steps; return; }"
    if opcode in ("bra", "bra.uni"):
        return f"goto {operands[0].lstrip('$')};"
    if name == "ld.param":
        return f"{_operand(operands[0])} = c->params[{operands[1].strip(']').split('_')[-1]}];"
    if name in ("ld.global", "ld.global.nc", "ld.shared") and kind in (
        "s32",
        "u32",
        "b32",
        "f32",
        "u64",
        "b64",
    ):
        sign = "(s32)" if kind == "s32" else ""
        return f"{_operand(operands[0])} = {sign}{_memory(operands[1], kind, 'LOAD', name)};"
    if name in ("st.global", "st.shared"):
        return f"{_memory(operands[0], kind, 'STORE', name)} = {_operand(operands[1])};"
    if opcode in ("atom.global.add.u64", "atom.relaxed.gpu.global.add.u64"):
        target, added = _memory(operands[1], kind, "ATOMIC"), _operand(operands[2])
        return f"{_operand(operands[0])} = ({target} += {added}) - {added};"
    if not operands:
        raise UnknownInstruction(opcode)
    return f"{_operand(operands[0])} = {_value(name, kind, operands[1:])};"


def translate(ptx):
    body = re.sub(r"//.*", "", ptx)
    body = body[body.index("{", body.index(".entry")) + 1 : body.rindex("}")]
    lines = []
    for statement in re.findall(r"\$\w+:|[^;\s][^;]*", body):
        if declared := re.fullmatch(r"\.reg \.(pred|[bfu]\d+)\s+%(\w+)<(\d+)>", statement):
            kind = "pred" if declared[1] == "pred" else f"u{declared[1][1:]}"
            lines.append(
                f"{kind} {', '.join(f'{declared[2]}_{k}' for k in range(int(declared[3])))};"
            )
        elif statement.endswith(":"):
            lines.append(f"{statement[1:]};")
        elif statement != '.pragma "nounroll"':
            lines.append(f"++steps; {translate_instruction(statement.strip())}")
    code = re.sub(r"\b(p|f|r|rd|rs)(\d+)\b", r"\1_\2", "\n".join(lines))
    head = "static void thread(Context* c, u32 tid, u32 ntid, u32 ctaid, u32 nctaid)"
    return f"{PRELUDE}\n{head} {{\nu64 steps = 0;\n{code}\n}}\n{LAUNCH}"


class _Array(ctypes.Structure):
    _fields_ = (("start", ctypes.c_uint64), ("size", ctypes.c_uint64), ("toucher", ctypes.c_void_p))


@cache
def _library(ptx):
    source = translate(ptx)

    def build(library):
        flags = [*OPTIMISE, "-fwrapv", "-ffp-contract=off", "-w", "-shared", "-fPIC"]
        command = ["cc", *flags, "-xc", "-", "-o", library, "-lm"]
        subprocess.run(command, input=source, text=True, check=True)

    return ctypes.CDLL(str(cached((source, OPTIMISE), build)))


def launch(ptx, blocks, threads, arguments, shared_bytes=0):
    """Arguments are NumPy arrays and integers.

    Returns the instructions executed, and for the last array (the scratch) the bytes moved and
    the thread that stored each word.
    """
    shared = np.empty(shared_bytes // 4, np.float32)
    arrays = [each for each in (shared, *arguments) if isinstance(each, np.ndarray)]
    touchers = [np.full(each.nbytes // 4, -1, np.int32) for each in arrays]
    table = [
        _Array(a.ctypes.data, a.nbytes, t.ctypes.data)
        for a, t in zip(arrays, touchers, strict=True)
    ]
    params = [each.ctypes.data if isinstance(each, np.ndarray) else int(each) for each in arguments]
    work = (ctypes.c_uint64 * 2)()
    fault = _library(ptx).launch(
        (ctypes.c_uint64 * len(params))(*params),
        (_Array * len(table))(*table),
        len(table),
        blocks,
        threads,
        work,
    )
    assert not fault, FAULTS[fault]
    return {"instructions": work[0], "bytes": work[1], "scratch": touchers[-1]}
