//! Helpers for the parts of an editor that its model file holds as JSON: the style, rules and profiles.

use std::ops::Deref;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::store::{Array, Contents, ModelFile};
use crate::{Error, Result};

pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(Error::damaged)
}

pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).unwrap_or_default()
}

/// A value together with its JSON, which is kept because [`Contents`] only borrows its arrays.
#[derive(Clone)]
pub struct WithJson<T> {
    value: T,
    json: Array<u8>,
}

impl<T: Serialize + DeserializeOwned> WithJson<T> {
    pub fn new(value: T) -> Self {
        Self { json: to_json(&value).into(), value }
    }

    pub fn read(name: &str, file: &ModelFile) -> Result<Self> {
        let json: Array<u8> = file.array(name)?;
        Ok(Self { value: from_json(&json)?, json })
    }

    pub fn write<'a>(&'a self, name: &str, contents: &mut Contents<'a>) {
        contents.add(name, &self.json);
    }
}

impl<T> Deref for WithJson<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// Serialises a struct as a JSON array of its fields, without their names.
///
/// List the fields in the order of their declaration: a derived `Deserialize` reads an array in that order.
macro_rules! serialize_as_array {
    ($name:ident $(<$parameter:ident>)? { $($field:ident),+ }) => {
        impl$(<$parameter: serde::Serialize>)? serde::Serialize for $name$(<$parameter>)? {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serde::Serialize::serialize(&($(&self.$field,)+), serializer)
            }
        }
    };
}

pub(super) use serialize_as_array;
