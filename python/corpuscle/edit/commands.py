"""`corpuscle edit`."""

from itertools import chain
from pathlib import Path
from typing import Any

import click

from corpuscle.answers import Answers, encoded
from corpuscle.cli.answering import answer, cluster_options, job_key
from corpuscle.cli.flags import flags_of
from corpuscle.cli.info import info
from corpuscle.cli.options import (
    file_option,
    has_record_options,
    json_option,
    model_output_option,
    options,
    output_option,
    published_option,
    record_options,
)
from corpuscle.cli.outputs import Output
from corpuscle.cli.settings import Settings, with_settings
from corpuscle.edit.documents import Documents, whole_text
from corpuscle.edit.editor import DECODING, Editor, OutputForm
from corpuscle.edit.scores import TokenErrors
from corpuscle.errors import OptionError
from corpuscle.io import TextFile, open_output, probe_output
from corpuscle.io.ledger import STANDARD_OUTPUT
from corpuscle.io.output import make_folders, names_folder
from corpuscle.io.table_output import JSON, TEXT
from corpuscle.jobs import running
from corpuscle.options import specs

_DECODING_OPTIONS = [spec.name for spec in specs(Editor) if spec.group == DECODING]

_pair_arguments = options(click.argument("spoken"), click.argument("written"))
_speaker_options = options(
    click.option(
        "--speakers",
        metavar="FILE",
        help="A speaker for each line; for folders, lines of name<TAB>speaker.  [default: none]",
    ),
    click.option("--speaker", metavar="NAME", help="One speaker for all.  [default: none]"),
)
_decoding_flags = flags_of(Editor, only=_DECODING_OPTIONS)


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
@click.argument("spoken", metavar="[SPOKEN] WRITTEN")
@click.argument("written", required=False, metavar="")
@model_output_option()
@published_option("Bisani et al.")
@flags_of(Editor, without=_DECODING_OPTIONS)
@_speaker_options
@click.option("--dev", nargs=2, metavar="SPOKEN WRITTEN", help="Held-out pairs to tune on.  [default: none]")
@click.option(
    "--dev-speakers",
    metavar="FILE",
    help="The speakers of --dev, to tune how much a speaker's model counts.  [default: none]",
)
@record_options
@with_settings
def train(
    settings: Settings,
    spoken: str,
    written: str | None,
    output: str,
    speakers: str | None,
    speaker: str | None,
    dev: tuple[str, str] | None,
    dev_speakers: str | None,
    **model_options: Any,
) -> None:
    """Learn from transcripts and their documents, or punctuation and capitals from documents alone."""
    if dev_speakers is not None and (
        dev is None or (speakers is None and speaker is None) or model_options["method"] != "joint"
    ):
        raise click.UsageError("--dev-speakers needs --dev, --speakers and the method joint")
    first, *second = settings.in_step([spoken] if written is None else [spoken, written])
    dev_files = settings.in_step(dev) if dev else []
    names = _speakers(settings, speakers, speaker)
    held_out = None
    if dev_files:
        dev_transcripts, dev_documents = dev_files
        held_out = (dev_transcripts, dev_documents, _speakers(settings, dev_speakers))
    editor = settings.new_model(Editor, model_options).fit(
        first, next(iter(second), None), names, dev=held_out
    )
    facts = editor.info()
    summary = "{training_pairs:,} pairs, {training_words:,} words"
    if facts["speakers"]:
        summary += ", {speakers:,} speaker(s)"
    settings.save(editor, output, summary.format_map(facts))


@edit.command()
@click.argument("model")
@_pair_arguments
@model_output_option("The new model file, which may be MODEL.")
@_speaker_options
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
    names = _speakers(settings, speakers, speaker)
    transcripts, documents = settings.in_step([spoken, written])
    if names is None:
        raise click.UsageError("name who spoke with --speaker or --speakers")
    editor = settings.load(model, Editor, in_place=True).add(transcripts, documents, names)
    settings.save(editor, output, f"{len(editor.speakers_):,} speaker(s)")


@edit.command()
@click.argument("model")
@click.argument("spoken", nargs=-1, metavar="[SPOKEN]...")
@_speaker_options
@_decoding_flags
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
    **decoding_options: Any,
) -> None:
    """Print the document for each line, or write one for each file of a folder."""
    files = settings.texts(spoken)
    documents = Documents(files)
    if whole and (documents.files or len(files) > 1 or has_record_options()):
        raise click.UsageError("--whole takes one file of plain text")
    if not documents.files and output and output != "-" and not (settings.scheduler and names_folder(output)):
        probe_output(output)
    if not documents.files:
        settings.will_write(
            Output(STANDARD_OUTPUT if output is None or output == "-" else output, is_model=False)
        )
    editor = settings.load(model, Editor).set_params(**decoding_options)
    names = _speakers(settings, speakers, speaker)
    form: OutputForm = "detail" if as_json else "text"
    if documents.files:
        return _edit_folder(settings, editor, documents, names, form, output)

    def edited(files: list[TextFile], partner: TextFile | None = None) -> Answers:
        if whole:
            return editor._batches(Documents([whole_text(files[0])]), partner or speaker, form)
        return editor.run(files, partner or speaker, as_json=as_json)

    answer(
        settings,
        output,
        edited,
        files,
        shape=JSON if as_json else None if whole else TEXT,
        partner=names if isinstance(names, TextFile) else None,
        # A file that is one document cannot be cut into shards.
        boundary=(lambda _: None) if whole else None,
    )
    return None


def _edit_folder(
    settings: Settings,
    editor: Editor,
    documents: Documents,
    speakers: TextFile | str | None,
    form: OutputForm,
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
    source = Path(documents.name).resolve()
    destination = Path(folder).resolve()
    if destination.is_relative_to(source) or any(
        (destination / name).is_relative_to(source) for name in documents.files
    ):
        raise OptionError(
            f"the documents would go among their transcripts in {documents.name}; name another folder"
        )
    return [Path(folder, name + suffix) for name in documents.files]


def _column(errors: TokenErrors) -> dict[str, Any]:
    """The scores as one column of the table that `eval` prints."""
    rows = errors.as_dict()
    for kind in ("punctuation", "headings"):
        placement = rows.pop(kind)
        rows |= {f"{kind} {name}": placement[name] for name in ("precision", "recall") if placement["count"]}
    return rows


@edit.command("eval")
@click.argument("model")
@_pair_arguments
@_speaker_options
@_decoding_flags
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
    **decoding_options: Any,
) -> None:
    """Print the token errors in percent, with and without editing."""
    transcripts, documents = settings.in_step([spoken, written])
    editor = settings.load(model, Editor).set_params(**decoding_options)
    scores = editor.evaluate(transcripts, documents, _speakers(settings, speakers, speaker), html=html)
    edited, unedited = map(_column, scores)
    table = {name.replace("_", " "): {"edited": edited[name], "unedited": unedited[name]} for name in edited}
    nested = scores.edited.as_dict() | {"unedited": scores.unedited.as_dict()}
    settings.print_table(nested if as_json else {"": table}, as_json, output)


@edit.command()
@click.argument("model")
@click.option(
    "--speaker",
    metavar="NAME",
    help="Print the rules that follow the general ones for this speaker.  [default: none]",
)
@output_option()
@with_settings
def rules(settings: Settings, model: str, speaker: str | None, output: str | None) -> None:
    """Print the rules in order, each after the errors that it mended and caused."""
    learned = settings.load(model, Editor).rules(speaker)
    settings.print_lines(output, [[f"+{rule.mended:<6} -{rule.caused:<6} {rule.text}" for rule in learned]])
