//! The client's info and capabilities, which every stateless request repeats.

use super::envelope::field;
use crate::{ProtocolError, call::Profile, protocol::meta, util::json};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use std::{cell::RefCell, collections::VecDeque, sync::Arc};

/// Most requests come from a few kinds of host, so each thread remembers what it last parsed.
const REMEMBERED: usize = 8;
const LONGEST_REMEMBERED: usize = 1024;

struct Parsed {
    capabilities: Box<[u8]>,
    info: Option<Box<[u8]>>,
    profile: Arc<Profile>,
}

thread_local! {
    static RECENT: RefCell<VecDeque<Parsed>> = const { RefCell::new(VecDeque::new()) };
}

/// The profile, and what keeping it costs.
pub(super) fn read(
    capabilities: &Bytes,
    info: Option<&Bytes>,
    limit: usize,
) -> Result<(Arc<Profile>, usize), ProtocolError> {
    let parts = || info.into_iter().chain([capabilities]);
    if parts().any(|part| json::is_too_dense(part)) {
        return Err(Profile::too_long(limit));
    }
    let length: usize = parts().map(Bytes::len).sum();
    if length > limit {
        let mut profile = parse(capabilities, info)?;
        let bytes = Profile::parsed_bytes(&profile.shrink_to(limit)?);
        return Ok((profile.into(), bytes));
    }
    let profile = if length > LONGEST_REMEMBERED {
        parse(capabilities, info)?.into()
    } else {
        RECENT.with_borrow_mut(|recent| recall_or_parse(recent, capabilities, info))?
    };
    Ok((
        profile,
        parts().map(|part| Profile::parsed_bytes(part)).sum(),
    ))
}

fn recall_or_parse(
    recent: &mut VecDeque<Parsed>,
    capabilities: &Bytes,
    info: Option<&Bytes>,
) -> Result<Arc<Profile>, ProtocolError> {
    let info_text = info.map(|info| &info[..]);
    let is_same =
        |it: &&Parsed| *it.capabilities == **capabilities && it.info.as_deref() == info_text;
    if let Some(parsed) = recent.iter().find(is_same) {
        return Ok(parsed.profile.clone());
    }
    let profile = Arc::new(parse(capabilities, info)?);
    recent.truncate(REMEMBERED - 1);
    recent.push_front(Parsed {
        capabilities: capabilities[..].into(),
        info: info_text.map(Box::from),
        profile: profile.clone(),
    });
    Ok(profile)
}

fn parse(capabilities: &Bytes, info: Option<&Bytes>) -> Result<Profile, ProtocolError> {
    Ok(Profile {
        capabilities: object(capabilities, meta::CLIENT_CAPABILITIES)?,
        info: info
            .map(|info| object(info, meta::CLIENT_INFO))
            .transpose()?,
    })
}

fn object<T: DeserializeOwned>(json: &Bytes, key: &str) -> Result<T, ProtocolError> {
    if json::is_object(json) {
        field(json, key)
    } else {
        Err(ProtocolError::invalid_params(format!(
            "`{key}` in `_meta` must be an object"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_client_gets_its_own_profile_however_many_take_turns() {
        for turn in 0..10 * REMEMBERED {
            let (name, has_roots) = (format!("host {}", turn / 2 % 11), turn % 3 == 0);
            let info = json::to_bytes(&serde_json::json!({ "name": name, "version": "1" }));
            let capabilities = Bytes::from(if has_roots { r#"{"roots":{}}"# } else { "{}" });
            let info = (turn % 5 > 0).then_some(&info);
            let (profile, _) = read(&capabilities, info, usize::MAX).unwrap();
            assert_eq!(profile.capabilities.roots.is_some(), has_roots);
            let found = profile.info.as_ref().map(|info| &info.name);
            assert_eq!(found, info.and(Some(&name)));
        }
        assert_eq!(RECENT.with_borrow(VecDeque::len), REMEMBERED);
    }
}
