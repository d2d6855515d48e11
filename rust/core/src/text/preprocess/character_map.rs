//! The rewriting rules inside a SentencePiece model, which usually amount to NFKC.
//!
//! They are a trie in the layout of the Darts-clone library, whose values are offsets of replacements.

/// Marks a unit that holds a value, and so matches no byte.
const IS_VALUE: u32 = 1 << 31;
const HAS_VALUE: u32 = 1 << 8;

#[derive(Default)]
pub struct CharacterMap {
    units: Vec<u32>,
    /// Each ends with a zero byte.
    replacements: String,
}

/// What the index of a unit is xored with to give the base of its children.
#[inline(always)]
fn offset(unit: u32) -> usize {
    ((unit >> 10) as usize) << ((unit & 1 << 9) >> 6)
}

impl CharacterMap {
    /// Reads the size of the trie, its units and the replacements. No bytes mean no rules.
    pub fn new(compiled: &[u8]) -> Option<Self> {
        if compiled.is_empty() {
            return Some(Self::default());
        }
        let (size, rest) = compiled.split_first_chunk()?;
        let (trie, replacements) = rest.split_at_checked(u32::from_le_bytes(*size) as usize)?;
        let units = trie.as_chunks().0.iter().map(|&unit| u32::from_le_bytes(unit)).collect();
        Some(Self { units, replacements: std::str::from_utf8(replacements).ok()?.into() })
    }

    /// The base of the root's children.
    #[inline(always)]
    fn root(&self) -> usize {
        self.units.first().map_or(0, |&unit| offset(unit))
    }

    /// The child by `byte` of the node with this `base`: its unit, and its own base.
    #[inline(always)]
    fn child(&self, base: usize, byte: u8) -> Option<(u32, usize)> {
        let index = base ^ usize::from(byte);
        let unit = *self.units.get(index)?;
        (byte != 0 && unit & (IS_VALUE | 0xff) == u32::from(byte)).then(|| (unit, index ^ offset(unit)))
    }

    /// The length of the longest key that `text` starts with, and its replacement.
    #[inline]
    pub fn longest_rule(&self, text: &str) -> Option<(usize, &str)> {
        let mut base = self.root();
        let mut longest = None;
        for (length, byte) in (1..).zip(text.bytes()) {
            let Some((unit, next)) = self.child(base, byte) else { break };
            base = next;
            if unit & HAS_VALUE != 0 {
                longest = Some((length, base));
            }
        }
        let (length, value) = longest.filter(|&(length, _)| text.is_char_boundary(length))?;
        let replacement = self.replacements.get((self.units.get(value)? & !IS_VALUE) as usize..)?;
        Some((length, &replacement[..replacement.bytes().position(|byte| byte == 0)?]))
    }

    /// Whether no rule applies at the ASCII character `byte` if the next is ASCII too.
    pub fn spares_before_ascii(&self, byte: u8) -> bool {
        self.child(self.root(), byte).is_none_or(|(unit, base)| {
            unit & HAS_VALUE == 0 && (0..128).all(|next| self.child(base, next).is_none())
        })
    }

    /// Whether the key of some rule has a space.
    pub fn may_span_spaces(&self) -> bool {
        // The unused units are those without an offset.
        let is_node = |unit: u32| unit & IS_VALUE == 0 && offset(unit) != 0;
        let mut nodes = self.units.iter().enumerate().filter(|&(_, &unit)| is_node(unit));
        nodes.any(|(index, &unit)| self.child(index ^ offset(unit), b' ').is_some())
    }
}
