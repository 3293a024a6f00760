"""Following a script's expressions. Nothing of the script is ever run."""

import ast
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

from clonedrive_trainer.importing.scripts import operators
from clonedrive_trainer.importing.scripts.frames import Frame
from clonedrive_trainer.importing.scripts.imaging import thumbnail
from clonedrive_trainer.importing.scripts.library import Library, Transform
from clonedrive_trainer.importing.scripts.sources import Sources
from clonedrive_trainer.importing.scripts.values import (
    UNKNOWN,
    Class,
    Condition,
    External,
    Function,
    Instance,
    Line,
    Method,
    Scope,
    ScriptError,
    is_number,
    is_sequence,
)

_MAX_NODES = 100_000  # A usual script takes a few hundred for each frame.
_MAX_CALL_DEPTH = 12
# These change the image that they are given.
_IN_PLACE = (
    "putText",
    "rectangle",
    "line",
    "circle",
    "fillPoly",
    "normalize",
    "thumbnail",
    "paste",
)


class Expressions(ABC):
    def __init__(self, sources: Sources) -> None:
        self.library = Library()
        self.numbers: dict[float, Line] = {}
        """Where each number was first written."""
        self._sources = sources
        self._nodes = 0
        self._depth = 0

    @abstractmethod
    def _returned_by(self, body: list[ast.stmt], scope: Scope) -> Any: ...

    @abstractmethod
    def _assign(self, target: ast.expr, value: Any, scope: Scope) -> None: ...

    @abstractmethod
    def _submodule(self, module: Scope, name: str) -> Any: ...

    def call(self, function: Any, given: list[Any], named: dict[str, Any], line: Line) -> Any:
        if isinstance(function, Function) and self._depth < _MAX_CALL_DEPTH:
            return self._call_function(function, [*function.bound, *given], named)
        if isinstance(function, Class) and function.is_derived and "forward" in function.names:
            return External("model()")
        if isinstance(function, Class):
            instance = Instance(function.file, function)
            self.call(self.attribute(instance, "__init__"), given, named, line)
            return instance
        if isinstance(function, Instance):
            return self.call(self.attribute(function, "__call__"), given, named, line)
        if isinstance(function, Transform) and function.name in ("Compose", "Lambda"):
            for step in operators.flattened(function.given):
                given = [self.call(step, given, {}, line)]
            return given[0]
        return self.library.call(function, given, named, line)

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, External):
            return None if name == "newaxis" else owner.then(f".{name}")
        if isinstance(owner, Frame):
            size = owner.size_of("W"), owner.size_of("H")
            facts = {
                "shape": owner.shape,
                "width": size[0],
                "height": size[1],
                "ndim": len(owner.axes),
            }
            return (facts | {"size": size} if owner.is_pil else facts).get(
                name, Method(owner, name)
            )
        if not isinstance(owner, Scope):
            return owner if name == "data" else Method(owner, name)
        if name in owner.names:
            return owner.names[name]
        if not (isinstance(owner, Instance) and owner.parent):
            return self._submodule(owner, name)
        found = owner.parent.names.get(name, External(f"self.{name}"))
        if isinstance(found, Function) and "staticmethod" not in decorators_of(found.node):
            return replace(found, bound=(owner,))
        return found

    def _count(self, scope: Scope) -> None:
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise ScriptError(f"{scope.file.name} takes too many steps to follow")

    def _value(self, node: ast.expr | None, scope: Scope) -> Any:
        if node is None:
            return None
        self._count(scope)
        line = self._sources.line(scope.file, node)

        def of(part: ast.expr | None) -> Any:
            return self._value(part, scope)

        match node:
            case ast.Constant(value=value):
                if is_number(value):
                    self.numbers.setdefault(value, line)  # type: ignore[arg-type]
                return value
            case ast.Name(id=name):
                owner = scope.owner_of(name)
                return owner.names[name] if owner else External(name)
            case ast.Attribute(value=holder, attr=name):
                return self.attribute(of(holder), name)
            case ast.Tuple(elts=items):
                return tuple(self._values(items, scope))
            case ast.List(elts=items):
                return self._values(items, scope)
            case ast.Dict(keys=keys, values=items):
                names = (
                    key if isinstance(key, str | int) else at
                    for at, key in enumerate(map(of, keys))
                )
                return dict(zip(names, map(of, items), strict=True))
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(of(lower), of(upper), of(step))
            case ast.Subscript(value=holder, slice=key):
                return operators.index(of(holder), of(key), line)
            case ast.BinOp(left=left, op=sign, right=right):
                return operators.binary(type(sign), of(left), of(right), line)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                factor = -1 if isinstance(sign, ast.USub) else 1
                return operators.binary(ast.Mult, of(operand), factor, line)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                holds = operators.truth(of(operand))
                return Condition(not holds.is_usual) if isinstance(holds, Condition) else not holds
            case ast.Compare(left=left, ops=signs, comparators=others):
                sides = [of(left), *map(of, others)]
                return _joined(
                    list(map(operators.compare, map(type, signs), sides, sides[1:])), True
                )
            case ast.BoolOp(op=sign, values=items):
                return _joined(list(map(of, items)), isinstance(sign, ast.And))
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                holds = operators.truth(of(test))
                if not isinstance(holds, Condition):
                    return of(body if holds else otherwise)
                usual, other = (body, otherwise) if holds.is_usual else (otherwise, body)
                return operators.either(of(usual), of(other), line)
            case ast.Call():
                return self._call_at(node, scope, line)
            case ast.Lambda():
                return Function(node, scope)
            case ast.Await(value=inner) | ast.JoinedStr(values=[ast.FormattedValue(value=inner)]):
                return of(inner)
            case ast.NamedExpr(target=target, value=inner):
                self._assign(target, result := of(inner), scope)
                return result
        owners = (
            (scope.owner_of(child.id), child.id)
            for child in ast.walk(node)
            if isinstance(child, ast.Name)
        )
        return operators.unfollowed([owner.names[name] for owner, name in owners if owner], line)

    def _values(self, nodes: list[ast.expr], scope: Scope) -> list[Any]:
        values: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items = self._value(node.value, scope)
                values += items if is_sequence(items) else [UNKNOWN]
            else:
                values.append(self._value(node, scope))
        return values[: operators.MAX_ITEMS]

    def _call_at(self, node: ast.Call, scope: Scope, line: Line) -> Any:
        function = self._value(node.func, scope)
        given = self._values(node.args, scope)
        named = {word.arg or "**": self._value(word.value, scope) for word in node.keywords}
        if isinstance(node.func, ast.Attribute) and not isinstance(function, Function):
            name = node.func.attr
            is_in_place = name in _IN_PLACE or name.endswith("_") != name.startswith("_")
            changed = [node.func.value, *node.args[:1]] if is_in_place else []
            changed += [word.value for word in node.keywords if word.arg in ("dst", "out")]
            for target in changed:
                if isinstance(target, ast.Name) and isinstance(
                    old := self._value(target, scope), Frame
                ):
                    self._assign(target, _changed_in_place(old, name, given, named, line), scope)
        return self.call(function, given, named, line)

    def _call_function(self, function: Function, given: list[Any], named: dict[str, Any]) -> Any:
        node = function.node
        signature = node.args
        parameters = [arg.arg for arg in (*signature.posonlyargs, *signature.args)]
        defaults = [
            *zip(reversed(parameters), reversed(signature.defaults), strict=False),
            *zip((arg.arg for arg in signature.kwonlyargs), signature.kw_defaults, strict=True),
        ]
        names = {name: self._value(default, function.scope) for name, default in defaults}
        names |= dict(zip(parameters, given, strict=False)) | named
        scope = Scope(function.scope.file, function.scope, names)
        self._depth += 1
        try:
            if isinstance(node, ast.Lambda):
                return self._value(node.body, scope)
            return self._returned_by(node.body, scope)
        finally:
            self._depth -= 1


def _changed_in_place(
    frame: Frame, method: str, given: list[Any], named: dict[str, Any], line: Line
) -> Frame:
    if method == "thumbnail":
        with suppress(*operators.MISUSES):
            return thumbnail(frame, line, *given, **named)
    return frame.unfollowed(line)


def decorators_of(node: ast.AST) -> str:
    return " ".join(map(ast.unparse, getattr(node, "decorator_list", ())))


def _joined(values: list[Any], needs_all: bool) -> Any:
    """Join values by `and`, or else by `or`."""
    doubts = []
    for value in values:
        holds = operators.truth(value)
        if isinstance(holds, Condition):
            doubts.append(holds.is_usual)
        elif holds != needs_all:
            return value
    return Condition((all if needs_all else any)(doubts)) if doubts else values[-1]
