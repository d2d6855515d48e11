"""A translator as a `moses.ini`, its tables and its ARPA files."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from corpuscle import _core
from corpuscle.errors import ModelError, Option, warn
from corpuscle.io import open_output
from corpuscle.io.ledger import ledger
from corpuscle.io.output import make_folders
from corpuscle.jobs import report_progress
from corpuscle.lm import LanguageModel
from corpuscle.translate.features import (
    COMMON_FEATURES,
    count_reordering_scores,
    feature_slices,
    format_values,
)
from corpuscle.translate.moses.settings import (
    COMMENT_PREFIX,
    COMMENT_SEARCH_DEFAULTS,
    ORIENTATION_COLUMNS,
    REORDERING_DIRECTIONS,
)

_SOURCE_PHRASES_AT_A_TIME = 1 << 14
#: `[input-factors]` has a line for each factor, so a damaged model must not ask for any number of them.
_MAX_FACTORS = 1000


def write_moses(
    model: _core.Translator, language_models: Sequence[LanguageModel[Any]], folder: Path, job: _core.Job
) -> None:
    """Writes `moses.ini`, the tables and the language models. None replaces a file before all are written."""
    description = json.loads(model.description())
    tables = ["phrase-table", "reordering-table"] if description["layout"]["reordering"] else ["phrase-table"]
    arpa_files = [f"lm{number}.arpa" for number in range(len(language_models))]
    paths = {name: folder / name for name in ("moses.ini", *tables, *arpa_files)}
    for path in paths.values():
        ledger().add_distinct_output(path)
    make_folders(list(paths.values()))
    with ExitStack() as stack:
        writers = {name: stack.enter_context(open_output(path, job)) for name, path in paths.items()}
        writers["moses.ini"](_ini_text(description).encode())
        for name, language_model in zip(arpa_files, language_models, strict=True):
            language_model._write_arpa(writers[name])
        for start in range(0, model.source_phrase_count(), _SOURCE_PHRASES_AT_A_TIME):
            report_progress("writing the tables", start, model.source_phrase_count())
            for name, lines in zip(
                tables, model.export(start, start + _SOURCE_PHRASES_AT_A_TIME), strict=False
            ):
                writers[name](lines)
    _warn_of_losses(description)


def _warn_of_losses(description: Mapping[str, Any]) -> None:
    if gapped_pairs := description["gapped_pairs"]:
        warn(f"left out {gapped_pairs:,} gapped pair(s), which Moses cannot use; see {Option('max_gaps')}")
    if description["layout"]["lexicons"]:
        warn(
            "left out the lexicons, which the other weights were tuned with; "
            f"train with {Option('lexicons', 'none')}"
        )
    if description["endings"] is not None:
        warn(
            "the export copies the rare words that this model takes apart; "
            f"see {Option('split_words', False)}"
        )


def _ini_text(description: Mapping[str, Any]) -> str:
    search = description["search"]
    input_factor = description["input_factor"]
    if (input_factor or 0) >= _MAX_FACTORS:
        raise ModelError(f"the model reads input factor {input_factor}, which Moses cannot have")
    slices = feature_slices({**description["layout"], "lexicons": ()})
    sections = {
        "input-factors": range(1 if input_factor is None else input_factor + 2),
        "mapping": ["0 T 0"],
        "distortion-limit": [search["distortion_limit"]],
        "feature": _feature_lines(description["layout"], input_factor or 0, search["table_limit"]),
        "weight": [
            f"{name}= {format_values(description['weights'][span], 9)}" for name, span in slices.items()
        ],
    }
    settings = {
        "text": description["text"],
        "surface": description["surface"],
        **{name: search[name] for name in COMMENT_SEARCH_DEFAULTS},
    }
    body = "".join(
        f"\n[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items()
    )
    return f"{COMMENT_PREFIX} {json.dumps(settings, separators=(',', ':'))}\n{body}"


def _feature_lines(layout: Mapping[str, Any], input_factor: int, table_limit: int) -> list[str]:
    lines = [f"{name} name={name}0" for name in COMMON_FEATURES]
    # Output factor 0 is the word. Each language model that sees something else gets a further factor.
    output_factors = [0]
    for number, (_, sees_words) in enumerate(layout["models"]):
        if not sees_words:
            output_factors.append(len(output_factors))
        factor = 0 if sees_words else output_factors[-1]
        lines.append(f"KENLM name=LM{number} factor={factor} path=lm{number}.arpa")
    factors = f"input-factor={input_factor} output-factor={','.join(map(str, output_factors))}"
    lines.append(
        f"PhraseDictionaryMemory name=TranslationModel0 num-features={len(layout['columns'])} {factors} "
        f"table-limit={table_limit} path=phrase-table"
    )
    if reordering := layout["reordering"]:
        lines.append(
            f"LexicalReordering name=LexicalReordering0 num-features={count_reordering_scores(reordering)} "
            f"{factors} type={_reordering_type(reordering)} path=reordering-table"
        )
    return lines


def _reordering_type(reordering: Mapping[str, Any]) -> str:
    """Its name in Moses, such as `wbe-msd-bidirectional-fe-allff`."""
    orientations = [name for name, columns in ORIENTATION_COLUMNS.items() if columns == reordering["columns"]]
    directions = [name for name, scored in REORDERING_DIRECTIONS.items() if scored == reordering["ways"]]
    if not (orientations and directions):
        raise ModelError("the model is damaged (its type of reordering); copy or train it again")
    return f"{'hier' if reordering['blocks'] else 'wbe'}-{orientations[0]}-{directions[0]}-fe-allff"
