//! A model has the same bytes at every budget. Budgets of a few bytes take every path through the disk.

use std::collections::BTreeMap;
use std::fmt::Write;

use proptest::prelude::*;

use super::{NgramOptions, Smoothing, Trainer};
use crate::base::runtime::Job;
use crate::base::store::Stored;
use crate::tasks::lm::{ArpaReader, ArpaWriter, NgramTrie, Storage};
use crate::testing::{file_bytes, job_within, seeded};
use crate::text::Block;

pub fn options() -> impl Strategy<Value = NgramOptions> {
    use Smoothing::{Absolute, Katz, KneserNey, ModifiedKneserNey, WittenBell};
    let smoothing = prop::sample::select(vec![ModifiedKneserNey, KneserNey, Absolute, WittenBell, Katz]);
    let parts = (1_usize..7, smoothing, prop::collection::vec(1_u64..4, 0..4), any::<bool>());
    parts.prop_map(|(order, smoothing, mut min_count, keep_empty)| {
        min_count.sort_unstable();
        min_count.truncate(order);
        NgramOptions { order, smoothing, min_count, keep_empty, ..NgramOptions::default() }
    })
}

fn blocks() -> impl Strategy<Value = Vec<String>> {
    prop::collection::vec("(((a|a|b|[a-t]|<unk>) ){1,9}\n){1,6}", 1..12)
}

fn budgets() -> impl Strategy<Value = usize> {
    prop::sample::select(vec![1, 1000, 8000, 60_000])
}

fn arpa(model: NgramTrie, job: &Job) -> String {
    let mut writer = ArpaWriter::new(model, job);
    let parts =
        std::iter::from_fn(|| Some(writer.next_parts(job).unwrap()).filter(|parts| !parts.is_empty()));
    String::from_utf8(parts.flatten().flatten().collect()).unwrap()
}

/// The bytes of everything that can be made of the model that `make` gives.
fn all_forms(make: impl Fn() -> NgramTrie, job: &Job) -> Vec<Vec<u8>> {
    let mut forms = vec![arpa(make(), job).into_bytes()];
    for storage in [Storage::Fast, Storage::Compact { bits: 5 }] {
        let model = make().lay_out(storage, job).unwrap();
        forms.push(file_bytes(&model.contents()));
        assert!(forms.last() == Some(&file_bytes(&make().lay_out_to_save(storage, job).unwrap().contents())));
        forms.push(arpa(model.list(job).unwrap(), job).into_bytes());
    }
    assert!(forms[0] == forms[2]);
    forms
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn from_text(blocks in blocks(), options in options(), words in 0_usize..4, budget in budgets()) {
        let options = NgramOptions { vocab_size: (words == 1).then_some(6), ..options };
        let fixed = (words == 0).then_some(&["z", "b", "c"][..]);
        let forms = |job: &Job, has_batches: bool| {
            let train = || {
                let mut trainer = Trainer::new(options.clone(), fixed).unwrap();
                for block in &blocks {
                    trainer.read_text(&Block::new(block), job).unwrap();
                    has_batches.then(|| trainer.text.end_batch(job).unwrap());
                }
                trainer.estimate(job).unwrap()
            };
            all_forms(train, job)
        };
        prop_assert!(forms(&job_within(budget), words < 3) == forms(&Job::default(), false));
    }

    #[test]
    fn from_counts_of_one_order(blocks in blocks(), options in options(), budget in budgets()) {
        let counts = |block: &String| {
            let words: Vec<_> = block.split_whitespace().cycle().take(30).collect();
            let windows: BTreeMap<_, _> = words.windows(options.order).zip((0..).map(|shift| 1_u64 << (shift % 7 * 6))).collect();
            windows.into_iter().fold(String::new(), |mut lines, (ngram, count)| {
                writeln!(lines, "{} {count}", ngram.join(" ")).map(|()| lines).unwrap()
            })
        };
        let forms = |job: &Job| {
            let train = || {
                let mut trainer = Trainer::new(options.clone(), None).unwrap();
                blocks.iter().for_each(|block| trainer.read_counts(&Block::new(&counts(block)), job).unwrap());
                trainer.estimate(job).unwrap()
            };
            all_forms(train, job)
        };
        prop_assert!(forms(&job_within(budget)) == forms(&Job::default()));
    }

    #[test]
    fn from_an_arpa_file_with_gaps_and_repeats(blocks in blocks(), order in 1_usize..6, step in 2_usize..9, budget in budgets()) {
        let mut trainer = Trainer::new(NgramOptions { order, ..NgramOptions::default() }, None).unwrap();
        trainer.read_text(&Block::new(&blocks.concat()), &Job::default()).unwrap();
        let whole = arpa(trainer.estimate(&Job::default()).unwrap(), &Job::default());
        let copies = |(index, line): (usize, &str)| line.repeat(if line.starts_with('-') { (index % step).min(2) } else { 1 });
        let lines: Vec<String> = whole.split_inclusive('\n').enumerate().map(copies).collect();
        let forms = |job: &Job| {
            let read = || {
                let mut reader = ArpaReader::new("gaps".into());
                lines.chunks(9).for_each(|lines| reader.read(&Block::new(&lines.concat()), job).unwrap());
                reader.finish(job).unwrap()
            };
            (all_forms(read, job), job.take_warnings())
        };
        prop_assert!(forms(&job_within(budget)) == forms(&Job::default()));
    }
}
