"""A translator from a `moses.ini` and the files that it names."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, ModelError, OptionError, warn
from corpuscle.io import TextFile, feed
from corpuscle.lm import LanguageModel
from corpuscle.loading import open_model
from corpuscle.translate.features import COMMON_FEATURES, count_reordering_scores
from corpuscle.translate.moses.ini import Feature, MosesIni
from corpuscle.translate.moses.settings import (
    COMMENT_PREFIX,
    COMMENT_SEARCH_DEFAULTS,
    ORIENTATION_COLUMNS,
    REORDERING_DIRECTIONS,
)

#: What each kind of feature that can be read is in a translator.
_ROLES = {
    **{name: name for name in COMMON_FEATURES},
    **dict.fromkeys(("KENLM", "SRILM", "IRSTLM"), "language model"),
    "PhraseDictionaryMemory": "phrase table",
    "LexicalReordering": "reordering table",
}
_USED_ARGUMENTS = {"path", "factor", "input-factor", "output-factor", "type", "table-limit", "num-features"}
#: These change no translation.
_IGNORED_ARGUMENTS = {"order", "lazyken", "load", "tuneable", "filterable"}
_USED_SECTIONS = {"feature", "weight", "input-factors", "mapping", "distortion-limit"}
#: The words of a reordering type such as `wbe-msd-bidirectional-fe-allff`.
_REORDERING_TYPE_WORDS = {
    *ORIENTATION_COLUMNS,
    *REORDERING_DIRECTIONS,
    "wbe",
    "phrase",
    "hier",
    "f",
    "fe",
    "allff",
}
_MAX_LANGUAGE_MODELS = 4
# The core's highest limits stand for Moses's "no limit".
_MAX_DISTORTION_LIMIT = 127
_MAX_TABLE_LIMIT = 100_000


class _ReorderingTable(NamedTuple):
    """A lexicalised reordering model, in the core's terms."""

    #: The orientations and directions that it scores.
    layout: dict[str, Any]
    #: Whether its target phrases have several factors; `None` if it has source phrases only.
    has_factored_targets: bool | None


def read_moses(file: TextFile, job: _core.Job, threads: int | None) -> _core.Translator:
    """The translator that a `moses.ini` describes. The files that it names get the options of `file`."""
    ini = MosesIni(file)
    features = _features_by_role(ini)
    configuration = _configuration(ini, features)
    if unused := sorted(ini.sections.keys() - _USED_SECTIONS):
        warn(f"{ini.name}: these sections are not used: {', '.join(f'[{name}]' for name in unused)}")
    if any(feature.kind != "KENLM" for feature in features["language model"]):
        warn("the language models are scored as KenLM would; SRILM and IRSTLM differ on unknown words")
    folder = Path(file.file).parent if isinstance(file.file, str | os.PathLike) else Path()
    files = {
        role: [replace(file, file=feature.path(folder), format="lines") for feature in features[role]]
        for role in ("language model", "reordering table", "phrase table")
    }
    language_models = [_open_language_model(lm_file, threads) for lm_file in files["language model"]]
    try:
        importer = _core.Importer(json.dumps(configuration), language_models)
    except OptionError as error:
        raise InputError(
            f"{ini.name}: the comment of Corpuscle's is damaged ({error.template}); delete it"
        ) from None
    feed(files["reordering table"], job, partial(importer.read_reordering, job))
    feed(files["phrase table"], job, partial(importer.read_phrases, job))
    return importer.finish(job)


def _open_language_model(file: TextFile, threads: int | None) -> _core.LanguageModel:
    model = open_model(file, verify=True, threads=threads, memory=None, temp_dir=None)
    if not isinstance(model, LanguageModel):
        raise ModelError(f"{file.file} is of kind {model.kind}, not a language model")
    return model._of_words("translation")


def _features_by_role(ini: MosesIni) -> dict[str, list[Feature]]:
    features: dict[str, list[Feature]] = {role: [] for role in _ROLES.values()}
    for feature in ini.features():
        if feature.kind not in _ROLES:
            raise feature.line.error(
                f"Corpuscle lacks the feature {feature.kind[:40]}; it has {', '.join(_ROLES)}"
            )
        if unknown := sorted(feature.arguments.keys() - _USED_ARGUMENTS - _IGNORED_ARGUMENTS):
            raise feature.line.error(f"Corpuscle lacks the argument {unknown[0][:40]} of {feature.kind}")
        role = _ROLES[feature.kind]
        features[role].append(feature)
        max_count = _MAX_LANGUAGE_MODELS if role == "language model" else 1
        if len(features[role]) > max_count:
            raise feature.line.error(f"Corpuscle takes at most {max_count} of this kind of feature")
    if not features["phrase table"]:
        raise InputError(f"{ini.name} has no PhraseDictionaryMemory, the phrase table in text")
    return features


def _configuration(ini: MosesIni, features: Mapping[str, Sequence[Feature]]) -> dict[str, Any]:
    """What the core's `Importer` takes."""
    exported = _exported_settings(ini)
    table = features["phrase table"][0]
    language_models = features["language model"]
    input_factors = [line.whole_number(line.text) for line in ini.sections.get("input-factors", [])] or [0]
    source_factors, target_factors = table.factors("input-factor"), table.factors("output-factor")
    if len(source_factors) > 1 or source_factors[0] not in input_factors:
        raise table.line.error("the phrase table must have one input factor, which [input-factors] lists")
    for lm in language_models:
        if len(lm.factors("factor")) > 1 or lm.factors("factor")[0] not in target_factors:
            raise lm.line.error("a language model must see one of the phrase table's output factors")
    lm_factors = [target_factors.index(lm.factors("factor")[0]) for lm in language_models]
    score_count = table.line.whole_number(table.arguments.get("num-features", str(len(table.weights))))

    # The weights are in the order of `feature_slices`.
    weights = [_weights(features[name][0], 1)[0] if features[name] else 0.0 for name in COMMON_FEATURES]
    weights += [_weights(lm, 1)[0] for lm in language_models] + _weights(table, score_count)
    reordering = None
    for feature in features["reordering table"]:
        reordering = _reordering_table(feature, table, is_exported=bool(exported))
        weights += _weights(feature, count_reordering_scores(reordering.layout))
    return {
        "layout": {
            # Each language model has a name, and either sees the words or does not.
            "models": [
                (lm.name, factor == 0) for lm, factor in zip(language_models, lm_factors, strict=True)
            ],
            "columns": [f"score{number}" for number in range(score_count)],
            "reordering": reordering.layout if reordering else None,
        },
        "weights": weights,
        "search": _search_options(ini, table, exported),
        # Tokens are those of Moses, unless the comment of an exported file names others.
        "text": {"tokenizer_version": 1, **exported.get("text", {})},
        "surface": exported.get("surface"),
        "escaped": bool(exported),
        "input_factor": input_factors.index(source_factors[0]) if len(input_factors) > 1 else None,
        "factors": len(target_factors),
        "model_factors": lm_factors,
        "reordering_targets": reordering.has_factored_targets if reordering else None,
    }


def _exported_settings(ini: MosesIni) -> dict[str, Any]:
    """What the comment of a file that Corpuscle exported holds; for any other file, nothing."""
    for line in ini.comments:
        if line.text.startswith(COMMENT_PREFIX):
            try:
                return dict(json.loads(line.text.removeprefix(COMMENT_PREFIX)))
            except (ValueError, TypeError, RecursionError):
                raise line.error("this comment of Corpuscle's is damaged; delete it") from None
    return {}


def _weights(feature: Feature, count: int) -> list[float]:
    """The `count` weights of a feature. Only the penalty for unknown words has a default."""
    weights = feature.weights or ([1.0] if feature.kind == "UnknownWordPenalty" else [])
    if len(weights) != count or not count:
        raise feature.line.error(f"{feature.name} has {len(weights)} weight(s) but needs {count or 'some'}")
    return weights


def _reordering_table(feature: Feature, phrase_table: Feature, is_exported: bool) -> _ReorderingTable:
    type_name = feature.arguments.get("type", "")
    words = set(type_name.replace("unidirectional", "backward").split("-"))
    orientations = [name for name in ORIENTATION_COLUMNS if name in words]
    direction = next((name for name in REORDERING_DIRECTIONS if name in words), "backward")
    if len(orientations) != 1 or words - _REORDERING_TYPE_WORDS:
        raise feature.line.error(f"Corpuscle lacks the reordering type {type_name[:60]!r}")
    target_factors = feature.factors("output-factor")
    table_factors = phrase_table.factors("output-factor")
    has_same_source = feature.factors("input-factor") == phrase_table.factors("input-factor")
    if not has_same_source or target_factors not in (table_factors, table_factors[:1]):
        raise feature.line.error("the reordering table must have the factors of the phrase table")
    if "hier" in words and not is_exported:
        warn("hierarchical orientations are judged by coverage, so some may differ from those of Moses")
    layout = {
        "columns": ORIENTATION_COLUMNS[orientations[0]],
        "ways": REORDERING_DIRECTIONS[direction],
        "blocks": "hier" in words,
    }
    return _ReorderingTable(layout, None if "f" in words else len(target_factors) > 1)


def _search_options(ini: MosesIni, table: Feature, exported: Mapping[str, Any]) -> dict[str, Any]:
    """In Moses, a distortion limit of -1 and a table limit of 0 mean none."""
    limits = [line.whole_number(line.text, -1) for line in ini.sections.get("distortion-limit", [])]
    distortion_limit = limits[0] if limits and limits[0] >= 0 else _MAX_DISTORTION_LIMIT
    table_limit = table.line.whole_number(table.arguments.get("table-limit", "20")) or _MAX_TABLE_LIMIT
    return {
        **{name: exported.get(name, default) for name, default in COMMENT_SEARCH_DEFAULTS.items()},
        "distortion_limit": min(distortion_limit, _MAX_DISTORTION_LIMIT),
        "table_limit": min(table_limit, _MAX_TABLE_LIMIT),
    }
