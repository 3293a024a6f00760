"""The Python names of a checkout, read from its source; and whether each is still here.

A name is `module:thing`, `module:Class.member`, or either with its `(arguments)`.

    python tests/compatibility/python_names.py CHECKOUT > tests/compatibility/RELEASE/python.txt
"""

import ast
import importlib
import inspect
import sys
from pathlib import Path

PACKAGES = (
    "clonedrive",
    "controller",
    "inference_server",
    "model_file",
    "plumbing",
    "proving_ground",
    "recording",
    "sim_gateway",
    "trainer",
)


def names_in(checkout):
    for package in PACKAGES:
        for path in sorted((checkout / package).rglob("[!_]*.py")):
            module = ".".join(path.relative_to(checkout).with_suffix("").parts)
            yield f"{module}:__name__"
            yield from _defined(f"{module}:", ast.parse(path.read_text(encoding="utf-8")))


def _defined(prefix, scope):
    for node in scope.body:
        if isinstance(node, ast.Assign) and prefix.endswith(":"):
            words = (word for target in node.targets for word in ast.walk(target))
            names = [word.id for word in words if isinstance(word, ast.Name)]
            yield from (prefix + name for name in names if name[0].isupper())
        if not isinstance(node, ast.FunctionDef | ast.ClassDef) or node.name.startswith("_"):
            continue
        if isinstance(node, ast.ClassDef):
            yield prefix + node.name
            yield from _defined(f"{prefix}{node.name}.", node)
        elif node.decorator_list:  # A decorator may give it other arguments.
            yield prefix + node.name
        else:
            arguments = [one.arg for one in (*node.args.args, *node.args.kwonlyargs)]
            yield f"{prefix}{node.name}({','.join(one for one in arguments if one != 'self')})"


def is_still_here(name):
    module, _, rest = name.partition(":")
    path, _, arguments = rest.removesuffix(")").partition("(")
    try:
        thing = importlib.import_module(module)
        for part in path.split("."):
            if part in getattr(thing, "__dataclass_fields__", ()):
                return True
            thing = getattr(thing, part)
    except (ImportError, AttributeError):
        return False
    wanted = set(filter(None, arguments.split(",")))
    return not wanted or wanted <= inspect.signature(thing).parameters.keys()


if __name__ == "__main__":
    print(*names_in(Path(sys.argv[1])), sep="\n")
