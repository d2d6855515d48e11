"""An option is declared once in Python, and the core has a field of the same name and default."""

import json
import pickle
import pkgutil
from dataclasses import is_dataclass
from importlib import import_module

import click
import pytest

import corpuscle
from corpuscle import Model, NgramModel, OptionError, _core
from corpuscle.cli.flags import flags_of
from corpuscle.errors import Option
from corpuscle.options import WORDS, checked_options, option, specs, with_options
from corpuscle.registry import PUBLIC_NAMES, TASKS
from support import write


def core_defaults():
    """The core's defaults, by the name of a Python class or by `Class.group`."""
    classes = [
        cls for cls in vars(_core).values() if isinstance(cls, type) and "default_options" in vars(cls)
    ]
    return {name: options for cls in classes for name, options in json.loads(cls.default_options()).items()}


def option_classes():
    """The classes with options in the tasks' packages, by name."""
    classes = {}
    for task in TASKS:
        package = import_module(f"corpuscle.{task}")
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            if not module.name.endswith((".plots", ".distributed")):
                members = vars(import_module(module.name)).items()
                classes |= {name: cls for name, cls in members if is_dataclass(cls) and any(specs(cls))}
    return classes


DEFAULTS = core_defaults()
WORD_DEFAULTS = DEFAULTS.pop("WordOptions")
CLASSES = option_classes()


def comparable(options):
    """`options` as JSON gives them back, with floats at the single precision that some have in the core."""
    options = json.loads(json.dumps(options), parse_float=lambda digits: f"{float(digits):.6g}")
    return {name: value for name, value in options.items() if name != "tokenizer_version"}


@pytest.mark.parametrize("name", sorted(DEFAULTS))
def test_a_class_has_the_keys_and_defaults_of_the_core(name):
    class_name, _, group = name.partition(".")
    instance = CLASSES[class_name]()
    if group:
        options = checked_options(instance, group)
    else:
        options = instance._core_options() if isinstance(instance, Model) else checked_options(instance)
    assert comparable(options) == comparable(DEFAULTS[name])


def test_options_of_words_have_the_defaults_of_the_core():
    with_words = [cls for cls in CLASSES.values() if any(spec.group == WORDS for spec in specs(cls))]
    assert with_words
    for cls in with_words:
        assert checked_options(cls(), WORDS).items() <= WORD_DEFAULTS.items(), cls


def test_every_model_with_a_trainer_is_held_to_the_core():
    exported = [getattr(corpuscle, name) for name in PUBLIC_NAMES]
    models = {cls.__name__ for cls in exported if isinstance(cls, type) and issubclass(cls, Model)}
    bases = {"Model", "Classifier", "LanguageModel"}
    assert models - DEFAULTS.keys() == bases | {"MixtureModel", "FastTextClassifier"}


@pytest.mark.parametrize(
    ("take", "options", "key"),
    [
        pytest.param(lambda text: _core.Trainer(text, None), {"orders": 3}, "orders", id="plain"),
        pytest.param(_core.DecipherTexts, {"lowercase": True, "upper": None}, "upper", id="flattened"),
        pytest.param(
            _core.Classifier.check_options,
            {"learning": {"method": "maxent", "margin": 1}},
            "learning.margin",
            id="nested",
        ),
    ],
)
def test_the_core_refuses_an_unknown_key(take, options, key):
    with pytest.raises(OptionError, match=f"there is no option `{key}`"):
        take(json.dumps(options))


@with_options
class Search:
    """How to search."""

    beam_size: int = option(5, "The hypotheses to keep.", maximum=9)


def test_a_field_gives_a_flag_with_help_an_entry_in_the_docstring_and_a_check():
    @click.command()
    @flags_of(Search)
    def search(**options):
        return checked_options(Search(**options))

    assert search(["--beam-size", "7"], standalone_mode=False) == {"beam_size": 7}
    assert "--beam-size N  The hypotheses to keep.  [default: 5]" in search.get_help(click.Context(search))
    assert Search.__doc__ == "How to search.\n\nArgs:\n    beam_size: The hypotheses to keep."
    with pytest.raises(OptionError, match="beam_size"):
        search(["--beam-size", "10"], standalone_mode=False)


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        pytest.param("vocab_size", 0, "--vocab-size", id="raised in Python"),
        pytest.param("order", 21, "--order", id="raised in the core"),
    ],
)
def test_an_error_spells_an_option_for_python_and_for_the_command(command, name, value, flag):
    with pytest.raises(OptionError) as raised:
        NgramModel(**{name: value}).fit(["a b"])
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert str(error).startswith(f"{name} must be")
        assert error.options == [Option(name)]
    messages = command("lm", "train", write("text.txt", "a b\n"), "-o", "text.model", flag, value, status=2)
    assert messages.startswith(f"error: {flag} must be")
