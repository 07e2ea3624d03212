//! The tools that every library is given, so that their lists hold the same.

pub(crate) const DESCRIPTION: &str = "Add two integers";

#[derive(serde::Deserialize, schemars::JsonSchema)]
pub(crate) struct Add {
    /// The first term.
    a: i64,
    /// The second term.
    b: i64,
}

impl Add {
    pub(crate) fn sum(&self) -> String {
        (i128::from(self.a) + i128::from(self.b)).to_string()
    }
}

/// As many numbered names as the variable `TOOLS` says, if it is set.
pub(crate) fn numbered() -> Option<Vec<String>> {
    let count: usize = std::env::var("TOOLS").ok()?.parse().ok()?;
    Some((1..=count).map(|n| format!("add_{n:04}")).collect())
}
