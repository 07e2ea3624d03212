//! Without the feature there is no validator, and serde's checks are the only ones.

use super::{document::Node, probe::Breach};
use serde_json::Value;

pub(super) enum Validator {}

impl Validator {
    pub(super) fn compile(_: &Value) -> Result<Option<Self>, String> {
        Ok(None)
    }

    pub(super) fn backtracks(&self) -> bool {
        match *self {}
    }

    pub(super) fn accepts(&self, _: Node<'_>) -> Result<bool, String> {
        match *self {}
    }

    pub(super) fn check(
        &self,
        _: Node<'_>,
        _: bool,
        _: impl Fn(&Breach<'_>, &str) -> bool,
    ) -> Result<(), String> {
        match *self {}
    }
}
