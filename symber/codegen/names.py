"""Allocation of identifiers in generated code.

A printer that needs more variables forks the allocator of the program, so no name shadows another in any language.
"""

import copy
import keyword
from collections.abc import Iterable

#: The keywords of C and C++, and the macros of common headers that could collide with a variable.
_C_KEYWORDS = """alignas alignof and asm auto bitand bitor bool break case catch char class compl concept const
    constexpr continue decltype default delete do double else enum explicit export extern false float for friend goto
    if inline int long mutable namespace new noexcept not nullptr operator or private protected public register
    requires restrict return short signed sizeof static struct switch template this throw true try typedef typeid
    typename union unsigned using virtual void volatile while xor complex errno far near small I INFINITY NAN"""
#: The identifiers that the C printer emits around the statements of a kernel.
_C_PRINTER_NAMES = """bytes copysign copysignf count double_pool fabs fabsf float_pool int_pool lane memcpy missed
    missed_count out sqrt sqrtf vectors words zero"""
_PYTHON_NAMES = "erfc len math np out range slice"
MATLAB_KEYWORDS = """arguments break case catch classdef continue do else elseif end end_try_catch end_unwind_protect
    endarguments endclassdef endenumeration endevents endfor endfunction endif endmethods endparfor endproperties
    endspmd endswitch endwhile enumeration events for function global if methods otherwise parfor persistent properties
    return spmd switch try until unwind_protect unwind_protect_cleanup while"""
#: The functions that a MATLAB kernel calls. A variable of the same name would turn the call into indexing.
MATLAB_FUNCTIONS = """abs acos all at_least at_most ceil choose cos erfc exp expm1 floor Inf log log1p max NaN nthroot
    sqrt zeros"""
_MATLAB_NAMES = "out sample_count"

RESERVED = frozenset(keyword.kwlist).union(
    *map(str.split, (_C_KEYWORDS, _C_PRINTER_NAMES, _PYTHON_NAMES, MATLAB_KEYWORDS, MATLAB_FUNCTIONS, _MATLAB_NAMES))
)


class NameAllocator:
    """Allocates unique identifiers that are neither ``RESERVED`` nor among ``inputs``."""

    def __init__(self, inputs: Iterable[str]) -> None:
        self._used = {*RESERVED, *inputs}
        self._last_suffix: dict[str, int] = {}

    def allocate(self, stem: str) -> str:
        """Return the first unused name of stem, stem_2, stem_3, …"""
        name, suffix = stem, self._last_suffix.get(stem, 1)
        while name in self._used:
            suffix += 1
            name = f"{stem}_{suffix}"
        self._last_suffix[stem] = suffix
        self._used.add(name)
        return name

    def fork(self) -> "NameAllocator":
        return copy.deepcopy(self)
