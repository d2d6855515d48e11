//! Other tools' model files, which are told by their first bytes and used as they are.

use xxhash_rust::xxh3::Xxh3;

/// A [`fingerprint`] reads at most this many blocks of this size.
const SAMPLED_BLOCKS: usize = 256;
const BLOCK_BYTES: usize = 4096;

/// A tool whose model files open wherever Corpuscle's do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tool {
    /// A binary language model, from `build_binary`.
    KenLm,
    /// A `.bin` or `.ftz` file.
    FastText,
    /// A model of `crfsuite learn` or python-crfsuite.
    CrfSuite,
}

impl Tool {
    /// The number that a fastText file starts with.
    pub const FASTTEXT_MAGIC: u32 = 793_712_314;

    /// The tool that wrote a file which starts with `head`, in either byte order.
    pub fn of(head: &[u8]) -> Option<Self> {
        let magics: [(&[u8], Self); 4] = [
            (b"mmap lm http://kheafield.com/code", Self::KenLm),
            (&Self::FASTTEXT_MAGIC.to_le_bytes(), Self::FastText),
            (&Self::FASTTEXT_MAGIC.to_be_bytes(), Self::FastText),
            (b"lCRF", Self::CrfSuite),
        ];
        magics.into_iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, tool)| tool)
    }

    /// The name, as the tool spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::KenLm => "KenLM",
            Self::FastText => "fastText",
            Self::CrfSuite => "CRFsuite",
        }
    }

    /// The `kind` of model that its files open as.
    pub(super) fn kind(self) -> &'static str {
        match self {
            Self::KenLm => "ngram",
            Self::FastText => "fasttext",
            Self::CrfSuite => "crf",
        }
    }
}

/// Stands in for the checksum that these files lack. It is a hash of the length and of blocks at even
/// distances, so that a file of any size opens at once.
pub(super) fn fingerprint(bytes: &[u8]) -> String {
    let mut hasher = Xxh3::with_seed(bytes.len() as u64);
    let distance = bytes.len().div_ceil(SAMPLED_BLOCKS).max(BLOCK_BYTES);
    bytes.chunks(distance).for_each(|stretch| hasher.update(&stretch[..stretch.len().min(BLOCK_BYTES)]));
    format!("{:016x}", hasher.digest())
}
