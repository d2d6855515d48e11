//! Word alignments in the Pharaoh format: a line for each sentence pair, with links such as `0-0 1-2`.
//!
//! A link is a source position and a target position, both counted from 0. Reference alignments write a link
//! that is possible but not sure as `1?2` or `1p2`.

use std::io::Write;

use crate::Result;
use crate::base::ragged::Ragged;
use crate::text::{Block, split_spaces};

/// The most characters of a malformed link that a message quotes.
const MAX_QUOTED: usize = 40;

/// A link between a source word and a target word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The source position and the target position.
    pub positions: [u32; 2],
    /// Whether the link is sure, and not only possible.
    pub is_sure: bool,
}

/// Appends a list of links for each line of `block`.
///
/// ```
/// use corpuscle_core::base::ragged::Ragged;
/// use corpuscle_core::formats::pharaoh::{Link, read_links};
/// use corpuscle_core::text::Block;
///
/// let mut links = Ragged::default();
/// read_links(&Block::new("0-0 1?2\n"), &mut links)?;
/// assert_eq!(links[0][1], Link { positions: [1, 2], is_sure: false });
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub fn read_links(block: &Block, links: &mut Ragged<Link>) -> Result<()> {
    for line in block.lines() {
        for field in split_spaces(line) {
            let Some(link) = parse_link(field) else {
                let quoted: String = field.chars().take(MAX_QUOTED).collect();
                return Err(
                    block.error_at(field, format_args!("{quoted:?} is not a link such as 0-1 or 0?1"))
                );
            };
            links.items.push(link);
        }
        links.close();
    }
    Ok(())
}

fn parse_link(field: &str) -> Option<Link> {
    let (source, target) = field.split_once(['-', '?', 'p'])?;
    Some(Link { positions: [source.parse().ok()?, target.parse().ok()?], is_sure: field.contains('-') })
}

/// Appends a line of sure links, each given by its source and target positions. A link that comes with a
/// probability is written as `0-1:0.750`.
#[inline]
pub fn write_links(links: impl Iterator<Item = ([u32; 2], Option<f32>)>, out: &mut Vec<u8>) {
    for (index, ([source, target], probability)) in links.enumerate() {
        out.extend((index > 0).then_some(b' '));
        write_position(source, out);
        out.push(b'-');
        write_position(target, out);
        if let Some(probability) = probability {
            let _ = write!(out, ":{probability:.3}");
        }
    }
    out.push(b'\n');
}

/// Appends decimal digits, without the overhead of `write!`.
fn write_position(position: u32, out: &mut Vec<u8>) {
    if position > 9 {
        write_position(position / 10, out);
    }
    out.push(b'0' + (position % 10) as u8);
}
