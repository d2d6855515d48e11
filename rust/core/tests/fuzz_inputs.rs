//! Runs the fuzz targets on their seeds, which must open, and on each input that once broke one.

#[path = "../../fuzz/src/lib.rs"]
mod targets;

use std::path::Path;

type Target = fn(&[u8]) -> corpuscle_core::Result<()>;

const TARGETS: [(&str, Target); 3] =
    [("kenlm", targets::kenlm), ("fasttext", targets::fasttext), ("crfsuite", targets::crfsuite)];

/// The contents of the files in a folder of `rust/fuzz`, which need not exist.
fn inputs(folder: &str, target: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz").join(folder).join(target);
    let entries = folder.read_dir().into_iter().flatten();
    entries.map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect()
}

#[test]
fn seeds_open_and_findings_do_not_panic() {
    for (name, target) in TARGETS {
        let seeds = inputs("seeds", name);
        assert!(!seeds.is_empty());
        seeds.iter().for_each(|seed| target(seed).unwrap());
        inputs("findings", name).iter().for_each(|finding| _ = target(finding));
    }
}
