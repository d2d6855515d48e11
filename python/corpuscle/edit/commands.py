"""`corpuscle edit`."""

from itertools import chain
from pathlib import Path
from typing import Any

import click

from corpuscle.answers import Answers, encoded
from corpuscle.cli.answering import answer, cluster_options, job_key
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    has_record_options,
    json_option,
    model_output_option,
    options,
    output_option,
    record_options,
)
from corpuscle.cli.outputs import Output
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.edit.documents import Documents, whole_text
from corpuscle.edit.editor import DECODINGS, DEFAULTS, GRAMMARS, METHODS, Editor
from corpuscle.edit.scores import TokenErrors
from corpuscle.errors import OptionError
from corpuscle.io import TextFile, open_output, probe_output
from corpuscle.io.ledger import STANDARD_OUTPUT
from corpuscle.io.output import make_folders, names_folder
from corpuscle.io.table_output import JSON, TEXT
from corpuscle.jobs import running

pair_arguments = options(click.argument("spoken"), click.argument("written"))
speaker_options = options(
    click.option(
        "--speakers",
        metavar="FILE",
        help="A speaker for each line; for folders, lines of name<TAB>speaker.  [default: none]",
    ),
    click.option("--speaker", metavar="NAME", help="One speaker for all.  [default: none]"),
)
request_options = options(
    click.option(
        "--decoding",
        type=click.Choice(DECODINGS),
        default=DEFAULTS["decoding"],
        help="The fewest expected errors, or the likeliest path.",
    ),
    click.option(
        "--deletion-cost",
        default=DEFAULTS["deletion_cost"],
        metavar="X",
        help="How many errors it counts as to delete a word that should stay.",
    ),
)


@click.group(commands=[info])
def edit() -> None:
    """Turn speech transcripts into finished documents, as past edits teach.

    SPOKEN and WRITTEN are two files with a whole document on each line and <nl> for a line break, or two
    folders of like-named text files.
    """


def _speakers(settings: Settings, file: str | None, name: str | None = None) -> TextFile | str | None:
    if file is not None and name is not None:
        raise click.UsageError("give --speakers or --speaker, not both")
    return name if file is None else settings.file(file, format="lines")


@edit.command()
@pair_arguments
@model_output_option()
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default=DEFAULTS["method"],
    help="Rules are less accurate, but readable.",
)
@speaker_options
@click.option("--dev", nargs=2, metavar="SPOKEN WRITTEN", help="Held-out pairs to tune on.  [default: none]")
@click.option(
    "--dev-speakers",
    metavar="FILE",
    help="Their speakers, to tune how much a speaker's model counts.  [default: none]",
)
@click.option(
    "--numbers",
    type=click.Choice(GRAMMARS),
    default=DEFAULTS["numbers"],
    help="The language of spoken numbers.",
)
@click.option(
    "--order", type=int, metavar="N", help=f"joint: the order of the n-grams.  [default: {DEFAULTS['order']}]"
)
@click.option(
    "--min-gain",
    type=int,
    metavar="N",
    help=f"rules: the errors that a rule must save.  [default: {DEFAULTS['min_gain']}]",
)
@record_options
@with_settings
def train(
    settings: Settings,
    spoken: str,
    written: str,
    output: str,
    speakers: str | None,
    speaker: str | None,
    dev: tuple[str, str] | None,
    dev_speakers: str | None,
    **chosen: Any,
) -> None:
    """Learn from transcripts and their documents."""
    if dev_speakers is not None and (
        dev is None or (speakers is None and speaker is None) or chosen["method"] != "joint"
    ):
        raise click.UsageError("--dev-speakers needs --dev, --speakers and the method joint")
    (first, second), rest = settings.in_step([spoken, written]), settings.in_step(dev) if dev else []
    model = Editor(**chosen, seed=settings.seed, threads=settings.threads).fit(
        first,
        second,
        _speakers(settings, speakers, speaker),
        dev=(rest[0], rest[1], _speakers(settings, dev_speakers)) if rest else None,
    )
    told = model.info()
    known = f", {told['speakers']:,} speaker(s)" if told["speakers"] else ""
    settings.save(model, output, f"{told['training_pairs']:,} pairs, {told['training_words']:,} words{known}")


@edit.command()
@click.argument("model")
@pair_arguments
@model_output_option("The new model file, which may be MODEL.")
@speaker_options
@record_options
@with_settings
def add(
    settings: Settings,
    model: str,
    spoken: str,
    written: str,
    output: str,
    speakers: str | None,
    speaker: str | None,
) -> None:
    """Add documents of new or known speakers, without training again."""
    names, (first, second) = _speakers(settings, speakers, speaker), settings.in_step([spoken, written])
    if names is None:
        raise click.UsageError("name who spoke with --speaker or --speakers")
    editor = settings.load(model, Editor, in_place=True).add(first, second, names)
    settings.save(editor, output, f"{len(editor.speakers_):,} speaker(s)")


@edit.command()
@click.argument("model")
@click.argument("spoken", nargs=-1, metavar="[SPOKEN]...")
@speaker_options
@request_options
@click.option("--whole", is_flag=True, help="SPOKEN is one document, whatever its lines.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print JSON, with each token's source words and each edit's confidence.",
)
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="Write to this file; or for a folder, to this folder.  [default: standard output]",
)
@cluster_options
@record_options
@with_settings
def run(
    settings: Settings,
    model: str,
    spoken: tuple[str, ...],
    speakers: str | None,
    speaker: str | None,
    whole: bool,
    as_json: bool,
    output: str | None,
    **request: Any,
) -> None:
    """Print the document for each line, or write one for each file of a folder."""
    files = settings.texts(spoken)
    documents = Documents(files, "the text")
    if whole and (documents.files or len(files) > 1 or has_record_options()):
        raise click.UsageError("--whole takes one file of plain text")
    if not documents.files and output and output != "-" and not (settings.scheduler and names_folder(output)):
        probe_output(output)
    if not documents.files:
        settings.will_write(
            Output(STANDARD_OUTPUT if output is None or output == "-" else output, is_model=False)
        )
    editor, names = settings.load(model, Editor).set_params(**request), _speakers(settings, speakers, speaker)
    form = "detail" if as_json else "text"
    if documents.files:
        return _edit_folder(settings, editor, documents, names, form, output)

    def edited(files: list[TextFile], partner: TextFile | None = None) -> Answers:
        if whole:
            return editor._batches(Documents([whole_text(files[0])], "the text"), partner or speaker, form)
        return editor.run(files, partner or speaker, as_json=as_json)

    partner = names if isinstance(names, TextFile) else None
    answer(
        settings,
        output,
        edited,
        files,
        JSON if as_json else None if whole else TEXT,
        partner,
        (lambda _: None) if whole else None,
    )
    return None


def _edit_folder(
    settings: Settings,
    editor: Editor,
    documents: Documents,
    speakers: TextFile | str | None,
    form: str,
    output: str | None,
) -> None:
    if output is None or output == "-":
        raise click.UsageError(f"{documents.name} is a folder, so name a folder for its documents with -o")
    targets = _targets(documents, output, ".json" * (form == "detail"))
    for target in targets:
        settings.will_write(Output(str(target), is_model=False))
    if settings.scheduler is None:
        make_folders(targets)
        for target, text in zip(
            targets, chain.from_iterable(editor._batches(documents, speakers, form)), strict=True
        ):
            with running(settings.threads) as job, open_output(target, job) as write:
                write(encoded([text]))
        return
    from corpuscle.distributed.folder import Folder
    from corpuscle.edit.distributed import edit_into

    if settings.shard_size is not None:
        raise click.UsageError("the documents of a folder are not cut; leave out --shard-size")
    with running(settings.threads) as job:
        names = None if speakers is None else documents.speakers_by_file(speakers, job)
    written = edit_into(
        settings.cluster._workers,
        Folder(output),
        lambda part: editor._batches(part, names, form),
        documents,
        targets,
        [job_key(), names],
    )
    settings.display.say(f"wrote {written:,} of {len(targets):,} document(s)")


def _targets(documents: Documents, folder: str, suffix: str) -> list[Path]:
    """Where the files of a folder go."""
    own, other = Path(documents.name).resolve(), Path(folder).resolve()
    if other.is_relative_to(own) or any((other / name).is_relative_to(own) for name in documents.files):
        raise OptionError(
            f"the documents would go among their transcripts in {documents.name}; name another folder"
        )
    return [Path(folder, name + suffix) for name in documents.files]


def _column(errors: TokenErrors) -> dict[str, Any]:
    rows = errors.as_dict()
    for kind in ("punctuation", "headings"):
        shares = rows.pop(kind)
        rows |= {f"{kind} {name}": shares[name] for name in ("precision", "recall") if shares["count"]}
    return rows


@edit.command("eval")
@click.argument("model")
@pair_arguments
@speaker_options
@request_options
@file_option("--html", "Write a coloured diff against the documents here.")
@json_option
@output_option()
@record_options
@with_settings
def evaluate(
    settings: Settings,
    model: str,
    spoken: str,
    written: str,
    speakers: str | None,
    speaker: str | None,
    html: str | None,
    as_json: bool,
    output: str | None,
    **request: Any,
) -> None:
    """Print the token errors in percent, with and without editing."""
    (first, second), editor = (
        settings.in_step([spoken, written]),
        settings.load(model, Editor).set_params(**request),
    )
    scores = editor.evaluate(first, second, _speakers(settings, speakers, speaker), html=html)
    edited, unedited = map(_column, scores)
    table = {name.replace("_", " "): {"edited": edited[name], "unedited": unedited[name]} for name in edited}
    nested = scores.edited.as_dict() | {"unedited": scores.unedited.as_dict()}
    settings.print_table(nested if as_json else {"": table}, as_json, output)


@edit.command()
@click.argument("model")
@click.option(
    "--speaker", metavar="NAME", help="Those that follow the general rules for this speaker.  [default: none]"
)
@output_option()
@with_settings
def rules(settings: Settings, model: str, speaker: str | None, output: str | None) -> None:
    """Print the rules in order, each after the errors that it mended and caused."""
    found = settings.load(model, Editor).rules(speaker)
    settings.print_lines(output, [[f"+{rule.mended:<6} -{rule.caused:<6} {rule.text}" for rule in found]])
