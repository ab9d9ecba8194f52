"""The plain parser's loop over rows, compiled by LLVM for one layout of columns.

It is not left to Numba, which takes as long to load as this takes for twenty million rows.
In Python, a scanner would be:

    at = 0
    for row in range(n_rows):
        for place, kind in enumerate(kinds):
            start, value = at, 0
            while kind.lowest <= data[at] <= kind.highest and data[at] != delimiter:
                value, at = value * kind.base + data[at] - kind.zero, at + 1
            require(kind.shortest <= at - start <= kind.longest)
            require(data[start] != kind.zero or at - start == 1)
            out[place, row] = value
            at += is_last(place) and data[at] == CR
            require(data[at] == (LF if is_last(place) else delimiter))
            at += 1

It checks no bounds, and needs none: only a row's last step passes a line feed.
"""

import ctypes
from typing import Any, NamedTuple

from llvmlite import binding, ir

from recsys_dpmcpm.arrays import Array

_WORD, _BYTE = ir.IntType(64), ir.IntType(8)
_LF, _CR = b"\n\r"


class Kind(NamedTuple):
    """What a column's cells may be, and how one becomes a 64-bit number."""

    lowest: int
    highest: int
    base: int
    zero: int
    shortest: int
    longest: int


INTEGER = Kind(ord("0"), ord("9"), base=10, zero=ord("0"), shortest=1, longest=18)
SHORT_TEXT = Kind(ord(" "), 255, base=256, zero=0, shortest=0, longest=8)
ANY_TEXT = SHORT_TEXT._replace(longest=2**62)


class _Writer(ir.IRBuilder):
    """Writes a scanner, which returns 1 after the last row and 0 at the first odd cell."""

    def __init__(self, function: ir.Function) -> None:
        super().__init__(function.append_basic_block())
        self._odd = function.append_basic_block()
        ir.IRBuilder(self._odd).ret(_WORD(0))

    def byte_at(self, at: Any) -> Any:
        return self.zext(self.load(self.gep(self.function.args[0], [at])), _WORD)

    def test(self, value: Any, relation: str, constant: int) -> Any:
        return self.icmp_unsigned(relation, value, _WORD(constant))

    def between(self, value: Any, low: int, high: int) -> Any:
        return self.test(self.sub(value, _WORD(low)), "<=", high - low)

    def go_on_if(self, condition: Any, otherwise: Any = None) -> None:
        onward = self.append_basic_block()
        self.cbranch(condition, onward, otherwise or self._odd)
        self.position_at_end(onward)

    def begin_loop(self, *firsts: Any) -> list[Any]:
        """The loop's variables, with their first values."""
        before, head = self.block, self.append_basic_block()
        self.branch(head)
        self.position_at_end(head)
        variables = [self.phi(_WORD) for _ in firsts]
        for variable, first in zip(variables, firsts, strict=True):
            variable.add_incoming(first, before)
        return variables

    def repeat(self, variables: list[Any], *nexts: Any) -> None:
        for variable, value in zip(variables, nexts, strict=True):
            variable.add_incoming(value, self.block)
        self.branch(variables[0].parent)

    def cell(self, start: Any, kind: Kind, delimiter: int) -> tuple[Any, Any]:
        """Where the cell ends, and its value."""
        at, value = variables = self.begin_loop(start, _WORD(0))
        byte, ended = self.byte_at(at), self.append_basic_block()
        self.go_on_if(self.between(byte, kind.lowest, kind.highest), ended)
        if kind.lowest <= delimiter <= kind.highest:
            self.go_on_if(self.test(byte, "!=", delimiter), ended)
        grown = self.add(self.mul(value, _WORD(kind.base)), self.sub(byte, _WORD(kind.zero)))
        self.repeat(variables, self.add(at, _WORD(1)), grown)
        self.position_at_end(ended)
        length = self.sub(at, start)
        self.go_on_if(self.between(length, kind.shortest, kind.longest))
        leads_well = self.test(self.byte_at(start), "!=", kind.zero)
        self.go_on_if(self.or_(leads_well, self.test(length, "==", 1)))
        return at, value

    def rows(self, kinds: tuple[Kind, ...], delimiter: int) -> None:
        _, out, n_rows = self.function.args
        row, at = variables = self.begin_loop(_WORD(0), _WORD(0))
        done = self.append_basic_block()
        self.go_on_if(self.icmp_unsigned("<", row, n_rows), done)
        for place, kind in enumerate(kinds):
            at, value = self.cell(at, kind, delimiter)
            self.store(value, self.gep(out, [self.add(self.mul(n_rows, _WORD(place)), row)]))
            if is_last := place == len(kinds) - 1:
                at = self.add(at, self.zext(self.test(self.byte_at(at), "==", _CR), _WORD))
            self.go_on_if(self.test(self.byte_at(at), "==", _LF if is_last else delimiter))
            at = self.add(at, _WORD(1))
        self.repeat(variables, self.add(row, _WORD(1)), at)
        self.position_at_end(done)
        self.ret(_WORD(1))


class RowScanner:
    """`delimiter` is one byte, and no line feed."""

    def __init__(self, kinds: tuple[Kind, ...], delimiter: int) -> None:
        module, arguments = ir.Module(), [_BYTE.as_pointer(), _WORD.as_pointer(), _WORD]
        function = ir.Function(module, ir.FunctionType(_WORD, arguments), "scan")
        _Writer(function).rows(kinds, delimiter)
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
        # The engine owns the machine code, so it has to live as long.
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(
            ctypes.c_int64, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int64
        )
        self._scan = signature(self._engine.get_function_address("scan"))  # releases the GIL

    def __call__(self, data: bytes, out: Array) -> bool:
        """Fill `out`: contiguous int64, one row a kind and one column a line feed of `data`."""
        return bool(self._scan(data, out.ctypes.data, out.shape[1]))
