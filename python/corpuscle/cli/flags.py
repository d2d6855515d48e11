"""A command's flags, made from the options that classes declare; and how a message spells them."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import click

from corpuscle.errors import Option
from corpuscle.options import OptionSpec, specs

Command = TypeVar("Command", bound=Callable[..., Any])

_METAVARS = {"int": "N", "float": "X"}
_TYPES = {"int": int, "float": float}


def flags_of(
    classes: type | Mapping[str, type], *, only: Collection[str] = (), without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """A flag for each option of a class. The command gets the values as keywords; see `given`.

    Args:
        classes: One class, or several by the value of the flag that chooses among them, such as `--kind`.
            The help of a flag then starts with the values that take it, unless all do.
        only: The options to make flags of; by default, all.
        without: The options to leave out.
    """
    variants = classes if isinstance(classes, Mapping) else {"": classes}
    declared: dict[str, dict[str, OptionSpec]] = {}
    for variant, cls in variants.items():
        for spec in specs(cls):
            if spec.flag and spec.name not in without and (not only or spec.name in only):
                declared.setdefault(spec.name, {})[variant] = spec
    spellings = {name: _names(next(iter(by_variant.values())))[0] for name, by_variant in declared.items()}

    def add_flags(command: Command) -> Command:
        for by_variant in reversed(declared.values()):
            command = _flag(by_variant, list(variants), spellings)(command)
        return command

    return add_flags


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's `options` that the user typed."""
    source = click.get_current_context().get_parameter_source
    return {
        name: value for name, value in options.items() if source(name) != click.core.ParameterSource.DEFAULT
    }


def as_flag(option: Option, command: click.Command | None) -> str:
    """`option` as it is typed after `command`, or, if that lacks it, after the command that has it."""
    parameter = next((each for each in (command.params if command else ()) if each.name == option.name), None)
    if isinstance(parameter, click.Argument):
        return option.name.upper()
    usual_flag = _dashed(option.name)
    if option.value is False:
        return (
            parameter.secondary_opts[0]
            if parameter and parameter.secondary_opts
            else f"--no-{usual_flag[2:]}"
        )
    flag = next(name for name in parameter.opts if name.startswith("--")) if parameter else usual_flag
    return flag if option.value is None or option.value is True else f"{flag} {option.value}"


def _dashed(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _names(spec: OptionSpec) -> list[str]:
    """The flag of an option, and then the one that turns it off if it can be on by default."""
    if isinstance(spec.flag, str):
        return spec.flag.split("/")
    can_turn_off = spec.annotation == "bool" and spec.default is not False
    return [_dashed(spec.name), *[_dashed(f"no_{spec.name}")] * can_turn_off]


def _flag(
    by_variant: Mapping[str, OptionSpec], variants: Sequence[str], spellings: Mapping[str, str]
) -> Callable[[Command], Command]:
    """The one flag for an option that several classes may declare, each in its own way."""
    spec = next(iter(by_variant.values()))
    is_switch = spec.annotation == "bool"
    help = _for_each({name: each.help for name, each in by_variant.items()}, variants, " ")
    help = re.sub(r"`([^`]*)`", lambda quoted: spellings.get(quoted[1], quoted[1]), help)
    if not (is_switch and len(_names(spec)) == 1):
        defaults = {name: _default_text(each) for name, each in by_variant.items()}
        help += f"  [default: {_for_each(defaults, list(by_variant), '; ').replace('`', '')}]"
    choices = list(dict.fromkeys(choice for each in by_variant.values() for choice in each.choices))
    settings: dict[str, Any] = {"default": spec.default, "metavar": spec.metavar}
    if is_switch:
        settings["is_flag"] = True
    elif spec.parse:
        settings |= {"default": None, "callback": _parser(spec.parse, spec.metavar)}
    elif choices:
        settings["type"] = click.Choice(choices)
    else:
        settings["type"] = _TYPES.get(spec.annotation, str)
        settings["metavar"] = spec.metavar or _METAVARS.get(spec.annotation)
    return click.option(
        "/".join(_names(spec)), *spec.aliases, spec.name, show_default=False, help=help, **settings
    )


def _for_each(texts: Mapping[str, str], variants: Sequence[str], separator: str) -> str:
    """The distinct `texts`, each after the variants that it holds for, unless it holds for all."""
    holders: dict[str, list[str]] = {}
    for variant, text in texts.items():
        holders.setdefault(text, []).append(variant)
    return separator.join(
        text if len(names) == len(variants) else f"{', '.join(names)}: {text}"
        for text, names in holders.items()
    )


def _default_text(spec: OptionSpec) -> str:
    if spec.unset:
        return spec.unset
    if isinstance(spec.default, bool):
        return "yes" if spec.default else "no"
    return (
        ",".join(map(str, spec.default)) or "none" if isinstance(spec.default, tuple) else str(spec.default)
    )


def _parser(parse: Callable[[str], Any], form: str | None) -> Callable[..., Any]:
    """The callback of a flag whose option has a `parse`."""

    def convert(_context: click.Context, _flag: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not of the form {form}") from None

    return convert
