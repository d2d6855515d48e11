//! Writing a model file.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use safetensors::Dtype;
use serde::Serialize;
use serde_json::json;

use super::header::{ALIGNMENT, Bytes, CHECKSUM, ENTRY, FORMAT_VERSION, Metadata, checksum};
use super::migrate::omit_first_tokenizer;
use super::{Element, Mapping, OutputFile, Readers, Tool};
use crate::Result;
use crate::base::runtime::{Job, Spillable};

/// A model that has a file.
pub trait Stored: Send + Sync {
    /// What the model's file holds.
    fn contents(&self) -> Contents<'_>;

    /// How many learned numbers the model holds, which every description states.
    fn parameters(&self) -> u64 {
        self.contents().description["parameters"].as_u64().unwrap_or(0)
    }
}

/// One array of a model file.
struct NamedArray<'a> {
    name: String,
    dtype: Dtype,
    bytes: Bytes<'a>,
}

/// Everything that a model file will hold, borrowed from the model.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::base::store::{Contents, ModelFile};
///
/// let job = Job::default();
/// let mut contents = Contents::new("example", &serde_json::json!({"parameters": 2}));
/// contents.add("weights", &[0.5_f32, 2.0]);
/// let file = ModelFile::from_bytes(&contents.to_bytes(&job)?, &job)?;
/// file.verify(&job)?;
/// assert_eq!(*file.array::<f32>("weights")?, [0.5, 2.0]);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub struct Contents<'a> {
    kind: &'static str,
    description: serde_json::Value,
    arrays: Vec<NamedArray<'a>>,
}

impl<'a> Contents<'a> {
    /// No arrays yet. `description` is a struct of the model's options and sizes.
    pub fn new(kind: &'static str, description: &impl Serialize) -> Self {
        Self { kind, description: json!(description), arrays: Vec::new() }
    }

    /// The same container for arrays that only travel between processes.
    pub fn message() -> Self {
        Self::new("message", &json!({}))
    }

    /// Appends an array. The container allows no gaps, so padding is an array too.
    pub fn add<T: Element>(&mut self, name: &str, items: &'a [T]) {
        self.add_bytes(name, T::DTYPE, Bytes::Memory(bytemuck::cast_slice(items)));
    }

    /// The same for an array that may be on disk.
    pub fn add_spillable<T: Element>(&mut self, name: &str, array: &'a Spillable<T>) {
        match array {
            Spillable::Memory(items) => self.add(name, items),
            Spillable::Disk { file, len } => {
                self.add_bytes(name, T::DTYPE, Bytes::Disk { file, start: 0, len: len * size_of::<T>() });
            }
        }
    }

    fn add_bytes(&mut self, name: &str, dtype: Dtype, bytes: Bytes<'a>) {
        self.arrays.push(NamedArray { name: name.to_owned(), dtype, bytes });
        let padding = bytes.len().next_multiple_of(ALIGNMENT) - bytes.len();
        if padding > 0 {
            self.arrays.push(NamedArray {
                name: format!("{name}.padding"),
                dtype: Dtype::U8,
                bytes: Bytes::Memory(&[0; ALIGNMENT][..padding]),
            });
        }
    }

    /// Appends the whole of a file that another tool wrote.
    pub fn add_foreign(&mut self, tool: Tool, bytes: &'a [u8]) {
        self.add(tool.name(), bytes);
    }

    /// Adds an entry to the description.
    pub fn describe(&mut self, name: &str, value: &impl Serialize) {
        self.description[name] = json!(value);
    }

    /// Nests a whole model. Its arrays' names start with `name`, and its description goes under that.
    pub fn add_part(&mut self, name: &str, mut part: Self) {
        part.description["kind"] = part.kind.into();
        self.description[name] = part.description;
        let renamed = |array: NamedArray<'a>| NamedArray { name: format!("{name}.{}", array.name), ..array };
        self.arrays.extend(part.arrays.into_iter().map(renamed));
    }

    /// Which class of model the file holds.
    pub fn kind(&self) -> &'static str {
        self.kind
    }

    /// The model's options and sizes.
    pub fn description(&self) -> &serde_json::Value {
        &self.description
    }

    /// The size of the file.
    pub fn file_size(&self) -> usize {
        self.header().len() + self.parts().map(Bytes::len).sum::<usize>()
    }

    /// The mapped files that the model reads from. A model that was made from others may have several.
    pub fn mappings(&self) -> Vec<Arc<Mapping>> {
        let in_memory = |part| if let Bytes::Memory(bytes) = part { Some(bytes) } else { None };
        Mapping::holding(&self.parts().filter_map(in_memory).collect::<Vec<_>>())
    }

    /// Replaces `path` with the model file, or leaves it as it was.
    pub fn save(&self, path: &Path, readers: Readers, job: &Job) -> Result<()> {
        let mut file = OutputFile::create(path)?;
        self.write(job, |bytes| file.write(bytes))?;
        file.commit(readers, job)
    }

    /// The bytes of the file.
    pub fn to_bytes(&self, job: &Job) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.file_size());
        self.write(job, |piece| {
            bytes.extend_from_slice(piece);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Passes the bytes of the file to `sink`, in order.
    pub fn write(&self, job: &Job, mut sink: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        job.begin("saving", self.file_size());
        sink(&self.first_piece(job)?)?;
        for piece in self.parts().flat_map(Bytes::pieces) {
            piece.lend(job, &mut sink)?;
            job.advance(piece.len())?;
        }
        self.mappings().iter().try_for_each(|mapping| mapping.check())
    }

    /// The file in pieces of some megabytes, for a caller that writes them itself. After the last they are empty.
    pub fn piece(&self, index: usize, job: &Job) -> Result<Vec<u8>> {
        let Some(index) = index.checked_sub(1) else { return self.first_piece(job) };
        let piece = self.parts().flat_map(Bytes::pieces).nth(index);
        piece.map_or(Ok(Vec::new()), |piece| piece.lend(job, |bytes| Ok(bytes.to_vec())))
    }

    fn first_piece(&self, job: &Job) -> Result<Vec<u8>> {
        let mut header = self.header();
        header[CHECKSUM].copy_from_slice(self.checksum(job)?.as_bytes());
        Ok(header)
    }

    /// The checksum that the file has.
    pub fn checksum(&self, job: &Job) -> Result<String> {
        checksum([Bytes::Memory(&self.header()[CHECKSUM.end..])].into_iter().chain(self.parts()), job)
    }

    fn parts(&self) -> impl Iterator<Item = Bytes<'_>> {
        self.arrays.iter().map(|array| array.bytes)
    }

    /// The header with a blank checksum. The `safetensors` crate would reorder the arrays, and
    /// cannot align them.
    fn header(&self) -> Vec<u8> {
        let metadata = Metadata {
            checksum: "0".repeat(CHECKSUM.len()),
            format_version: FORMAT_VERSION,
            kind: self.kind.to_owned(),
            description: omit_first_tokenizer(self.description.clone()),
        };
        let entry = serde_json::to_string(&metadata).expect("a description is a JSON object");
        let mut text = format!(r#"{{"__metadata__":{}"#, json!({ ENTRY: entry }));
        let mut start = 0;
        for NamedArray { name, dtype, bytes } in &self.arrays {
            let numbers = bytes.len() * 8 / dtype.bitsize();
            let end = start + bytes.len();
            let array = json!({"data_offsets": [start, end], "dtype": dtype, "shape": [numbers]});
            let _ = write!(text, ",{}:{array}", json!(name));
            start = end;
        }
        text.push('}');
        let size = (8 + text.len()).next_multiple_of(ALIGNMENT);
        let mut header = [&(size as u64 - 8).to_le_bytes(), text.as_bytes()].concat();
        header.resize(size, b' ');
        header
    }
}
