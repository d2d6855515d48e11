//! Writes a model file that CRFsuite opens, with the indexes that it needs.

use super::model::{BYTE_ORDER_MARK, File, VERSION, WEIGHT_BYTES, Weight};
use crate::formats::binary::bytes_at;
use crate::{Error, Result};

const HEADER_BYTES: usize = 48;
/// A chunk of names has so many hash tables, and the lowest byte of a hash chooses among them.
const TABLES: usize = 256;

impl File<'_> {
    /// The bytes of the file. Both lists of weights must be sorted by their source.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let (states, transitions) = (&self.state_weights, &self.transition_weights);
        let (labels, attributes) = (self.labels.len(), self.attributes.len());
        let weights = states.len() + transitions.len();
        let mut out = vec![0; HEADER_BYTES];
        out.extend(b"FEAT");
        push(&mut out, [12 + weights * WEIGHT_BYTES, weights]);
        for (kind, list) in [states, transitions].into_iter().enumerate() {
            for weight in list {
                push(&mut out, [kind, weight.source as usize, weight.label as usize]);
                out.extend(f64::from(weight.value).to_le_bytes());
            }
        }
        let chunks = [
            HEADER_BYTES,
            push_names(&mut out, &self.labels),
            push_names(&mut out, &self.attributes),
            // CRFsuite has room here for the start and the end of a sequence.
            push_index(&mut out, *b"LFRF", labels + 2, transitions, states.len()),
            push_index(&mut out, *b"AFRF", attributes, states, 0),
        ];
        if u32::try_from(out.len()).is_err() {
            return Err(Error::Model(
                "the model is too large for CRFsuite's format, which ends at 4 GB".into(),
            ));
        }
        let mut header = b"lCRF".to_vec();
        push(&mut header, [out.len()]);
        header.extend(b"FOMC");
        push(&mut header, [VERSION as usize, weights, labels, attributes].into_iter().chain(chunks));
        out[..HEADER_BYTES].copy_from_slice(&header);
        Ok(out)
    }
}

/// Appends each number as four bytes.
fn push(out: &mut Vec<u8>, numbers: impl IntoIterator<Item = usize>) {
    numbers.into_iter().for_each(|number| out.extend((number as u32).to_le_bytes()));
}

/// Appends a chunk that lists the weights of each of the `sources`, and gives its offset. The weights are
/// numbered from `first_id`.
fn push_index(
    out: &mut Vec<u8>,
    name: [u8; 4],
    sources: usize,
    weights: &[Weight],
    first_id: usize,
) -> usize {
    let start = out.len().next_multiple_of(4);
    out.resize(start, 0);
    out.extend(name);
    push(out, [12 + 8 * sources + 4 * weights.len(), sources]);
    let first_list = out.len() + 4 * sources;
    let mut lists = Vec::new();
    let mut done = 0;
    for source in 0..sources {
        let count = weights[done..].iter().take_while(|weight| weight.source as usize == source).count();
        push(out, [first_list + lists.len()]);
        push(&mut lists, [count].into_iter().chain((done..done + count).map(|index| first_id + index)));
        done += count;
    }
    out.extend(lists);
    start
}

/// A place in a hash table of names. An empty one has no `record`.
#[derive(Clone, Copy, Default)]
struct Bucket {
    hash: usize,
    /// The offset of the name's record in the chunk.
    record: usize,
}

/// Appends a constant quark database, and gives its offset.
fn push_names(out: &mut Vec<u8>, names: &[&[u8]]) -> usize {
    let (start, header_bytes) = (out.len(), 24 + 8 * TABLES);
    out.resize(start + header_bytes, 0);
    let mut records = Vec::new();
    let mut by_table = vec![Vec::new(); TABLES];
    for (id, name) in names.iter().enumerate() {
        let record = out.len() - start;
        push(out, [id, name.len() + 1]);
        out.extend(*name);
        out.push(0);
        let hash = lookup3(&out[start + record + 8..]) as usize;
        by_table[hash % TABLES].push(Bucket { hash, record });
        records.push(record);
    }
    let mut table_places = Vec::new();
    for entries in by_table {
        let size = 2 * entries.len();
        let mut table = vec![Bucket::default(); size];
        for entry in entries {
            let mut place = entry.hash / TABLES % size;
            while table[place].record != 0 {
                place = (place + 1) % size;
            }
            table[place] = entry;
        }
        table_places.extend([if size == 0 { 0 } else { out.len() - start }, size]);
        push(out, table.iter().flat_map(|bucket| [bucket.hash, bucket.record]));
    }
    let records_offset = out.len() - start;
    push(out, records);
    let mut header = b"CQDB".to_vec();
    push(&mut header, [out.len() - start, 0, BYTE_ORDER_MARK as usize, names.len(), records_offset]);
    push(&mut header, table_places);
    out[start..][..header_bytes].copy_from_slice(&header);
    start
}

/// Jenkins's (2006) hash of a `key` that is not empty, with the seed 0.
fn lookup3(key: &[u8]) -> u32 {
    let mut state = [0xdead_beef_u32.wrapping_add(key.len() as u32); 3];
    for (number, block) in key.chunks(12).enumerate() {
        let rotations: &[u32] = if number == 0 { &[] } else { &[4, 6, 8, 16, 19, 4] };
        for (step, &rotation) in rotations.iter().enumerate() {
            let [this, next, previous] = [step % 3, (step + 1) % 3, (step + 2) % 3];
            state[this] = state[this].wrapping_sub(state[previous]) ^ state[previous].rotate_left(rotation);
            state[previous] = state[previous].wrapping_add(state[next]);
        }
        let mut padded = [0; 12];
        padded[..block.len()].copy_from_slice(block);
        for (index, word) in state.iter_mut().enumerate() {
            *word = word.wrapping_add(u32::from_le_bytes(bytes_at(&padded, 4 * index)));
        }
    }
    for (step, rotation) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
        let (this, previous) = ((step + 2) % 3, state[(step + 1) % 3]);
        state[this] = (state[this] ^ previous).wrapping_sub(previous.rotate_left(rotation));
    }
    state[2]
}
