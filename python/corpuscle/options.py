"""Each option is declared once, as a field of its class.

    @with_options
    class WordClusters(Model[_core.Clusters]):
        classes: int = option(100, "How many classes to make.")
        _: KW_ONLY
        rounds: int | None = option(None, "Rounds of refinement.", unset="up to 4", minimum=0)

From the field follow the constructor's argument, its entry in the docstring and in the reference, its check,
what the core is sent, and (in `cli.flags`) the command's flag and its help. The core has a field of the same
name and default, and a test holds the two together.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from corpuscle.checks import choice, flag, number, whole_number
from corpuscle.errors import Option, OptionError

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:
    # Only type checkers heed it, and `typing` has it from Python 3.11 on.
    def dataclass_transform(**_: Any) -> Any:
        return lambda function: function


Value = TypeVar("Value")
Class = TypeVar("Class", bound=type)

TOKENIZERS = ("whitespace", "words", "chars")
#: The group of the options that the core's trainer takes.
TRAINING = "training"
#: The group of the options that say which words a text has, where the core takes those apart.
WORDS = "words"


class OptionSpec(NamedTuple):
    """All that a field says of its option. `option` explains the parts."""

    name: str
    #: The field's annotation as it is written, without any `| None`.
    annotation: str
    default: Any
    help: str
    unset: str | None
    choices: Sequence[str]
    minimum: float | None
    maximum: float | None
    check: Callable[[str, Any], Any] | None
    group: str | None
    flag: str | bool
    aliases: Sequence[str]
    metavar: str | None
    parse: Callable[[str], Any] | None

    def checked(self, value: Any) -> Any:
        """`value` as the core takes it, or an `OptionError`."""
        if value is None and self.default is None:
            return None
        if self.check:
            return self.check(self.name, value)
        if self.choices:
            return choice(self.name, value, self.choices)
        if self.annotation == "bool":
            return flag(self.name, value)
        if self.annotation == "int":
            minimum = 1 if self.minimum is None else int(self.minimum)
            return whole_number(
                self.name, value, minimum, None if self.maximum is None else int(self.maximum)
            )
        if self.annotation == "float":
            return self._within_range(number(self.name, value))
        raise TypeError(f"the option {self.name} needs a `check`, or `group=None`")

    def _within_range(self, value: float) -> float:
        is_low = self.minimum is not None and value < self.minimum
        if is_low or (self.maximum is not None and value > self.maximum):
            allowed = (
                f"at least {self.minimum:g}"
                if self.maximum is None
                else f"at most {self.maximum:g}"
                if self.minimum is None
                else f"from {self.minimum:g} to {self.maximum:g}"
            )
            raise OptionError(f"{Option(self.name)} must be {allowed}, not {value:g}")
        return value

    def documentation(self) -> str:
        """The help for Python's users, with the choices and with what happens if the option is left out."""
        unnamed = [name for name in self.choices if f"`{name}`" not in self.help]
        choices = f" One of {', '.join(f'`{name}`' for name in self.choices)}." if unnamed else ""
        return f"{self.help}{choices}" + (f" By default, {self.unset}." if self.unset else "")


def option(
    default: Value,
    help: str,
    *,
    unset: str | None = None,
    choices: Sequence[str] = (),
    minimum: float | None = None,
    maximum: float | None = None,
    check: Callable[[str, Any], Any] | None = None,
    group: str | None = TRAINING,
    flag: str | bool = True,
    aliases: Sequence[str] = (),
    metavar: str | None = None,
    parse: Callable[[str], Any] | None = None,
) -> Value:
    """A field of a class `with_options`.

    Args:
        default: The value if none is given.
        help: Whole sentences that suit both Python and the command line. Another option or a choice is
            named in backticks.
        unset: What happens if the default, `None`, is kept. It completes "By default, ...".
        choices: The strings that are allowed.
        minimum: The lowest number that is allowed; for whole numbers by default 1.
        maximum: The highest.
        check: Takes the option's name and a value, and gives what the core is sent. It is needed unless the
            option has `choices`, or is annotated as `int`, `float` or `bool`, perhaps `| None`.
        group: Which of the core's structs has the option; `None` if Python deals with it alone.
        flag: The command's flag, where that is not the name with dashes; `False` if it has none of its own.
        aliases: Further spellings of the flag.
        metavar: What the help calls the flag's value.
        parse: Makes the value from the flag's text, or raises a `ValueError`.
    """
    spec = OptionSpec(
        "", "", default, help, unset, choices, minimum, maximum, check, group, flag, aliases, metavar, parse
    )
    return dataclasses.field(default=default, metadata={OptionSpec: spec})


@dataclass_transform(eq_default=False, field_specifiers=(dataclasses.field,))
def with_options(cls: Class) -> Class:
    """Makes `cls` a dataclass of its `option` fields, and lists those at the end of its docstring."""
    dataclasses.dataclass(eq=False, repr=False)(cls)
    entries = "".join(f"\n    {spec.name}: {spec.documentation()}" for spec in specs(cls))
    cls.__doc__ = f"{inspect.cleandoc(cls.__doc__ or '')}\n\nArgs:{entries}"
    return cls


def specs(cls: Any) -> Iterator[OptionSpec]:
    """The options of a class `with_options`, or of its instance: the positional ones first."""
    declared = (field for field in dataclasses.fields(cls) if OptionSpec in field.metadata)
    for field in sorted(declared, key=lambda field: field.kw_only is True):
        annotation = field.type.__name__ if type(field.type) is type else str(field.type)
        yield field.metadata[OptionSpec]._replace(
            name=field.name, annotation=annotation.removesuffix(" | None")
        )


def checked_options(instance: Any, group: str = TRAINING) -> dict[str, Any]:
    """The values that `instance` has for the options of `group`, as the core takes them."""
    return {
        spec.name: spec.checked(getattr(instance, spec.name))
        for spec in specs(instance)
        if spec.group == group
    }


def known_options(cls: type, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Those values of a model file's description that are options of `cls`."""
    names = {spec.name for spec in specs(cls)}
    return {name: value for name, value in stored.items() if name in names}


# The options that many classes have. Every command has its own `--threads` and `--seed`.


def threads_option() -> int | None:
    """The field `threads`."""
    return option(None, "The cores to use. It never changes a result.", unset="all", group=None, flag=False)


def seed_option(help: str) -> int:
    """The field `seed`, whose `help` says what it decides."""
    return option(0, help, minimum=0, flag=False)


def lowercase_option(default: bool = False, group: str = TRAINING) -> bool:
    """The field `lowercase`."""
    return option(default, "Put text in lower case, now and whenever the model is used.", group=group)


def tokenize_option(default: str = "whitespace", group: str = TRAINING) -> str:
    """The field `tokenize`."""
    help = (
        "What a token is, now and whenever the model is used: `whitespace` for text that is split already, "
        "`words` for ordinary text, or `chars`."
    )
    return option(default, help, choices=TOKENIZERS, group=group)


def comma_separated(convert: Callable[[str], Value]) -> Callable[[str], list[Value]]:
    """The `parse` of an option that is a list."""
    return lambda text: [convert(part) for part in text.split(",")]
