"""Runs each paper's own experiment, and writes the table of `docs/papers.md`.

Arguments such as `gaps` choose experiments, and the rows of the others then stay as they are.
"""

import argparse
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator

from corpuscle import CorpuscleWarning
from experiments import classifiers, language_models, sequences, text, translation
from experiments.finding import Finding
from measure import data_folder
from record import PAGE

PAPERS_PAGE = PAGE.with_name("papers.md")
EXPERIMENTS: dict[str, Callable[[], Iterator[Finding]]] = {
    "Goodman 2002, SCGIS": classifiers.scgis,
    "Goodman 2004": classifiers.priors,
    "Goodman 2002, lists": classifiers.decision_lists,
    "Gao et al. 2002": language_models.clusters,
    "Rosenfeld et al. 2001": language_models.whole_sentences,
    "Paskin 2001": sequences.grammatical_bigrams,
    "Yang and Vozila 2013": sequences.co_training,
    "Yang and Vozila 2014": sequences.partial_labels,
    "Simard et al. 2005": translation.gaps,
    "Wuebker et al. 2010": translation.leaving_one_out,
    "Mauser et al. 2009": translation.lexicons,
    "Nuhn et al. 2012": translation.decipherment,
    "Bisani et al. 2008": text.editing,
    "Teng and Chen 2008": text.collocations,
}
HEADER = "| Paper, and experiment | Claim | Published | Ours | Data | Reproduces |\n" + "|---" * 6 + "|\n"
_TABLE = re.compile(r"(?s)(?<=<!-- papers -->\n).*?(?=<!-- end -->)")
#: The rows of one paper. Only the first has its name.
_ROWS_OF_PAPER = re.compile(r"(?m)^\| \*\*(.*?)\*\*.*\n(?:\| \|.*\n)*")


def rows_of(paper: str) -> str:
    """Runs the experiment of a paper."""
    experiment = EXPERIMENTS[paper]
    rows = ""
    for finding in experiment():
        first_cell = " " if rows else f" **{paper}** `{experiment.__name__}` "
        rows += f"|{first_cell}| {' | '.join(finding)} |\n"
    return rows


def record(paper: str, rows: str) -> None:
    """Replaces the rows of one paper in the page."""
    page = PAPERS_PAGE.read_text("utf-8")
    rows_by_paper = {match[1]: match[0] for match in _ROWS_OF_PAPER.finditer(page)} | {paper: rows}
    table = HEADER + "".join(rows_by_paper.get(name, "") for name in EXPERIMENTS)
    PAPERS_PAGE.write_text(_TABLE.sub(lambda _: table, page), "utf-8")


def main() -> None:
    papers = {experiment.__name__: paper for paper, experiment in EXPERIMENTS.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(papers)}; by default all")
    chosen = parser.parse_args().experiments
    if unknown := set(chosen) - papers.keys():
        parser.error(f"there is no experiment {min(unknown)}, only {', '.join(papers)}")
    print(f"data in {data_folder()}")
    warnings.simplefilter("ignore", CorpuscleWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in chosen or papers:
            rows = rows_of(papers[name])
            print(rows, end="", flush=True)
            record(papers[name], rows)


if __name__ == "__main__":
    main()
