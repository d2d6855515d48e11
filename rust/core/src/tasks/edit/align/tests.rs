use proptest::prelude::*;

use super::*;
use crate::tasks::edit::render::{FIRST_ITEM, NEXT_ITEM};
use crate::tasks::edit::words::Replacement;
use crate::testing::seeded;

fn aligned<'a>(spoken: &'a [&'a str], written: &'a [&'a str]) -> (Vec<AlignedPair<'a>>, Skipped) {
    align(Documents { spoken, written, speakers: &[] }, Grammar::English, &Job::default()).unwrap()
}

fn text(pair: &AlignedPair) -> String {
    pair.example().targets.iter().flat_map(|target| [&*target.gap, target.text]).collect()
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn the_targets_of_any_pair_spell_its_document(
        spoken in "(a |b |b- |a-b |one |twenty |dollars |Ab, |猫|-1 |\\PC){1,20}",
        written in "(a |B |b- |b-|a-b |1 |21|\\$|, |\n|A: |Ab\\. |猫|-1 |\\PC){1,20}",
    ) {
        let mut banded = [BandedPair::new(&spoken, &written, "", Grammar::English)];
        prop_assume!(banded[0].word_count > 0 && !banded[0].is_item_number.contains(&true));
        let log_probs = em::estimate(&mut banded, &Job::default()).unwrap();
        let [pair] = banded.map(|pair| pair.into_aligned(&log_probs));
        prop_assert_eq!(text(&pair), written.trim());
        prop_assert_eq!(pair.example().words.len(), pair.example().targets.len());
    }
}

#[test]
fn a_repair_deletes_the_first_try_and_a_number_takes_all_its_words() {
    let (pairs, _) = aligned(&["i took uh i took one hundred um five milligrams"], &["I took 105 mg."]);
    let example = pairs[0].example();
    let names: Vec<_> = example.replacements.iter().map(Replacement::name).collect();
    assert_eq!(names, ["", "", "", "KEEP", "KEEP", "KEEP", "KEEP", "", "KEEP", "mg"]);
    assert_eq!(example.targets[2].kind, TargetKind::Number { form: "999", len: 3 });
}

#[test]
fn headings_and_items_that_nobody_said_are_part_of_a_gap() {
    let (pairs, _) =
        aligned(&["rest at home next drink water"], &["PLAN: <nl> 1. Rest at home. <nl> 2. Drink water."]);
    assert_eq!(text(&pairs[0]), format!("PLAN:\n{FIRST_ITEM}. Rest at home.\n{NEXT_ITEM}. Drink water."));
    assert_eq!(pairs[0].example().words.len(), 6);
}

#[test]
fn empty_and_unrelated_pairs_are_named() {
    let (pairs, skipped) = aligned(
        &["a b", "", "a b", "the cat sat down", ""],
        &["A b.", "A.", "...", "Prices rose again in May.", " "],
    );
    assert_eq!((pairs.len(), skipped.empty, skipped.unrelated), (1, vec![1, 2], vec![3]));
}
