"""The launches and the loops of a program that XLA has compiled for a GPU, read from its text."""

import re
from dataclasses import dataclass, field

# These only name memory or order other work.
_NO_LAUNCH = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "opt-barrier",
    "after-all",
    "add-dependency",
}
_HEADER = re.compile(r"(ENTRY )?%(\S+) \(.*\{$")
_OPERATION = re.compile(r"\s+(?:ROOT )?%\S+ = (?P<type>\(.*?\)|\S+) (?P<code>[a-z][\w-]*)\(")
_CALLED = re.compile(r"(?:body|condition|to_apply|calls|_computation)=%([\w.-]+)|branch_computations=\{([^}]*)\}")


@dataclass
class Block:
    """A program, or a loop's body. `trips` is None where the host reads the condition back after every pass."""

    trips: int | None = 1
    own_launches: int = 0
    extents: set[int] = field(default_factory=set)  # of the arrays that its own launches write
    loops: list["Block"] = field(default_factory=list)

    @property
    def launches(self):
        """In one pass. An inner loop of unknown length counts once."""
        return self.own_launches + sum((each.trips or 1) * each.launches for each in self.loops)

    @property
    def read_backs(self):
        return (self.trips is None) + sum((each.trips or 1) * each.read_backs for each in self.loops)

    def every_loop(self):
        for each in self.loops:
            yield each
            yield from each.every_loop()


def read(text):
    computations, entry, lines = {}, None, []
    for line in text.splitlines():
        if header := _HEADER.match(line):
            lines = computations[header[2]] = []
            entry = header[2] if header[1] else entry
        elif operation := _OPERATION.match(line):
            lines.append((operation["code"], operation["type"], line))

    def fill(block, name):
        for code, kind, line in computations[name]:
            if code in ("while", "call", "conditional"):
                called = re.findall(r"[\w.-]+", " ".join(map(" ".join, _CALLED.findall(line))))
                count = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                if code == "while":
                    block.loops.append(Block(int(count[1]) if count else None))
                    called = [re.search(r"body=%([\w.-]+)", line)[1]] if count else called
                for each in called:
                    fill(block.loops[-1] if code == "while" else block, each)
            elif code not in _NO_LAUNCH and not code.endswith("-done"):
                block.own_launches += 1
                block.extents |= {int(each) for shape in re.findall(r"\[([\d,]+)\]", kind) for each in shape.split(",")}
        return block

    return fill(Block(), entry)


def loops_over_candidates(program, lanes):
    """Those that make a pass for each, or that lie inside another and work on fewer than a quarter of them at once."""
    inner = [each for outer in program.loops for each in outer.every_loop() if not each.loops]
    narrow = [each for each in inner if not any(extent % (lanes // 4) == 0 for extent in each.extents)]
    return narrow + [each for each in program.every_loop() if each.trips and each.trips % lanes == 0]
