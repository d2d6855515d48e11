"""An x86-64 CPU without AVX2, as QEMU emulates it, trains the same bytes and gives the same output."""

import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
#: A command that trains, and the files that its model is then run on. None imports NumPy, whose BLAS an
#: environment may tie to the real CPU; so `confusables` stands in for `classify`.
JOBS = {
    "lm train cooking.txt": "mixed.txt",
    "lm train cooking.txt --kind class --max-params 300": "mixed.txt",
    "lm train cooking.txt --kind maxent --strength 1": "mixed.txt",
    "lm train cooking.txt --kind sentence --samples 500": "mixed.txt",
    "confusables train choices.txt": "choices.txt",
    "confusables train choices.txt --prior exponential --strength 0.3": "choices.txt",
    "tag train chunks.txt": "chunks.txt --marginals",
    "segment train zh-words.txt": "zh-raw.txt",
    "parse train trees.conllu --iterations 2": "trees.conllu --posteriors",
    "align train train.fr train.en": "dev.fr dev.en --posteriors",
    "translate train train.fr train.en --tune none": "dev.fr --nbest 3",
    "edit train baker-spoken.txt baker-written.txt": "spoken.txt",
}
SCRIPT = """
import sys
from corpuscle.cli import run
for number, (train, files) in enumerate(zip(sys.argv[2::2], sys.argv[3::2])):
    model, task = f"{sys.argv[1]}/{number}", train.split()[0]
    assert not run([*train.split(), "-o", model, "-q"])
    assert not run([task, "run", model, *files.split(), "-o", f"{model}.out"])
"""


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs QEMU")
def test_without_avx2():
    outputs = {}
    for name, emulator in (("native", []), ("emulated", ["qemu-x86_64", "-cpu", "Nehalem"])):
        (folder := Path(name).resolve()).mkdir()
        jobs = [part for job in JOBS.items() for part in job]
        subprocess.run([*emulator, sys.executable, "-c", SCRIPT, folder, *jobs], cwd=EXAMPLES, check=True)
        outputs[name] = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert len(outputs["native"]) == 2 * len(JOBS)
    assert [name for name, content in outputs["native"].items() if content != outputs["emulated"][name]] == []
