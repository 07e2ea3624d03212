//! The Skills extension. Nothing is read ahead of need, and nothing is given out unverified.

use crate::{Client, Error, transport::decode};
use http::HeaderMap;
use mcp_layer_protocol::{
    JsonObject, Resource,
    skills::{self, Skill, SkillResource, SkillResources},
    uri::normalize,
};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

impl Client {
    /// Lists the server's skills, and reads none of their files. Needs the feature `skills`.
    ///
    /// The list is empty if the server does not declare the extension. An invalid entry is left out,
    /// with a warning in the log.
    pub async fn list_skills(&self) -> Result<Vec<Skill>, Error> {
        if self.skill_settings().is_err() {
            return Ok(Vec::new());
        }
        let entries: Vec<Value> = self.list(skills::LIST, "skills").await?;
        let warn = |error: &Error| tracing::warn!(%error, "left out a skill");
        let valid = |entry| checked(entry).inspect_err(warn).ok();
        Ok(entries.into_iter().filter_map(valid).collect())
    }

    /// Gets the current entry of the skill whose `SKILL.md` has this URI. The skill need not be in
    /// the server's list.
    pub async fn get_skill(&self, uri: &str) -> Result<Skill, Error> {
        self.skill_settings()?;
        let mut result: JsonObject = self.request(skills::GET, json!({"uri": uri})).await?;
        let skill = checked(result.remove("skill").unwrap_or_default())?;
        if normalize(&skill.uri) != normalize(uri) {
            return Err(unverified(uri, "the server sent another skill's entry"));
        }
        Ok(skill)
    }

    /// Reads a skill's `SKILL.md`, and checks its size, digest and frontmatter against the entry.
    ///
    /// After [`Error::Unverified`] the skill may just have changed. [`get_skill`](Self::get_skill)
    /// gives the new entry, which the user has to approve again.
    pub async fn read_skill(&self, skill: &Skill) -> Result<String, Error> {
        let bytes = self.read_skill_file(skill, &skill.uri).await?;
        String::from_utf8(bytes).map_err(|_| unverified(&skill.uri, "it is not UTF-8"))
    }

    /// Reads a file of a skill, and checks its size and digest against the entry. `path` is relative
    /// to the skill's directory, or is the file's URI.
    ///
    /// A file that the entry does not list is refused without being read. A skill whose files are
    /// [dynamic](SkillResources::Dynamic) has no sizes or digests to check.
    pub async fn read_skill_file(&self, skill: &Skill, path: &str) -> Result<Vec<u8>, Error> {
        let (uri, listed) = locate(skill, path)?;
        let fail = |reason: &str| unverified(&uri, reason);
        let mut parts = self.read_resource(&uri).await?.contents;
        let bytes = match parts.pop().filter(|_| parts.is_empty()) {
            Some(part) => part.bytes().or(part.text.map(String::into_bytes)),
            None => None,
        };
        let bytes = bytes.ok_or_else(|| fail("the server did not send it as one text or blob"))?;
        if let Some(listed) = listed {
            let read = SkillResource::new(&uri, &bytes);
            if read.size != listed.size {
                return Err(fail("its size is not that of the entry"));
            }
            if read.digest != listed.digest {
                return Err(fail("its digest is not that of the entry"));
            }
        }
        if normalize(&uri) == normalize(&skill.uri) {
            let read = skills::frontmatter(&String::from_utf8_lossy(&bytes));
            let read = read.map_err(|error| fail(&error.to_string()))?;
            if !is_same(&read.into(), &skill.frontmatter.clone().into()) {
                return Err(fail("its frontmatter is not that of the entry"));
            }
        }
        Ok(bytes)
    }

    /// Lists the direct children of a directory, such as [`Skill::directory`].
    pub async fn read_directory(&self, uri: &str) -> Result<Vec<Resource>, Error> {
        if self.skill_settings()?["directoryRead"] != true {
            let fault = "the server does not declare `directoryRead`";
            return Err(Error::InvalidRequest(fault.into()));
        }
        let (params, headers) = (json!({"uri": uri}), HeaderMap::new());
        (self.pages(skills::READ_DIRECTORY, params, "resources", &headers)).await
    }

    fn skill_settings(&self) -> Result<Value, Error> {
        let mut declared = self.server().capabilities.extensions;
        declared.remove(skills::EXTENSION).ok_or_else(|| {
            Error::InvalidRequest(format!("the server does not declare {}", skills::EXTENSION))
        })
    }
}

fn unverified(uri: &str, reason: &str) -> Error {
    Error::Unverified {
        uri: uri.to_owned(),
        reason: reason.to_owned(),
    }
}

/// An entry that keeps the specification's rules for its URIs.
fn checked(entry: Value) -> Result<Skill, Error> {
    let skill: Skill = decode(entry)?;
    let name = skill.directory().and_then(|it| it.rsplit('/').next());
    if name.is_none() || name != skill.name() || skill.description().is_none() {
        let fault = "it needs a description, and a URI that ends in its name and `/SKILL.md`";
        return Err(unverified(&skill.uri, fault));
    }
    locate(&skill, &skill.uri)?;
    Ok(skill)
}

/// The URI of a skill's file, and what the entry lists of it.
fn locate<'a>(skill: &'a Skill, path: &str) -> Result<(String, Option<&'a SkillResource>), Error> {
    let directory = normalize(&format!("{}/", skill.directory().unwrap_or_default()));
    let is_inside = |uri: &str| normalize(uri).starts_with(&directory);
    let uri = match path.contains("://") || is_inside(path) {
        true => normalize(path),
        false => normalize(&format!("{directory}{path}")),
    };
    // The normal form drops a `..` that has nothing left to remove.
    if !is_inside(&uri) || path.split('/').any(|segment| segment == "..") {
        return Err(unverified(&uri, "it is outside the skill's directory"));
    }
    let SkillResources::Listed(files) = &skill.resources else {
        return Ok((uri, None));
    };
    // A file's name may hold a `#` or a `%`, which only its URI escapes.
    let has_path = |file: &&SkillResource| {
        let uri = normalize(&file.uri);
        (uri.strip_prefix(&directory)).is_some_and(|it| percent_decode_str(it).eq(path.bytes()))
    };
    (files.iter().find(has_path))
        .or_else(|| files.iter().find(|file| normalize(&file.uri) == uri))
        .map(|file| (file.uri.clone(), Some(file)))
        .ok_or_else(|| unverified(&uri, "the skill's entry does not list it"))
}

/// A server in JavaScript sends `1` for the YAML `1.0`.
fn is_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(one), Value::Number(other)) => one.as_f64() == other.as_f64(),
        (Value::Array(one), Value::Array(other)) => {
            one.len() == other.len() && one.iter().zip(other).all(|(a, b)| is_same(a, b))
        }
        (Value::Object(one), Value::Object(other)) => {
            one.len() == other.len()
                && (one.iter()).all(|(key, a)| other.get(key).is_some_and(|b| is_same(a, b)))
        }
        _ => one == other,
    }
}
