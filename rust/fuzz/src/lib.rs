//! Opens any bytes as another tool's model, and uses the model in every way. An error is fine; a panic, a hang
//! or a huge allocation is a finding. The core's tests run these functions on `seeds/` and `findings/`.

use corpuscle_core::Result;
use corpuscle_core::base::runtime::Job;
use corpuscle_core::base::store::{ModelFile, Stored};
use corpuscle_core::learn::language_model::LanguageModel;
use corpuscle_core::tasks::classify::{FastText, RankRequest};
use corpuscle_core::tasks::lm::{Ngram, ScoringOptions, Storage, next_words, score_each};
use corpuscle_core::tasks::tag::{DecodeOptions, Sequences, Tagger};
use corpuscle_core::text::Lines;

const TEXTS: [&str; 4] =
    ["a b c a b d a", "the café is open 日本語 x", "", "d c b a z <unk> __label__l0 b c"];

/// A binary file of KenLM.
pub fn kenlm(bytes: &[u8]) -> Result<()> {
    let job = Job::default();
    let model = Ngram::read(&ModelFile::from_bytes(bytes, &job)?)?;
    model.contents().file_size();
    next_words(&model, TEXTS[0], 3);
    model.prefetch(&model.begin(), 3);
    let scored =
        score_each(&model, Lines::Listed(&TEXTS), ScoringOptions::default(), |line| _ = line.totals());
    // Only a trie can be converted.
    if model.compile(Storage::Fast, &job).is_ok() {
        model.prepare_draws(&job)?;
    }
    scored
}

/// A `.bin` or `.ftz` file of fastText.
pub fn fasttext(bytes: &[u8]) -> Result<()> {
    let job = Job::default();
    let model = FastText::read(&ModelFile::from_bytes(bytes, &job)?)?;
    model.contents().file_size();
    model.word_vector("café");
    for (count, as_fasttext) in [(1, false), (3, true), (usize::MAX, true)] {
        model.rank_here(&TEXTS, RankRequest { count, threshold: 0.0, as_fasttext })?;
    }
    model.explain(TEXTS[1]).map(drop)
}

/// A model file of CRFsuite.
pub fn crfsuite(bytes: &[u8]) -> Result<()> {
    let tagger = Tagger::read(&ModelFile::from_bytes(bytes, &Job::default())?)?;
    tagger.contents().file_size();
    tagger.top_features(2);
    let mut sequences = Sequences::default();
    sequences.push_words(["w:a", "w:b", "z", "w:a"]);
    tagger.tag_features(&sequences, DecodeOptions { nbest: 3, probabilities: true }).map(drop)
}
