use super::Caller;

/// What a request needs of whoever sends it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Needs {
    /// Scopes need a caller too.
    pub(crate) caller: bool,
    pub(crate) scopes: Vec<String>,
}

impl Needs {
    pub(crate) const NOTHING: &Self = &Self {
        caller: false,
        scopes: Vec::new(),
    };

    pub(crate) fn add(&mut self, other: &Self) {
        self.caller |= other.caller;
        self.scopes.extend_from_slice(&other.scopes);
    }

    pub(crate) fn are_met_by(&self, caller: Option<&Caller>) -> bool {
        match caller {
            Some(caller) => self.scopes.iter().all(|scope| caller.has_scope(scope)),
            None => !self.caller && self.scopes.is_empty(),
        }
    }
}
