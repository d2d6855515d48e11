//! Opening and checking a model file.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use safetensors::tensor::{Metadata as Index, TensorInfo};
use serde::de::DeserializeOwned;

use super::foreign::fingerprint;
use super::header::{Bytes, CHECKSUM, ENTRY, FORMAT_VERSION, Metadata, checksum, is_model};
use super::migrate::name_first_tokenizer;
use super::{Array, Element, Mapping, Tool};
use crate::base::runtime::Job;
use crate::{Error, Result};

/// An open model file, Corpuscle's or another tool's. Its errors do not name the file; the caller knows the name.
pub struct ModelFile {
    bytes: Array<u8>,
    data_start: usize,
    index: Arc<Index>,
    metadata: Metadata,
    /// What the names of its arrays start with, if it is part of a larger model.
    prefix: String,
    /// The tool that wrote the file, if Corpuscle did not. Such a file has no arrays and no description.
    tool: Option<Tool>,
}

impl ModelFile {
    /// Maps `path`, and checks its structure but not its checksum.
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(Array::mapped(Mapping::open(path).map_err(|error| Error::file(path, "read", error))?))
    }

    /// As [`Self::open`], on a copy of `bytes`.
    pub fn from_bytes(bytes: &[u8], job: &Job) -> Result<Self> {
        Self::parse(job.copy(bytes)?.into())
    }

    fn parse(bytes: Array<u8>) -> Result<Self> {
        if let Some(tool) = Tool::of(&bytes) {
            let metadata = Metadata {
                checksum: fingerprint(&bytes),
                format_version: FORMAT_VERSION,
                kind: tool.kind().into(),
                description: serde_json::Value::Null,
            };
            let index = Index::new(None, Vec::new()).map_err(Error::damaged)?.into();
            return Ok(Self {
                bytes,
                data_start: 0,
                index,
                metadata,
                prefix: String::new(),
                tool: Some(tool),
            });
        }
        let (true, Some(&length)) = (is_model(&bytes), bytes.first_chunk()) else {
            return Err(Error::Model("not a Corpuscle model".into()));
        };
        let cut = |needed: usize| {
            Error::Model(format!("the model is cut short ({} of {needed} bytes); copy it again", bytes.len()))
        };
        let data_start = (u64::from_le_bytes(length) as usize).saturating_add(8);
        let header = bytes.get(8..data_start).ok_or_else(|| cut(data_start))?;
        let index: Index = serde_json::from_slice(header).map_err(|_| Error::damaged("bad header"))?;
        let entry = index.metadata().as_ref().and_then(|entries| entries.get(ENTRY));
        let mut metadata: Metadata = entry
            .filter(|_| data_start >= CHECKSUM.end)
            .and_then(|entry| serde_json::from_str(entry).ok())
            .ok_or_else(|| Error::damaged("bad metadata"))?;
        if metadata.format_version > FORMAT_VERSION {
            return Err(Error::Model(format!(
                "the model has format {}, newer than this release's {FORMAT_VERSION}; upgrade Corpuscle",
                metadata.format_version
            )));
        }
        name_first_tokenizer(&mut metadata.description);
        match data_start.saturating_add(index.data_len()) {
            size if size > bytes.len() => Err(cut(size)),
            size if size < bytes.len() => Err(Error::damaged("bytes follow its last array")),
            _ => Ok(Self {
                bytes,
                data_start,
                index: index.into(),
                metadata,
                prefix: String::new(),
                tool: None,
            }),
        }
    }

    /// Reads the whole file and compares it with its checksum, which other tools' files lack.
    pub fn verify(&self, job: &Job) -> Result<()> {
        if self.tool.is_some() {
            return Ok(());
        }
        let mut arrays: Vec<_> = self.index.tensors().into_values().map(|info| self.range(info)).collect();
        arrays.sort_by_key(|range| range.start);
        let parts = std::iter::once(CHECKSUM.end..self.data_start).chain(arrays);
        if checksum(parts.map(|range| Bytes::Memory(self.bytes.get(range).unwrap_or_default())), job)?
            == self.checksum()
        {
            Ok(())
        } else {
            Err(Error::damaged("its checksum does not match"))
        }
    }

    /// Which class of model the file holds.
    pub fn kind(&self) -> &str {
        &self.metadata.kind
    }

    /// The checksum that the file states, which identifies the model.
    pub fn checksum(&self) -> &str {
        &self.metadata.checksum
    }

    /// The bytes of a file that `tool` wrote: this one, or one that [`super::Contents::add_foreign`] put in it.
    pub fn foreign(&self, tool: Tool) -> Option<Array<u8>> {
        if self.tool == Some(tool) { Some(self.bytes.clone()) } else { self.array(tool.name()).ok() }
    }

    /// The description that the model was saved with, if it is of this `kind`.
    pub fn description_of<T: DeserializeOwned>(&self, kind: &str) -> Result<T> {
        if self.kind() != kind {
            return Err(Error::Model(format!("the model is of kind {}, not {kind}", self.kind())));
        }
        T::deserialize(&self.metadata.description).map_err(Error::damaged)
    }

    /// The model that [`super::Contents::add_part`] nested under `name`.
    pub fn part(&self, name: &str) -> Result<Self> {
        let description = self.metadata.description[name].clone();
        let kind =
            description["kind"].as_str().ok_or_else(|| Error::damaged(format_args!("no part {name}")))?;
        let checksum = self.checksum().into();
        let format_version = self.metadata.format_version;
        Ok(Self {
            bytes: self.bytes.clone(),
            data_start: self.data_start,
            index: Arc::clone(&self.index),
            metadata: Metadata { checksum, format_version, kind: kind.into(), description },
            prefix: format!("{}{name}.", self.prefix),
            tool: None,
        })
    }

    /// The array `name`, in place.
    pub fn array<T: Element>(&self, name: &str) -> Result<Array<T>> {
        self.index
            .info(&format!("{}{name}", self.prefix))
            .filter(|info| info.dtype == T::DTYPE)
            .and_then(|info| self.bytes.view(self.range(info)))
            .ok_or_else(|| Error::damaged(format_args!("no valid array {name}")))
    }

    fn range(&self, info: &TensorInfo) -> Range<usize> {
        let (start, end) = info.data_offsets;
        self.data_start.saturating_add(start)..self.data_start.saturating_add(end)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Contents;
    use super::*;

    fn sample() -> Vec<u8> {
        let mut contents = Contents::new("sample", &serde_json::json!({"size": 3}));
        contents.add("bytes", b"abc");
        contents.add::<f32>("nothing", &[]);
        contents.add("pairs", &[[1_u64, 2], [3, 4]]);
        let bytes = crate::testing::file_bytes(&contents);
        assert_eq!(bytes.len(), contents.file_size());
        bytes
    }

    fn open(bytes: &[u8]) -> Result<ModelFile> {
        let job = Job::default();
        ModelFile::from_bytes(bytes, &job).and_then(|file| file.verify(&job).map(|()| file))
    }

    #[test]
    fn arrays_come_back_aligned_and_standard_tools_read_them() {
        let file = open(&sample()).unwrap();
        let pairs = file.array::<[u64; 2]>("pairs").unwrap();
        assert_eq!((file.kind(), &*pairs), ("sample", &[[1, 2], [3, 4]][..]));
        assert_eq!(pairs.as_ptr() as usize % 64, 0);
        assert!(file.array::<u32>("pairs").is_err());
        let bytes = sample();
        assert_eq!(
            safetensors::SafeTensors::deserialize(&bytes).unwrap().tensor("bytes").unwrap().data(),
            b"abc"
        );
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let whole = sample();
        for offset in 0..whole.len() {
            let message = open(&whole[..offset]).err().unwrap().to_string();
            assert!(message.contains("cut short") || offset <= 10, "{message}");
            for bit in 0..8 {
                let mut bytes = whole.clone();
                bytes[offset] ^= 1 << bit;
                assert!(open(&bytes).is_err(), "byte {offset}, bit {bit}");
            }
        }
    }

    #[test]
    fn a_newer_format_asks_for_an_upgrade() {
        let mut bytes = sample();
        let version = memchr::memmem::find(&bytes, br#"format_version\":"#).unwrap() + 17;
        bytes[version] = b'9';
        assert!(open(&bytes).err().unwrap().to_string().contains("upgrade"));
    }
}
