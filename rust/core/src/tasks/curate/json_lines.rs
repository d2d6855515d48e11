//! Writes judged records as JSON Lines. New fields go before the last brace, and every other byte stays.

use super::{Curator, Fate, Verdicts};
use crate::text::Block;

/// The field that names the first condition which a rejected record failed.
const REJECTED_BY: &str = "rejected_by";

/// The lines of a block, with their new fields.
#[derive(Default)]
pub struct CuratedLines {
    /// Those that pass.
    pub kept: Vec<u8>,
    /// Those that do not, if they were asked for.
    pub rejected: Vec<u8>,
}

fn json(value: impl Into<serde_json::Value>) -> String {
    value.into().to_string()
}

impl Curator {
    /// The records of `block` that stand on these `lines`, which the `verdicts` are about.
    pub fn write_lines(
        &self,
        block: &Block,
        lines: &[usize],
        verdicts: &Verdicts,
        with_rejected: bool,
    ) -> CuratedLines {
        let fields: Vec<_> =
            self.wanted_fields().map(|field| (field, format!("{}: ", json(&*field.name)))).collect();
        let reasons: Vec<String> = self
            .plan
            .conditions
            .iter()
            .map(|condition| format!("\"{REJECTED_BY}\": {}", json(&*condition.text)))
            .collect();
        let mut curated = CuratedLines::default();
        curated.kept.reserve(block.text.len() + 40 * fields.len() * lines.len());
        let mut numbered = (block.first_line..).zip(block.lines());
        for (row, (&number, &fate)) in lines.iter().zip(&verdicts.fates).enumerate() {
            let Some((_, line)) = numbered.find(|&(other, _)| other == number) else { break };
            let (out, reason) = match fate {
                Fate::Kept => (&mut curated.kept, None),
                Fate::Rejected(condition) if with_rejected => {
                    (&mut curated.rejected, Some(&reasons[condition]))
                }
                _ => continue,
            };
            let line = line.trim_end();
            let open = line.strip_suffix('}').unwrap_or(line);
            out.extend_from_slice(open.as_bytes());
            let mut separator = if open.trim_end().ends_with('{') { "" } else { ", " };
            let mut start_field = |out: &mut Vec<u8>, text: &str| {
                out.extend_from_slice(std::mem::replace(&mut separator, ", ").as_bytes());
                out.extend_from_slice(text.as_bytes());
            };
            for (field, key) in &fields {
                start_field(out, key);
                let score = verdicts.scores[field.model][row];
                // A number that is NaN is written as null.
                let _ = if field.is_label {
                    let labels = &self.plan.requests[field.model].labels;
                    serde_json::to_writer(
                        &mut *out,
                        &score.label.and_then(|label| labels.get(label as usize)),
                    )
                } else {
                    serde_json::to_writer(&mut *out, &score.value)
                };
            }
            if let Some(reason) = reason {
                start_field(out, reason);
            }
            out.extend_from_slice(b"}\n");
        }
        curated
    }
}
