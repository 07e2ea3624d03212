use std::collections::BTreeSet;

/// Gives each ask of a call a key of its own: the handler's name for it, or its order of asking.
#[derive(Default)]
pub(crate) struct Keys(BTreeSet<String>);

impl Keys {
    pub(crate) fn assign(&mut self, name: Option<&str>) -> String {
        let ordinal = self.0.len() + 1;
        let mut key = name.map_or_else(|| ordinal.to_string(), str::to_owned);
        while !self.0.insert(key.clone()) {
            key = format!("{key}-{ordinal}");
        }
        key
    }
}
