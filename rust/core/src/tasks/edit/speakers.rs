//! What an editor knows of each speaker. It is kept as JSON, and read when that speaker first speaks.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::joint::{Usage, Voice};
use super::rules::List;
use crate::base::ragged::{Ragged, Rows};
use crate::base::store::{Contents, ModelFile};
use crate::{Error, Result};

/// What was learned from a speaker's documents.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Profile {
    /// The usual forms of the words that the dictionary lacks.
    pub forms: BTreeMap<String, String>,
    /// For the joint model.
    pub usage: Usage,
    /// For the rules.
    pub rules: [List; 2],
}

/// A profile that is ready for use. The default is an unknown speaker.
#[derive(Default)]
pub struct Speaker {
    pub profile: Profile,
    pub voice: Voice,
}

/// The profiles, by name.
pub struct Speakers {
    names: Rows<u8>,
    profiles: Rows<u8>,
    ready: Vec<OnceLock<Speaker>>,
}

pub fn from_json<T: for<'a> Deserialize<'a>>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(Error::damaged)
}

pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).unwrap_or_default()
}

impl Speakers {
    fn new(names: Rows<u8>, profiles: Rows<u8>) -> Self {
        Self { ready: (0..names.size()).map(|_| OnceLock::new()).collect(), names, profiles }
    }

    pub fn none() -> Result<Self> {
        Ok(Self::new(Rows::new(Ragged::default())?, Rows::new(Ragged::default())?))
    }

    /// In order.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.names.size()).map(|place| std::str::from_utf8(self.names.get(place)).unwrap_or_default())
    }

    pub fn place(&self, name: &str) -> Option<usize> {
        let (mut low, mut high) = (0, self.names.size());
        while low < high {
            let middle = low.midpoint(high);
            match self.names.get(middle).cmp(name.as_bytes()) {
                std::cmp::Ordering::Equal => return Some(middle),
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        None
    }

    /// An empty one for a new name.
    pub fn profile(&self, name: &str) -> Result<Profile> {
        self.place(name).map_or(Ok(Profile::default()), |place| from_json(self.profiles.get(place)))
    }

    /// The speaker of this name, if there is one.
    pub fn get(&self, name: &str, voice: impl FnOnce(&Usage) -> Voice) -> Result<Option<&Speaker>> {
        let Some(place) = self.place(name) else { return Ok(None) };
        if self.ready[place].get().is_none() {
            let mut profile: Profile = from_json(self.profiles.get(place))?;
            _ = self.ready[place].set(Speaker { voice: voice(&std::mem::take(&mut profile.usage)), profile });
        }
        Ok(self.ready[place].get())
    }

    /// These speakers, with some `changed` profiles in JSON, which may be new.
    pub fn with(&self, changed: &[(&str, Vec<u8>)]) -> Result<Self> {
        let earlier = self.names().enumerate().map(|(place, name)| (name, self.profiles.get(place)));
        let all: BTreeMap<&str, &[u8]> = earlier.chain(changed.iter().map(|own| (own.0, &*own.1))).collect();
        let (mut names, mut profiles) = (Ragged::default(), Ragged::default());
        for (name, profile) in all {
            names.push(name.bytes());
            profiles.push(profile.iter().copied());
        }
        Ok(Self::new(Rows::new(names)?, Rows::new(profiles)?))
    }

    pub fn write<'a>(&'a self, contents: &mut Contents<'a>) {
        self.names.write("speakers", contents);
        self.profiles.write("profiles", contents);
    }

    pub fn read(file: &ModelFile) -> Result<Self> {
        Ok(Self::new(Rows::read("speakers", file)?, Rows::read("profiles", file)?))
    }
}
