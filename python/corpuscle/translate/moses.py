"""Translators from the files of Moses, and to them."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from corpuscle import _core
from corpuscle.errors import InputError, ModelError, OptionError, warn
from corpuscle.io import TextFile, feed, open_output
from corpuscle.io.ledger import ledger
from corpuscle.io.output import make_folders
from corpuscle.jobs import report_progress
from corpuscle.lm import LanguageModel
from corpuscle.loading import open_model
from corpuscle.translate.moses_ini import Feature, MosesIni
from corpuscle.translate.results import FIXED, feature_slices, numbers, orientations

#: Starts a comment that holds, as JSON, what Moses has no setting for.
_OWN = "# corpuscle:"
_ROLES = {
    **{name: name for name in FIXED},
    **dict.fromkeys(("KENLM", "SRILM", "IRSTLM"), "model"),
    "PhraseDictionaryMemory": "table",
    "LexicalReordering": "reordering",
}
#: The arguments that are followed, or that change no translation.
_ARGUMENTS = {"path", "factor", "input-factor", "output-factor", "type", "table-limit", "num-features"}
_ARGUMENTS |= {"order", "lazyken", "load", "tuneable", "filterable"}
_SECTIONS = {"feature", "weight", "input-factors", "mapping", "distortion-limit"}
#: For each kind of reordering table, the columns of monotone, swap, further left and further right.
_ORIENTATIONS = {
    "msd": [0, 1, 2, 2],
    "mslr": [0, 1, 2, 3],
    "monotonicity": [0, 1, 1, 1],
    "leftright": [0, 1, 1, 0],
}
_WAYS = {"backward": [True, False], "forward": [False, True], "bidirectional": [True, True]}
#: Close to the search of Moses with its defaults.
_SEARCH = {"beam": 200, "threshold": 3.0, "max_length": 127}
_STEP = 1 << 14
_FACTORS = 1000


def _by_role(ini: MosesIni) -> dict[str, list[Feature]]:
    roles: dict[str, list[Feature]] = {role: [] for role in _ROLES.values()}
    for feature in ini.features():
        if feature.kind not in _ROLES:
            raise feature.line.error(
                f"Corpuscle lacks the feature {feature.kind[:40]}; it has {', '.join(_ROLES)}"
            )
        if foreign := sorted(feature.arguments.keys() - _ARGUMENTS):
            raise feature.line.error(f"Corpuscle lacks the argument {foreign[0][:40]} of {feature.kind}")
        role = roles[_ROLES[feature.kind]]
        role.append(feature)
        if len(role) > (most := 4 if role is roles["model"] else 1):
            raise feature.line.error(f"Corpuscle takes at most {most} of this kind of feature")
    if not roles["table"]:
        raise InputError(f"{ini.name} has no PhraseDictionaryMemory, the phrase table in text")
    return roles


def _weights(feature: Feature, size: int) -> list[float]:
    weights = feature.weights or [1.0] * (feature.kind == "UnknownWordPenalty")
    if len(weights) != size or not size:
        raise feature.line.error(f"{feature.name} has {len(weights)} weight(s) but needs {size or 'some'}")
    return weights


def _reordering(feature: Feature, table: Feature, own: bool) -> tuple[dict[str, Any], bool | None]:
    """What the core calls `reordering` and `reordering_targets`."""
    written = feature.arguments.get("type", "")
    parts = set(written.replace("unidirectional", "backward").split("-"))
    columns = [own for name, own in _ORIENTATIONS.items() if name in parts]
    ways = [own for name, own in _WAYS.items() if name in parts]
    if len(columns) != 1 or parts - {*_ORIENTATIONS, *_WAYS, "wbe", "phrase", "hier", "f", "fe", "allff"}:
        raise feature.line.error(f"Corpuscle lacks the reordering type {written[:60]!r}")
    targets = feature.factors("output-factor")
    if feature.factors("input-factor") != table.factors("input-factor") or targets not in (
        table.factors("output-factor"),
        table.factors("output-factor")[:1],
    ):
        raise feature.line.error("the reordering table must have the factors of the phrase table")
    if "hier" in parts and not own:
        warn("hierarchical orientations are judged by coverage, so some may differ from those of Moses")
    found = {"columns": columns[0], "ways": (ways or [_WAYS["backward"]])[0], "blocks": "hier" in parts}
    return found, None if "f" in parts else len(targets) > 1


def _own_settings(ini: MosesIni) -> dict[str, Any]:
    for line in ini.comments:
        if line.text.startswith(_OWN):
            try:
                return dict(json.loads(line.text.removeprefix(_OWN)))
            except (ValueError, TypeError, RecursionError):
                raise line.error("this comment of Corpuscle's is damaged; delete it") from None
    return {}


def _search(ini: MosesIni, table: Feature, own: Mapping[str, Any]) -> dict[str, Any]:
    jumps = [line.whole(line.text, -1) for line in ini.sections.get("distortion-limit", [])] or [-1]
    return {
        **_SEARCH,
        **{name: own[name] for name in _SEARCH if name in own},
        "distortion_limit": min(jumps[0], 127) if jumps[0] >= 0 else 127,
        "table_limit": min(table.line.whole(table.arguments.get("table-limit", "20")) or 100_000, 100_000),
    }


def _configuration(ini: MosesIni, roles: Mapping[str, Sequence[Feature]]) -> dict[str, Any]:
    """What the core's `Importer` takes."""
    own, table = _own_settings(ini), roles["table"][0]
    given = [line.whole(line.text) for line in ini.sections.get("input-factors", [])] or [0]
    sources, targets = table.factors("input-factor"), table.factors("output-factor")
    if len(sources) > 1 or sources[0] not in given:
        raise table.line.error("the phrase table must have one input factor, which [input-factors] lists")
    for model in roles["model"]:
        if len(model.factors("factor")) > 1 or model.factors("factor")[0] not in targets:
            raise model.line.error("a language model must see one of the phrase table's output factors")
    seen = [targets.index(model.factors("factor")[0]) for model in roles["model"]]
    columns = table.line.whole(table.arguments.get("num-features", str(len(table.weights))))
    weights = [_weights(roles[name][0], 1)[0] if roles[name] else 0.0 for name in FIXED]
    weights += [_weights(model, 1)[0] for model in roles["model"]] + _weights(table, columns)
    reordering, reordering_targets = None, None
    for feature in roles["reordering"]:
        reordering, reordering_targets = _reordering(feature, table, bool(own))
        weights += _weights(feature, orientations(reordering))
    return {
        "layout": {
            "models": [(model.name, not factor) for model, factor in zip(roles["model"], seen, strict=True)],
            "columns": [f"score{number}" for number in range(columns)],
            "reordering": reordering,
        },
        "weights": weights,
        "search": _search(ini, table, own),
        # Tokens are those of Moses, unless a comment names others.
        "text": {"tokenizer_version": 1, **own.get("text", {})},
        "surface": own.get("surface"),
        "escaped": bool(own),
        "input_factor": given.index(sources[0]) if len(given) > 1 else None,
        "factors": len(targets),
        "model_factors": seen,
        "reordering_targets": reordering_targets,
    }


def read_moses(file: TextFile, job: _core.Job, threads: int | None) -> _core.Translator:
    """The translator that a `moses.ini` describes. The files that it names are read as it is."""
    ini = MosesIni(file)
    roles, folder = (
        _by_role(ini),
        Path(file.file).parent if isinstance(file.file, str | os.PathLike) else Path(),
    )
    configuration = _configuration(ini, roles)
    if unused := sorted(ini.sections.keys() - _SECTIONS):
        warn(f"{ini.name}: these sections are not used: {', '.join(f'[{name}]' for name in unused)}")
    if any(model.kind != "KENLM" for model in roles["model"]):
        warn("the language models are scored as KenLM would; SRILM and IRSTLM differ on unknown words")
    files = {
        role: [replace(file, file=feature.path(folder), format="lines") for feature in roles[role]]
        for role in ("model", "reordering", "table")
    }
    models = []
    for own in files["model"]:
        model = open_model(own, True, threads, None, None)
        if not isinstance(model, LanguageModel):
            raise ModelError(f"{own.file} is of kind {model.kind}, not a language model")
        models.append(model._left_to_right("translation"))
    try:
        importer = _core.Importer(json.dumps(configuration), models)
    except OptionError as error:
        raise InputError(f"{ini.name}: the comment of Corpuscle's is damaged ({error}); delete it") from None
    for role, read in (("reordering", importer.read_reordering), ("table", importer.read_phrases)):
        feed(files[role], job, partial(read, job))
    return importer.finish(job)


def _ini(told: Mapping[str, Any]) -> str:
    layout, search = {**told["layout"], "lexicons": ()}, told["search"]
    factors = [0]
    features = [f"{name} name={name}0" for name in FIXED]
    for number, (_, words) in enumerate(layout["models"]):
        factors += [] if words else [len(factors)]
        features.append(f"KENLM name=LM{number} factor={0 if words else factors[-1]} path=lm{number}.arpa")
    if (source := told["input_factor"] or 0) >= _FACTORS:
        raise ModelError(f"the model reads input factor {source}, which Moses cannot have")
    both = f"input-factor={source} output-factor={','.join(map(str, factors))}"
    features.append(
        f"PhraseDictionaryMemory name=TranslationModel0 num-features={len(layout['columns'])} {both} "
        f"table-limit={search['table_limit']} path=phrase-table"
    )
    if reordering := layout["reordering"]:
        kind = next((name for name, own in _ORIENTATIONS.items() if own == reordering["columns"]), None)
        ways = next((name for name, own in _WAYS.items() if own == reordering["ways"]), None)
        if not (kind and ways):
            raise ModelError("the model is damaged (its type of reordering); copy or train it again")
        features.append(
            f"LexicalReordering name=LexicalReordering0 num-features={orientations(reordering)} {both} "
            f"type={'hier' if reordering['blocks'] else 'wbe'}-{kind}-{ways}-fe-allff path=reordering-table"
        )
    sections = {
        "input-factors": range(1 if told["input_factor"] is None else source + 2),
        "mapping": ["0 T 0"],
        "distortion-limit": [search["distortion_limit"]],
        "feature": features,
        "weight": [
            f"{name}= {numbers(told['weights'][own], 9)}" for name, own in feature_slices(layout).items()
        ],
    }
    own = {"text": told["text"], "surface": told["surface"], **{name: search[name] for name in _SEARCH}}
    written = (f"\n[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())
    return f"{_OWN} {json.dumps(own, separators=(',', ':'))}\n{''.join(written)}"


def write_moses(
    model: _core.Translator, models: Sequence[LanguageModel[Any]], folder: Path, job: _core.Job
) -> None:
    """Writes `moses.ini`, the tables and the language models. None replaces a file before all are written."""
    told = json.loads(model.description())
    tables = ["phrase-table", "reordering-table"][: 1 + bool(told["layout"]["reordering"])]
    paths = [folder / name for name in ("moses.ini", *tables, *(f"lm{at}.arpa" for at in range(len(models))))]
    for path in paths:
        ledger().add_distinct_output(path)
    make_folders(paths)
    with ExitStack() as stack:
        write_ini, *writers = [stack.enter_context(open_output(path, job)) for path in paths]
        write_ini(_ini(told).encode())
        for language_model, write in zip(models, writers[len(tables) :], strict=True):
            language_model._write_arpa(write)
        for start in range(0, model.sources(), _STEP):
            report_progress("writing the tables", start, model.sources())
            for write, lines in zip(writers[: len(tables)], model.export(start, start + _STEP), strict=False):
                write(lines)
    if told["gapped_pairs"]:
        warn(f"left out {told['gapped_pairs']:,} gapped pair(s), which Moses cannot use; see --max-gaps")
    if told["layout"]["lexicons"]:
        warn("left out the lexicons, which the other weights were tuned with; train with --lexicons none")
    if told["endings"] is not None:
        warn("the export copies the rare words that this model takes apart; see --no-split-words")
