"""A PTX module as a C file. Its functions, scopes and labels become C's own."""

import re

from support.ptx.instructions import UnknownInstruction, identifier, members, translate_instruction
from support.ptx.values import size_of

HEAD = re.compile(
    r"\.(?P<kind>entry|func)\s*(\((?P<result>.*?)\))?\s*(?P<name>[\w$]+)\s*"
    r"(\((?P<parameters>.*?)\))?(?P<limits>.*)",
    re.DOTALL,
)
VARIABLE = re.compile(
    r"\.(?P<space>global|const|shared|local|param)\s+(\.align \d+\s+)?\.(?P<kind>\w+)\s+"
    r"(?P<name>[\w$%]+)(\[(?P<count>\d*)\])?\s*(=\s*(?P<values>.*))?",
    re.DOTALL,
)
# A brace, a label, the head of a function, or anything else up to its semicolon.
STATEMENT = re.compile(
    r"[{}]|[\w$]+:(?!:)|(?:\.\w+\s+)?\.(?:entry|func)\b[^{;]*;?|[^;\s][^;]*", re.DOTALL
)
COOPERATING = re.compile(r"\b(bar|barrier|shfl|vote|redux)\.")
ALIGNMENT = 16


class _Module:
    def __init__(self, ptx):
        self.lines, self.kernels = [], []
        self.sizes = {"shared": 0, "global": 0}
        self.initial = []  # assignments to the module's variables
        self.depth, self.entering = 0, ""
        text = re.sub(r"//.*|/\*.*?\*/|\.(version|target|address_size)\b.*", "", ptx)
        for statement in STATEMENT.findall(text):
            self.lines.append(self._translated(statement.strip()))

    def _translated(self, statement):
        if statement in "{}":
            self.depth += 1 if statement == "{" else -1
            entering, self.entering = self.entering, ""
            return statement + entering
        if statement.endswith(":"):
            return f"{identifier(statement[:-1])}:;"
        if not statement.startswith("."):
            return f"++steps; {translate_instruction(statement)}"
        if not self.depth and (head := HEAD.search(statement)):
            return self._function(head)
        if variable := VARIABLE.search(statement):
            return self._variable(variable)
        if registers := re.fullmatch(r"\.reg\s*\.\w+\s+(.*)", statement, re.DOTALL):
            return f"u64 {', '.join(_register_names(registers[1]))};"
        if statement.startswith(".pragma"):
            return ""
        raise UnknownInstruction(statement)

    def _function(self, head):
        name = identifier(head["name"])
        signature = f"static void {name}(Thread* t, void** arguments, void* result)"
        if head["limits"].endswith(";"):
            return f"{signature};"
        places = {each: f"arguments[{k}]" for k, each in enumerate(_names(head["parameters"]))}
        places |= dict.fromkeys(_names(head["result"]), "result")
        self.entering = "u64 steps = 0;" + "".join(
            f"const u64 {each} = (u64){place};" for each, place in places.items()
        )
        if head["kind"] == "entry":
            limit = re.search(r"\.maxntid (\d+)", head["limits"])
            self.kernels.append((head["name"], limit[1] if limit else 1024))
        return signature

    def _variable(self, variable):
        """Declare a variable. Its name stands for its address, as in PTX."""
        name, size = identifier(variable["name"]), size_of(variable["kind"])
        space, length = variable["space"], size // 8 * int(variable["count"] or 1)
        if space in ("local", "param"):
            return f"_Alignas({ALIGNMENT}) u8 {name}_[{length}]; const u64 {name} = (u64){name}_;"
        if space == "shared" and variable["count"] == "":
            return f"#define {name} STATIC_SHARED"
        space = "shared" if space == "shared" else "global"
        offset = self.sizes[space]
        self.sizes[space] += -(-length // ALIGNMENT) * ALIGNMENT
        if space == "shared":
            return f"#define {name} {offset}ul"
        for k, value in enumerate(members(variable["values"] or "")):
            self.initial.append(f"((u{size}*)(variables + {offset}))[{k}] = {value};")
        return f"#define {name} (u64)(variables + {offset})"


def _names(declarations):
    return [
        identifier(each)
        for each in re.findall(r"([\w$]+)(?:\[\d*\])?\s*(?:,|$)", declarations or "")
    ]


def _register_names(text):
    """Expand a list such as `a, %r<3>`, in which the second stands for %r0, %r1 and %r2."""
    for each in text.split(","):
        stem, _, count = each.strip().removesuffix(">").partition("<")
        yield from (identifier(f"{stem}{k}") for k in (range(int(count)) if count else [""]))


def translate(ptx):
    """Return C text that defines a `Kernel` called kernel_NAME for each entry of the module."""
    module, cooperates = _Module(ptx), int(bool(COOPERATING.search(ptx)))
    return "\n".join(
        [
            '#include "kernel.h"',
            f"#define STATIC_SHARED {module.sizes['shared']}ul",
            f"static _Alignas({ALIGNMENT}) u8 variables[{module.sizes['global']}];",
            f"__attribute__((constructor)) static void start() {{ {' '.join(module.initial)} }}",
            *module.lines,
            *(
                f"const Kernel kernel_{name} = {{{identifier(name)}, {cooperates}, STATIC_SHARED, "
                f"{most_threads}, variables, sizeof variables}};"
                for name, most_threads in module.kernels
            ),
        ]
    )
