"""Makes the mutants of a module with mutmut's operators, and puts one into the running process.

mutmut's own generator passes over properties, and never leaves a statement out.
"""

import ast
import importlib
import re
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, takewhile
from pathlib import Path
from types import CodeType

import libcst as cst
import libcst.matchers as m
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

_FLAG = m.Name("True") | m.Name("False") | m.Name("None")
_TOKEN = re.compile(r"[\w.]+|[<>=!+|&-]+|\s+|.")


@dataclass(frozen=True)
class Mutant:
    path: Path
    function: str
    line: int
    name: str
    """Its function and its change. It has no line number, so that it outlasts changes nearby."""
    source: str

    def apply(self) -> None:
        """Changes the function in place, so that every name for it sees the change."""
        function = module = importlib.import_module(".".join(self.path.with_suffix("").parts))
        tree = ast.parse(self.source)
        code = compile(tree, module.__file__, "exec")
        for name in self.function.split("."):
            function = vars(function)[name]
            tree = next(node for node in tree.body if getattr(node, "name", None) == name)
            code = next(
                each for each in code.co_consts if isinstance(each, CodeType) and each.co_name == name
            )
        function = function.fget if isinstance(function, property) else function
        function.__code__ = code
        function.__defaults__ = tuple(eval(ast.unparse(each), vars(module)) for each in tree.args.defaults)


def places(path: Path) -> dict[int, tuple[str, str]]:
    """For each line of a function, that function's name and the line's text."""
    source = path.read_text(encoding="utf-8")
    lines, found = source.splitlines(), {}
    for top in ast.parse(source).body:
        prefix, nodes = (f"{top.name}.", top.body) if isinstance(top, ast.ClassDef) else ("", [top])
        for node in nodes:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                for line in range(node.lineno, node.end_lineno + 1):
                    found[line] = prefix + node.name, lines[line - 1].strip()
    return found


def mutants_of(path: Path) -> list[Mutant]:
    source, place_of = path.read_text(encoding="utf-8"), places(path)
    wrapper = MetadataWrapper(cst.parse_module(source))
    module, spans = wrapper.module, wrapper.resolve(WhitespaceInclusivePositionProvider)
    starts = [0, 0, *accumulate(map(len, source.splitlines(keepends=True)))]
    mutants, seen = [], Counter()
    for node in _nodes(module):
        if (span := spans.get(node)) is None or span.start.line not in place_of:
            continue
        function = place_of[span.start.line][0]
        start, end = (starts[at.line] + at.column for at in (span.start, span.end))
        for new in _changes(node, function):
            if isinstance(node, cst.Match):  # the others need no indentation
                mutated = module.deep_replace(node, new).code
            else:
                mutated = source[:start] + module.code_for_node(new) + source[end:]
            line, change = _difference(source, mutated)
            name = f"{path.stem}.{function}: {change}"
            seen[name] += 1
            name += f" ({seen[name]})" if seen[name] > 1 else ""
            mutants.append(Mutant(path, function, line, name, mutated))
    return mutants


def _nodes(node):
    if not (isinstance(node, cst.Annotation | cst.Assert) or _is_wording(node)):
        yield node
        for child in node.children:
            yield from _nodes(child)


def _is_wording(node) -> bool:
    if isinstance(node, cst.SimpleString):
        return " " in node.value or not node.evaluated_value
    return isinstance(node, cst.FormattedString | cst.ConcatenatedString)


def _changes(node, function: str):
    for node_type, kind, operator in mutation_operators:
        if isinstance(node, node_type):
            yield from (new for new in operator(node) if _is_wanted(kind, node, new))
    if isinstance(node, cst.Expr) and not _is_wording(node.value):
        # Its names stay, so that the function keeps its closure and is still a generator.
        never = node.value.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()])
        yield cst.Expr(cst.BooleanOperation(cst.Name("False"), cst.And(), never))
    elif m.matches(node, m.Del() | m.Raise() | m.Return(value=None)) or (
        isinstance(node, cst.Assign)
        and not isinstance(node.targets[0].target, cst.Name)
        and not function.endswith("__init__")
    ):
        yield cst.Pass()


def _is_wanted(kind: str, node, new) -> bool:
    if kind == "assignment":  # None in a flag is no more than False
        return not (m.matches(node.value, _FLAG) or _is_wording(node.value))
    if kind == "argument.removal":  # only those that may be optional: the rest are just a TypeError
        gone = next(arg for arg in node.args if arg not in new.args)
        optional = gone.keyword or gone is node.args[-1]
        return len(new.args) < len(node.args) and bool(optional) and not _is_wording(gone.value)
    return kind not in ("string.lower", "string.upper")


def _difference(source: str, mutated: str) -> tuple[int, str]:
    """The first line that differs, and the change as `same «old → new» same`."""
    old, new = source.splitlines(), mutated.splitlines()
    before, old, new, _ = _split(old, new)
    line = len(before) + 1
    old, new = (_TOKEN.findall(" ".join(" ".join(lines).split())) for lines in (old, new))
    if "".join(new).startswith("False and ("):
        return line, f"«{''.join(old)} → pass»"
    return line, "{}«{} → {}»{}".format(*map("".join, _split(old, new)))


def _split(old: list[str], new: list[str]) -> tuple[list[str], ...]:
    head = _in_common(old, new)
    tail = _in_common(old[head:][::-1], new[head:][::-1])
    return old[:head], old[head : len(old) - tail], new[head : len(new) - tail], old[len(old) - tail :]


def _in_common(old: list[str], new: list[str]) -> int:
    return sum(takewhile(bool, map(str.__eq__, old, new)))
