"""Following a script's statements. Where a condition is unknown, both ways are followed."""

import ast
from pathlib import Path
from typing import Any

from clonedrive_trainer.importing.scripts import operators
from clonedrive_trainer.importing.scripts.expressions import Expressions, decorators_of
from clonedrive_trainer.importing.scripts.frames import Frame
from clonedrive_trainer.importing.scripts.sources import Sources, module_file
from clonedrive_trainer.importing.scripts.steering import Steering
from clonedrive_trainer.importing.scripts.values import (
    UNKNOWN,
    Class,
    Condition,
    External,
    Function,
    Line,
    Scope,
    is_sequence,
)

_MOST_TURNS = 16  # A longer loop is followed once, as one that may or may not run.
_RETURNED = "<returned>"
_Changes = dict[tuple[Scope, str], Any]


class Follower(Expressions):
    def __init__(self, script: Path, sources: Sources) -> None:
        super().__init__(sources)
        self._folders = [script.parent, script.parent.parent]
        self._modules: dict[Path, Scope] = {}
        self._undo: list[_Changes] = []
        self._load(script, "__main__")

    def _load(self, file: Path, name: str) -> Scope:
        if file not in self._modules:
            self._modules[file] = Scope(file, names={"__name__": name})
            if file.is_file():
                self._block(self._sources.tree_of(file).body, self._modules[file])
        return self._modules[file]

    def _module(self, name: str, scope: Scope) -> Scope | External:
        file = module_file(name, [scope.file.parent, *self._folders])
        return self._load(file, name) if file else External(name)

    def _submodule(self, module: Scope, name: str) -> Any:
        is_package = module.file.is_dir() or module.file.stem == "__init__"
        folder = module.file if module.file.is_dir() else module.file.parent
        file = module_file(name, [folder]) if is_package else None
        return self._load(file, name) if file else External(f"?.{name}")

    def _returned_by(self, body: list[ast.stmt], scope: Scope) -> Any:
        self._block(body, scope)
        return scope.names.get(_RETURNED)

    def _block(self, body: list[ast.stmt], scope: Scope) -> bool:
        """Return whether it surely returns, or raises."""
        return any(self._statement(node, scope) for node in body)

    def _statement(self, node: ast.stmt, scope: Scope) -> bool:
        self._count(scope)
        line = self._sources.line(scope.file, node)
        match node:
            case ast.Expr(value=value):
                self._value(value, scope)
            case ast.Assign(targets=targets, value=value):
                result = self._value(value, scope)
                for target in targets:
                    self._assign(target, result, scope)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                self._assign(target, self._value(value, scope), scope)
            case ast.AugAssign(target=target, op=sign, value=value):
                sides = self._value(target, scope), self._value(value, scope)
                self._assign(target, operators.binary(type(sign), *sides, line), scope)
            case ast.Return(value=value):
                earlier = scope.names.get(_RETURNED)
                scope.names[_RETURNED] = operators.either(self._value(value, scope), earlier, line)
                return True
            case ast.Raise():
                return True
            case (
                ast.If(test=test, body=body, orelse=otherwise)
                | ast.While(test=test, body=body, orelse=otherwise)
            ):
                return self._branch(self._value(test, scope), body, otherwise, scope, line)
            case ast.For():
                self._loop(node, scope, line)
            case ast.With(items=items, body=body):
                for item in items:
                    opened = self._value(item.context_expr, scope)
                    if item.optional_vars:
                        self._assign(item.optional_vars, opened, scope)
                return self._block(body, scope)
            case ast.Try(body=body, orelse=otherwise, finalbody=last):
                return self._block([*body, *otherwise], scope) | self._block(last, scope)
            case ast.Global(names=names) | ast.Nonlocal(names=names):
                scope.outer_names.update(names)
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                self._define(node, scope)
            case ast.ClassDef(name=name, bases=bases, body=body):
                defined = Class(scope.file, scope, is_derived=bool(bases))
                self._block(body, defined)
                self._set(scope, name, defined)
            case ast.Import() | ast.ImportFrom():
                self._import(node, scope)
        return False

    def _define(self, node: ast.FunctionDef | ast.AsyncFunctionDef, scope: Scope) -> None:
        is_method = isinstance(scope, Class)
        function = Function(node, scope.parent if is_method and scope.parent else scope)
        self._set(scope, node.name, function)
        if not is_method and ("'telemetry'" in decorators_of(node) or node.name == "telemetry"):
            self.library.handler = function

    def _import(self, node: ast.Import | ast.ImportFrom, scope: Scope) -> None:
        for alias in node.names:
            if isinstance(node, ast.Import):
                name = alias.name if alias.asname else alias.name.partition(".")[0]
                self._set(scope, alias.asname or name, self._module(name, scope))
                continue
            module = self._module(node.module or "", scope)
            if alias.name != "*":
                self._set(scope, alias.asname or alias.name, self.attribute(module, alias.name))
            elif isinstance(module, Scope):
                scope.names |= {k: v for k, v in module.names.items() if not k.startswith("_")}

    def _branch(
        self, test: Any, body: list[ast.stmt], otherwise: list[ast.stmt], scope: Scope, line: Line
    ) -> bool:
        holds = operators.truth(test)
        if not isinstance(holds, Condition):
            return self._block(body if holds else otherwise, scope)
        ways = [self._tried(way, scope) for way in (body, otherwise)]
        going_on = [
            changes for changes in (ways if holds.is_usual else ways[::-1]) if changes is not None
        ]
        for owner, name in dict.fromkeys(key for changes in going_on for key in changes):
            values = [changes.get((owner, name), owner.names.get(name)) for changes in going_on]
            self._set(owner, name, operators.either(values[0], values[-1], line))
        return not going_on

    def _tried(self, body: list[ast.stmt], scope: Scope) -> _Changes | None:
        """Follow one way, and undo it. Return what it assigned, or None if it does not go on."""
        self._undo.append({})
        has_ended = self._block(body, scope)
        changes = {}
        for (owner, name), before in self._undo.pop().items():
            changes[owner, name] = owner.names.pop(name)
            owner.names |= before
        return None if has_ended else changes

    def _loop(self, node: ast.For, scope: Scope, line: Line) -> None:
        items = self._value(node.iter, scope)
        if is_sequence(items) and len(items) <= _MOST_TURNS:
            for item in tuple(items):
                self._assign(node.target, item, scope)
                self._block(node.body, scope)
        else:
            self._assign(node.target, operators.unfollowed([items], line), scope)
            self._branch(UNKNOWN, node.body, [], scope, line)

    def _assign(self, target: ast.expr, value: Any, scope: Scope) -> None:
        line = self._sources.line(scope.file, target)
        match target:
            case ast.Name(id=name):
                self._set(scope.holder_of(name), name, value)
            case ast.Tuple(elts=parts) | ast.List(elts=parts):
                for at, part in enumerate(parts):
                    self._assign(part, operators.index(value, at, line), scope)
            case ast.Attribute(value=holder, attr=name):
                if isinstance(owner := self._value(holder, scope), Scope):
                    self._set(owner, name, value)
            case ast.Subscript(value=holder, slice=key):
                self._assign_item(holder, self._value(key, scope), value, scope)

    def _assign_item(self, holder: ast.expr, key: Any, value: Any, scope: Scope) -> None:
        line = self._sources.line(scope.file, holder)
        old = self._value(holder, scope)
        is_whole_row = all(part in (0, slice(None)) for part in operators.flattened(key))
        if isinstance(old, dict) and isinstance(key, str):
            old[key] = value
        elif isinstance(old, External) and isinstance(value, Frame) and is_whole_row:
            self._assign(holder, value.with_axis(0), scope)  # An empty batch is filled.
        elif isinstance(old, Frame | Steering) or isinstance(value, Frame | Steering):
            self._assign(holder, operators.unfollowed([value, old], line), scope)

    def _set(self, owner: Scope, name: str, value: Any) -> None:
        if self._undo:
            before = {name: owner.names[name]} if name in owner.names else {}
            self._undo[-1].setdefault((owner, name), before)
        owner.names[name] = value
