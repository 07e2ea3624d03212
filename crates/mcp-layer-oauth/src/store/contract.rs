//! The tests that every grant store must pass.
//!
//! ```
//! use mcp_layer_oauth::store::{MemoryGrantStore, contract};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let store = MemoryGrantStore::new();
//! contract::run(&store, &store.clone()).await;
//! # }
//! ```

use super::{GrantStore, RecordId};
use crate::secret::random;
use futures_util::future::join_all;
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(60 * 60);
const WRITERS: usize = 16;

/// Runs every test on two handles to one backend, as two replicas would hold them.
///
/// # Panics
///
/// When a test fails.
pub async fn run<S: GrantStore>(here: &S, there: &S) {
    a_record_is_replaced_only_if_it_is_as_expected(here, there).await;
    a_record_is_kept_whole(here, there).await;
    no_update_is_lost(here, there).await;
    assert_eq!(
        here.secrets(),
        there.secrets(),
        "replicas must share secrets"
    );
}

async fn a_record_is_replaced_only_if_it_is_as_expected(
    here: &impl GrantStore,
    there: &impl GrantStore,
) {
    let (id, other) = (RecordId(random()), RecordId(random()));
    for (old, new, stored) in [
        (Some("a"), "b", None),
        (None, "a", Some("a")),
        (None, "b", Some("a")),
        (Some("A"), "b", Some("a")),
        (Some("a "), "b", Some("a")),
        (Some("a"), "b", Some("b")),
        (Some("a"), "c", Some("b")),
    ] {
        let replaced = here.replace(id, old, new, HOUR).await.unwrap();
        assert_eq!(
            replaced,
            stored == Some(new),
            "replacing {old:?} by {new:?}"
        );
        assert_eq!(there.load(id).await.unwrap().as_deref(), stored);
    }
    assert_eq!(there.load(other).await.unwrap(), None);
}

async fn a_record_is_kept_whole(here: &impl GrantStore, there: &impl GrantStore) {
    let (id, text) = (
        RecordId(random()),
        r#"{"n\u0000év": "';%_ 🦀"}"#.repeat(10_000),
    );
    let thirty_years = HOUR * 24 * 365 * 30;
    assert!(here.replace(id, None, &text, thirty_years).await.unwrap());
    assert!(there.load(id).await.unwrap().as_ref() == Some(&text));
    assert!(there.replace(id, Some(&text), "{}", HOUR).await.unwrap());
}

async fn no_update_is_lost<S: GrantStore>(here: &S, there: &S) {
    let id = RecordId(random());
    let append = async |writer: usize| {
        let store = [here, there][writer % 2];
        for _ in 0..WRITERS {
            let old = store.load(id).await.unwrap();
            tokio::task::yield_now().await;
            let new = format!("{}{writer},", old.as_deref().unwrap_or_default());
            if store.replace(id, old.as_deref(), &new, HOUR).await.unwrap() {
                return;
            }
        }
        panic!("a writer lost more often than there were others to lose to");
    };
    join_all((0..WRITERS).map(append)).await;
    let all = here.load(id).await.unwrap().unwrap_or_default();
    assert_eq!(
        all.matches(',').count(),
        WRITERS,
        "an update was lost: {all}"
    );
}
