"""Reads what a release's source offers, and says where today's package falls short of it."""

import ast
import inspect
import re
from contextlib import suppress
from functools import cache
from inspect import Parameter
from pathlib import Path
from types import MethodType

from sensched import Observation

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def definitions(release):
    """The syntax of each public name that a checkout defines, by its dotted name."""
    found = {}
    for file in sorted((release / "src" / "sensched").rglob("*.py")):
        module = ".".join(file.relative_to(release / "src").with_suffix("").parts).removesuffix(".__init__")
        for name, node in _named(ast.parse(file.read_text()).body).items():
            if not name.startswith("_") and name != "log":
                found[f"{module}.{name}"] = node
    classes = [node for node in found.values() if isinstance(node, ast.ClassDef)]
    bodies = [_with_inherited(node, classes) for node in classes]
    for node, body in zip(classes, bodies):
        node.body = body
    return found


def _with_inherited(node, classes):
    """The body of a class, after what it inherits from the release's other `classes`."""
    body = []
    for base in reversed(node.bases):
        parents = [one for one in classes if one.name == ast.unparse(base) and one is not node]
        if len(parents) == 1:
            inherited = _with_inherited(parents[0], classes)
            body += [one for one in inherited if isinstance(one, ast.FunctionDef) or _is_record(parents[0])]
    for one in node.body:
        one.kw_only = "kw_only=True" in _marks(node)
    return body + node.body


def _named(body):
    """Functions and classes by name, and the expression that each other name is given."""
    named = {}
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ".setter" not in _marks(node):
            named[node.name] = node
        elif isinstance(node, ast.AnnAssign):
            named[ast.unparse(node.target)] = node.value
        elif isinstance(node, ast.Assign):
            names = ast.unparse(node.targets[0]).strip("()").split(", ")
            values = getattr(node.value, "elts", [None] * len(names)) if names[1:] else [node.value]
            named |= zip(names, values)
    return {name: node for name, node in named.items() if name.isidentifier()}


def _marks(node):
    return " ".join(map(ast.unparse, [*node.decorator_list, *getattr(node, "bases", [])]))


def _is_record(node):
    return "dataclass" in _marks(node) or "NamedTuple" in _marks(node)


def faults(name, node, today):
    """Pairs of a dotted name and what is wrong with it. `today` is the object that `name` gives."""
    if isinstance(node, ast.FunctionDef):
        yield from _call_faults(name, _parameters(node), today)
    elif isinstance(node, ast.ClassDef):
        yield from _class_faults(name, node, today)
    elif node is not None:
        # An expression that needs other names is no plain constant.
        with suppress(NameError):
            value = eval(ast.unparse(node), {"__builtins__": {}, "range": range, "frozenset": frozenset})
            if not _still_holds(value, today):
                yield name, f"was {value!r}, and is {today!r}"


def _still_holds(value, today):
    """A list of names may have grown, and a dictionary of texts may be worded anew."""
    if isinstance(value, dict | tuple) and all(isinstance(one, str) for one in value):
        return set(value) <= set(today)
    return value == today


def _class_faults(name, node, today):
    members = _named(node.body)
    if "__init__" in members:
        yield from _call_faults(name, _parameters(members["__init__"])[1:], today)
    elif _is_record(node):
        yield from _call_faults(name, _fields(node), today)
    for member in sorted(members.keys() | _set_on_self(node)):
        if member.startswith("_") and member not in ("__call__", "__getitem__", "__iter__", "__len__"):
            continue
        if member not in _attributes(today):
            yield f"{name}.{member}", "is missing"
        elif isinstance(members.get(member), ast.FunctionDef):
            yield from _method_faults(f"{name}.{member}", members[member], today)


def _method_faults(name, node, owner):
    today = getattr(owner, node.name, None)
    if "property" in _marks(node):
        if inspect.isfunction(today):
            yield name, "was a property"
        return
    if inspect.isfunction(today) and not isinstance(inspect.getattr_static(owner, node.name), staticmethod):
        today = MethodType(today, owner)
    yield from _call_faults(name, _parameters(node)[0 if "staticmethod" in _marks(node) else 1 :], today)


def _set_on_self(node):
    return {
        one.attr
        for one in ast.walk(node)
        if isinstance(one, ast.Attribute)
        and isinstance(one.ctx, ast.Store)
        and ast.unparse(one.value) == "self"
    }


def _attributes(kind):
    """Those of a class, and those that its source gives to an instance."""
    # An observation gets its attributes from the parts of a slot, so only an instance shows them.
    names = set(dir(Observation(None, None) if kind is Observation else kind))
    for parent in kind.__mro__:
        names |= set(inspect.get_annotations(parent))
        if parent.__module__.startswith("sensched."):
            names |= _set_in_file(inspect.getfile(parent)).get(parent.__name__, set())
    return names


@cache
def _set_in_file(file):
    body = ast.parse(Path(file).read_text()).body
    return {node.name: _set_on_self(node) for node in body if isinstance(node, ast.ClassDef)}


def _parameters(function):
    """Its parameters, with None in place of each default."""
    arguments = ast.parse(f"def f({ast.unparse(function.args)}): ...").body[0].args
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    arguments.defaults = [ast.Constant(None)] * len(arguments.defaults)
    arguments.kw_defaults = [one and ast.Constant(None) for one in arguments.kw_defaults]
    return list(inspect.signature(eval(f"lambda {ast.unparse(arguments)}: 0")).parameters.values())


def _fields(node):
    """The parameters with which a dataclass or a named tuple is built."""
    fields = {}
    for one in node.body:
        if isinstance(one, ast.AnnAssign) and not re.search("init=False|ClassVar", text := ast.unparse(one)):
            by_name = getattr(one, "kw_only", False) or "kw_only=True" in text
            kind = Parameter.KEYWORD_ONLY if by_name else Parameter.POSITIONAL_OR_KEYWORD
            optional = one.value is not None and ("= field(" not in text or "default" in text)
            fields[one.target.id] = Parameter(
                one.target.id, kind, default=None if optional else Parameter.empty
            )
    return sorted(fields.values(), key=lambda one: one.kind)


def _call_faults(name, old, today):
    try:
        _bind(old, inspect.signature(getattr(today, "py_func", today)))
    except TypeError as error:
        yield name, f"took ({', '.join(map(str, old))}): {error}"


def _bind(old, signature):
    """The longest and the shortest old call must bind, and each argument must keep its name and its place."""
    longest = [one for one in old if one.kind not in STARRED]
    for given in (longest, [one for one in longest if one.default is one.empty]):
        by_position = [one.name for one in given if one.kind in POSITIONAL]
        by_name = {one.name: one.name for one in given if one.kind not in POSITIONAL}
        for parameter, value in signature.bind(*by_position, **by_name).arguments.items():
            if isinstance(value, str) and value != parameter:
                raise TypeError(f"{parameter} stands in the place of {value}")
    kinds = {one.kind for one in signature.parameters.values()}
    if any(one.kind in STARRED and one.kind not in kinds for one in old):
        raise TypeError("it takes no further arguments")
