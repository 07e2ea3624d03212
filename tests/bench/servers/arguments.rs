//! The arguments of the tools `count`, `echo` and `sleep`, which every library is given.

#[derive(serde::Deserialize, schemars::JsonSchema)]
pub(crate) struct Count {
    pub(crate) n: u32,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
pub(crate) struct Echo {
    pub(crate) text: String,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
pub(crate) struct Sleep {
    pub(crate) ms: u64,
}
