//! Private parsers, for the targets in `tests/fuzz`.

use crate::{
    routing::Template,
    transport::{EventId, Sealer},
};

/// The event id as the server would write it, if this text is one.
pub fn rewrite_event_id(text: &str) -> Option<Vec<u8>> {
    let mut written = Vec::new();
    EventId::parse(text)?.write(&mut written);
    Some(written)
}

/// Makes a `requestState`.
pub fn seal(secret: [u8; 32], state: &[u8]) -> Option<String> {
    Sealer(vec![secret]).seal(state)
}

/// Opens a `requestState` with any of these secrets.
pub fn open(secrets: &[[u8; 32]], text: &str) -> Option<Vec<u8>> {
    Some(Sealer(secrets.to_vec()).open(text)?.1)
}

/// The values that a URI gives a template's variables, or why the template is invalid.
pub fn match_template(template: &str, uri: &str) -> Result<Option<Vec<String>>, String> {
    let template = Template::parse(template)?;
    let pairs = template.matches(uri);
    Ok(pairs.map(|pairs| pairs.into_iter().map(|(_, value)| value).collect()))
}
