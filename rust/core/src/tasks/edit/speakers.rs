//! The speakers' profiles, which adapt the background model to one speaker (Bisani et al. 2008): counts to
//! mix into a joint model, or rules to follow the general ones.
//!
//! Each profile is stored as JSON, and parsed when its speaker is first needed.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::PerPass;
use super::joint::{SpeakerCounts, SpeakerModel};
use super::json::from_json;
use super::rules::RuleList;
use crate::Result;
use crate::base::ragged::{Ragged, Rows};
use crate::base::store::{Contents, ModelFile};

/// What was learned from a speaker's documents.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Profile {
    /// The usual forms of the words that the dictionary lacks.
    #[serde(rename = "forms")]
    pub usual_forms: BTreeMap<String, String>,
    /// The counts that adapt a joint model. They are empty in an editor of rules.
    #[serde(rename = "usage")]
    pub counts: SpeakerCounts,
    /// The rules that follow the general ones. They are empty in a joint editor.
    pub rules: PerPass<RuleList>,
}

/// A profile that is ready for use. The default is an unknown speaker.
#[derive(Default)]
pub struct Speaker {
    /// The profile without its counts, which have gone into `model`.
    pub profile: Profile,
    pub model: SpeakerModel,
}

/// All profiles, sorted by name.
pub struct Speakers {
    names: Rows<u8>,
    /// The JSON of each name's [`Profile`].
    profiles: Rows<u8>,
    loaded: Vec<OnceLock<Speaker>>,
}

impl Speakers {
    fn new(names: Rows<u8>, profiles: Rows<u8>) -> Self {
        Self { loaded: (0..names.size()).map(|_| OnceLock::new()).collect(), names, profiles }
    }

    pub fn empty() -> Result<Self> {
        Ok(Self::new(Rows::new(Ragged::default())?, Rows::new(Ragged::default())?))
    }

    /// The names, sorted.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.names.size()).map(|index| std::str::from_utf8(self.names.get(index)).unwrap_or_default())
    }

    pub fn index_of(&self, name: &str) -> Option<usize> {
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

    /// Parses the profile of a speaker. A new name gets an empty profile.
    pub fn profile(&self, name: &str) -> Result<Profile> {
        self.index_of(name).map_or(Ok(Profile::default()), |index| from_json(self.profiles.get(index)))
    }

    /// The speaker of this name, if there is one. `build_model` runs only when the speaker is first needed.
    pub fn load(
        &self,
        name: &str,
        build_model: impl FnOnce(&SpeakerCounts) -> SpeakerModel,
    ) -> Result<Option<&Speaker>> {
        let Some(index) = self.index_of(name) else { return Ok(None) };
        if self.loaded[index].get().is_none() {
            let mut profile: Profile = from_json(self.profiles.get(index))?;
            let model = build_model(&std::mem::take(&mut profile.counts));
            _ = self.loaded[index].set(Speaker { profile, model });
        }
        Ok(self.loaded[index].get())
    }

    /// A copy in which the `changed` profiles, each a name and its JSON, are replaced or added.
    pub fn with_profiles(&self, changed: &[(&str, Vec<u8>)]) -> Result<Self> {
        let earlier = self.names().enumerate().map(|(index, name)| (name, self.profiles.get(index)));
        let all: BTreeMap<&str, &[u8]> =
            earlier.chain(changed.iter().map(|(name, json)| (*name, &**json))).collect();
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
