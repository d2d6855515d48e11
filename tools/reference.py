"""The API reference, from the package's docstrings and the fields that declare its options."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import is_dataclass
from importlib import import_module
from typing import Any

from corpuscle.options import specs
from corpuscle.registry import PUBLIC_NAMES, TASKS

_INTRODUCTION = """# API reference

Every public class and function. `make generate` writes this page from the source, so edit the docstrings.
The commands have the same options as flags, which `corpuscle COMMAND --help` lists. For the Rust core, run
`cargo doc --open`.
"""
#: What the manual shows of the modules that belong to no task.
_SHARED_EXPORTS = {
    "distributed": ["Cluster"],
    "metrics": ["ClassScores", "TranslationScores", "score_translations"],
    "plots": ["plot_training"],
}


def reference() -> str:
    """The text of `docs/reference.md`."""
    sections = {"corpuscle": sorted(name for name, module in PUBLIC_NAMES.items() if module not in TASKS)}
    sections |= {f"corpuscle.{task}": import_module(f"corpuscle.{task}").__all__ for task in TASKS}
    sections |= {f"corpuscle.{module}": names for module, names in _SHARED_EXPORTS.items()}
    members = {
        module: {name: getattr(import_module(module), name) for name in names}
        for module, names in sections.items()
    }
    listed_classes = {
        value for named in members.values() for value in named.values() if inspect.isclass(value)
    }
    blocks = [_INTRODUCTION.strip(), " · ".join(f"[{name}](#{name.replace('.', '')})" for name in sections)]
    for module, named in members.items():
        blocks += [f"## {module}", _docstring(import_module(module)).partition("\n\n")[0]]
        for name, value in named.items():
            if inspect.isclass(value):
                blocks += [f"### {name}", *_class_blocks(value, listed_classes)]
            elif inspect.isfunction(value):
                blocks += [f"### {name}", f"`{name}{_signature(value)}`", _docstring(value)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _class_blocks(cls: type, listed_classes: set[type]) -> Iterator[str]:
    """The paragraphs on a class. What it inherits from a class with an entry of its own is left to that."""
    has_options = is_dataclass(cls) and any(specs(cls))
    if hasattr(cls, "_fields"):
        yield f"A named tuple of {', '.join(f'`{name}`' for name in cls._fields)}."
    elif inspect.isfunction(vars(cls).get("__init__")) and not issubclass(cls, Exception):
        yield f"`{cls.__name__}{_signature(cls)}`"
    yield _docstring(cls).partition("\n\nArgs:")[0] if has_options else _docstring(cls)
    bases = [base for base in cls.__mro__[1:] if base in listed_classes]
    if bases:
        yield f"Subclass of {', '.join(f'[`{base.__name__}`](#{base.__name__.lower()})' for base in bases)}."
    if has_options:
        rows = (f"| `{spec.name}` | {_cell(spec.documentation())} |" for spec in specs(cls))
        yield "\n".join(["| Option | Meaning |", "|---|---|", *rows])
    entries = []
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        is_listed_above = any(issubclass(base, owner) for base in bases)
        if not name.startswith("_") and not is_listed_above and owner.__module__.startswith("corpuscle"):
            entries += _member_entry(name, getattr(cls, name))
    yield "\n".join(entries)


def _member_entry(name: str, member: Any) -> list[str]:
    """The list item for a method or a property; none for a field."""
    is_method = inspect.isfunction(member) or inspect.ismethod(member)
    if not (is_method or isinstance(member, property)):
        return []
    text = re.sub(r"\n(?=.)", "\n  ", _docstring(member))
    return [f"- **`{name}{_signature(member) if is_method else ''}`**: {text}".removesuffix(": ")]


def _signature(function: Any) -> str:
    """The parameters with their defaults. Annotations are left to the editor."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def _docstring(value: Any) -> str:
    """The docstring as Markdown: the entries under `Args:` become a list."""
    text, _, arguments = (inspect.getdoc(value) or "").partition("\n\nArgs:\n")
    if not arguments:
        return text
    arguments = re.sub(r"\n {8}", " ", arguments)
    return f"{text}\n\nArgs:\n\n" + re.sub(r"(?m)^ {4}(\*?\w+): ", r"- `\1`: ", arguments)


def _cell(text: str) -> str:
    return text.replace("|", "\\|")
