use super::RegistrationError;
use crate::protocol::TASKS_EXTENSION;
use serde_json::Value;
use std::collections::BTreeMap;

/// The capabilities that clients are told of. They stay when the last entry is removed.
#[derive(Clone, Default)]
pub(super) struct Declared {
    pub(super) tools: bool,
    pub(super) prompts: bool,
    pub(super) resources: bool,
    pub(super) completions: bool,
    pub(super) extensions: BTreeMap<String, Value>,
    pub(super) experimental: BTreeMap<String, Value>,
}

impl Declared {
    pub(super) fn add(&mut self, other: Self) -> Result<(), RegistrationError> {
        self.tools |= other.tools;
        self.prompts |= other.prompts;
        self.resources |= other.resources;
        self.completions |= other.completions;
        for (id, settings) in other.extensions {
            self.add_extension(id, settings)?;
        }
        for (name, settings) in other.experimental {
            self.add_experimental(name, settings)?;
        }
        Ok(())
    }

    pub(super) fn add_extension(
        &mut self,
        id: String,
        settings: Value,
    ) -> Result<(), RegistrationError> {
        if !is_extension_id(&id) {
            let rule = "an extension's identifier is a reversed domain, a `/` and a name, as in `com.example/shout`";
            return Err(RegistrationError::invalid(&id, rule));
        }
        if id == TASKS_EXTENSION {
            let rule = "the layer declares it by itself";
            return Err(RegistrationError::invalid(&id, rule));
        }
        declare(&mut self.extensions, id, settings)
    }

    pub(super) fn add_experimental(
        &mut self,
        name: String,
        settings: Value,
    ) -> Result<(), RegistrationError> {
        declare(&mut self.experimental, name, settings)
    }
}

/// Several parts of a server may need one capability, so equal declarations are one.
fn declare(
    declared: &mut BTreeMap<String, Value>,
    name: String,
    settings: Value,
) -> Result<(), RegistrationError> {
    let invalid = |fault: String| Err(RegistrationError::invalid(&name, fault));
    if !settings.is_object() {
        return invalid("its settings must be a JSON object, such as `json!({})`".into());
    }
    if let Some(other) = declared.get(&name).filter(|other| **other != settings) {
        return invalid(format!("it is already declared with the settings {other}"));
    }
    declared.insert(name, settings);
    Ok(())
}

/// The specification's rule for a key of `_meta` that has a prefix.
fn is_extension_id(id: &str) -> bool {
    let is_word = |word: &str, inside: &str| {
        word.trim_matches(|c| inside.contains(c)) == word
            && (word.chars()).all(|c| c.is_ascii_alphanumeric() || inside.contains(c))
    };
    let is_label =
        |label: &str| label.starts_with(|c: char| c.is_ascii_alphabetic()) && is_word(label, "-");
    id.split_once('/')
        .is_some_and(|(prefix, name)| prefix.split('.').all(is_label) && is_word(name, "-_."))
}
