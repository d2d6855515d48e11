"""A `Curator` inside other libraries."""

import pickle
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from corpuscle import CorpuscleWarning, Curator, InputError, OptionError, load
from crawls import all_records, pages, read_records
from support import topics, train


def test_a_batch_may_be_a_frame_and_bad_ones_are_named(curator):
    frame = pd.DataFrame([*pages(20), {"id": 20, "text": None, "stars": 1}])
    table = pa.Table.from_pandas(frame)
    expected = curator.annotate(table.to_pydict())
    assert curator.annotate(frame) == curator.annotate({"text": table["text"]}) == expected
    assert curator.annotate({"content": table["text"]}) == expected
    assert curator.passes(frame) == [reason is None for reason in expected["rejected_by"]]
    for batch, message in [
        ({"text": "w1"}, "batched=True"),
        ({"title": []}, "only 'title'"),
        ([{"text": "w1"}], "a dict with a list"),
        ({"text": [1]}, "row 0"),
    ]:
        with pytest.raises(InputError, match=message):
            curator.annotate(batch)
    with pytest.raises(OptionError, match="'ppl' of its own"):
        curator.annotate({"text": ["w1"], "ppl": [1]})


def test_a_pickle_names_the_files_of_models_and_notices_a_change(models, crawl):
    shutil.copy(models["ppl"], "ppl.model")
    curator = Curator({"ppl": "ppl.model"}, "ppl < p50").fit(crawl)
    pickled = pickle.dumps(curator)
    batch = {"text": [record["text"] for record in pages(20)]}
    assert (len(pickled) < 1000, pickle.loads(pickled).annotate(batch)) == (True, curator.annotate(batch))
    whole = pickle.dumps(Curator({"ppl": load("ppl.model")}))
    train(topics(20)[0]).save("ppl.model")
    assert pickle.loads(whole).annotate(batch)["ppl"] == curator.annotate(batch)["ppl"]
    with pytest.raises(OptionError, match="has changed"):
        pickle.loads(pickled).annotate(batch)


@pytest.mark.parametrize("processes", [None, 2])
def test_datasets_maps_and_filters_as_a_run_does(processes, curator, crawl):
    datasets = pytest.importorskip("datasets", reason="`make peers` installs it")
    curator.run(crawl, "kept")
    kept = all_records("kept")
    # In the first batches every new field is null, and then `rejected_by` is.
    blank = [{"id": -1, "text": None, "stars": 0}] * 4
    passing = [{name: record[name] for name in ("id", "text", "stars")} for record in kept]
    for records in (blank + pages(200), passing + blank):
        dataset = datasets.Dataset.from_list(records)
        scored = dataset.map(curator.annotate, batched=True, batch_size=4, num_proc=processes)
        assert [record for record in scored.to_list() if not record.pop("rejected_by")] == kept
    assert dataset.filter(curator.passes, batched=True, num_proc=processes).to_list() == passing


@pytest.mark.parametrize("workers", [1, 2])
def test_a_datatrove_pipeline_keeps_what_a_run_does(workers, curator, crawl):
    pytest.importorskip("datatrove", reason="`make peers` installs it")
    from datatrove.executor import LocalPipelineExecutor
    from datatrove.pipeline.readers import JsonlReader
    from datatrove.pipeline.writers import JsonlWriter

    from corpuscle.compat.datatrove import CuratorFilter

    summary = curator.run(crawl, "kept", rejected="rejected")
    here = Path.cwd()
    steps = [
        JsonlReader(f"{here}/crawl", add_file_path=False),
        CuratorFilter(curator, JsonlWriter(f"{here}/dropped")),
        JsonlWriter(f"{here}/passed"),
    ]
    stats = LocalPipelineExecutor(steps, tasks=2, workers=workers, logging_dir=f"{here}/logs").run()

    def records_in(folder):
        documents = (document for path in Path(folder).iterdir() for document in read_records(path))
        # Its writer leaves out an id of 0.
        records = ({"id": each.get("id", 0), "text": each["text"], **each["metadata"]} for each in documents)
        return sorted(records, key=lambda record: record["id"])

    assert records_in("passed") == all_records("kept")
    dropped = [record | {"rejected_by": record["filter_reason"]} for record in records_in("dropped")]
    assert dropped == [
        record | {"filter_reason": record["rejected_by"]} for record in all_records("rejected")
    ]
    assert stats.stats[1]["dropped_ppl < 170"].total == summary.rejected["ppl < 170"]


def test_a_folder_that_datasets_saved_gives_shards_that_it_reads(curator):
    datasets = pytest.importorskip("datasets", reason="`make peers` installs it")
    datasets.Dataset.from_list(pages(50)).save_to_disk("saved")
    with pytest.warns(CorpuscleWarning, match="passed over 2"):
        summary = curator.run("saved", "out")
    (shard,) = Path("out").glob("*.arrow")
    assert len(datasets.Dataset.from_file(str(shard))["ppl"]) == summary.kept


def test_the_datatrove_step_refuses_a_field_that_its_first_documents_lack():
    data = pytest.importorskip("datatrove.data", reason="`make peers` installs it")
    from corpuscle.compat.datatrove import CuratorFilter

    documents = [data.Document("w1", "1", metadata={"stars": 5}), data.Document("w2", "2")]
    for field in ("stars", "metadata.stars"):
        assert list(CuratorFilter(Curator(keep=f"{field} > 3"), batch_size=1).run(documents)) == documents[:1]
    with pytest.raises(OptionError, match="names no field of the first records"):
        list(CuratorFilter(Curator(keep="star > 3")).run(documents))
