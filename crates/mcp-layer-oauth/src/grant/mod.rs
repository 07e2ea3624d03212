//! The life of a grant: approved, redeemed, refreshed, revoked.
//!
//! All of a user's grants are one record, and every change is a compare-and-swap of that record.
//! A store may have made a change although it reports a conflict, so each change can be applied to
//! its own result.

mod listed;
mod record;
mod tokens;

pub use self::listed::Grant;
pub(crate) use self::{
    record::StoredGrant,
    tokens::{Code, RefreshToken},
};

use self::record::{Record, StoredCode, StoredRefresh};
use crate::{
    Client, Scope, User,
    clock::Time,
    error::{ErrorCode::InvalidGrant, OAuthError},
    secret::{self, Digest},
    store::{GrantStore, RecordId, StoreError},
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::{sync::Arc, time::Duration};

const CODE_LIFETIME: Duration = Duration::from_secs(5 * 60);
/// One request wins at each conflict, so this many of one user's can run at once.
const MAX_TRIES: usize = 256;

#[derive(Clone, Copy)]
pub(crate) struct GrantLimits {
    pub(crate) refresh_token_lifetime: Duration,
    pub(crate) max_age: Duration,
    pub(crate) retry_window: Duration,
    pub(crate) max_per_user: usize,
}

impl Default for GrantLimits {
    fn default() -> Self {
        let day = Duration::from_secs(24 * 60 * 60);
        Self {
            refresh_token_lifetime: 30 * day,
            max_age: 365 * day,
            retry_window: Duration::from_secs(20),
            max_per_user: 100,
        }
    }
}

/// What a user is asked to approve.
#[derive(Serialize, Deserialize)]
pub(crate) struct Terms {
    pub(crate) client_id: String,
    pub(crate) client_name: String,
    pub(crate) redirect_uri: String,
    pub(crate) scopes: Vec<String>,
    pub(crate) challenge: Digest,
}

impl Terms {
    pub(crate) fn new(
        client: &Client,
        redirect_uri: &str,
        scopes: &[&Scope],
        challenge: Digest,
    ) -> Self {
        Self {
            client_id: client.id().to_owned(),
            client_name: client.name().to_owned(),
            redirect_uri: redirect_uri.to_owned(),
            scopes: scopes.iter().map(|scope| scope.name().to_owned()).collect(),
            challenge,
        }
    }
}

/// A grant for which tokens are due.
pub(crate) struct Renewed {
    pub(crate) subject: String,
    pub(crate) grant: StoredGrant,
    pub(crate) refresh_token: RefreshToken,
}

pub(crate) struct Grants {
    store: Arc<dyn GrantStore>,
    resource: String,
    limits: GrantLimits,
}

/// Ends a grant whose secret two parties seem to have, since either may be the thief.
fn revoke_for_reuse(record: &mut Record, index: usize, what: &str) -> OAuthError {
    let grant = record.grants.remove(index);
    tracing::warn!(
        subject = record.subject,
        grant = grant.id,
        client = grant.client_name,
        "revoked a grant, because its {what} was used again"
    );
    InvalidGrant.because(format!(
        "the {what} was used before, so its grant is revoked"
    ))
}

impl Record {
    fn index_of(&self, token: &RefreshToken) -> Option<usize> {
        let family = Some(token.family_digest());
        (self.grants.iter()).position(|it| it.refresh.as_ref().map(|it| it.family) == family)
    }
}

impl Grants {
    pub(crate) fn new(store: Arc<dyn GrantStore>, resource: &str, limits: GrantLimits) -> Self {
        Self {
            store,
            resource: resource.to_owned(),
            limits,
        }
    }

    fn record_id(&self, subject: &str) -> RecordId {
        let digest = Digest::of(json!([self.resource, subject]).to_string());
        RecordId(std::array::from_fn(|index| digest.0[index]))
    }

    async fn update<T>(
        &self,
        id: RecordId,
        mut change: impl FnMut(&mut Record) -> T,
    ) -> Result<T, StoreError> {
        for _ in 0..MAX_TRIES {
            let old = self.store.load(id).await.map_err(StoreError)?;
            let before = Record::parse(old.as_deref())?;
            let mut record = before.clone();
            let outcome = change(&mut record);
            if record == before {
                return Ok(outcome);
            }
            let (new, lifetime) = (record.text()?, record.lifetime());
            let replaced = self.store.replace(id, old.as_deref(), &new, lifetime);
            if replaced.await.map_err(StoreError)? {
                return Ok(outcome);
            }
        }
        Err(StoreError("a user's record changes too often".into()))
    }

    /// Makes `token` the grant's refresh token, and starts its lifetime.
    fn renew(&self, grant: &mut StoredGrant, token: &RefreshToken, salt: Digest) {
        let (now, limits) = (Time::now(), &self.limits);
        grant.used_at = now;
        grant.expires_at =
            (now.plus(limits.refresh_token_lifetime)).min(grant.approved_at.plus(limits.max_age));
        grant.refresh = Some(StoredRefresh {
            family: token.family_digest(),
            digest: token.digest(),
            salt,
        });
    }

    pub(crate) async fn approve(&self, user: &User, terms: &Terms) -> Result<Code, StoreError> {
        let (code, now) = (Code::random(self.record_id(user.subject())), Time::now());
        let expires_at = now.plus(CODE_LIFETIME);
        let grant = StoredGrant {
            id: secret::encode("", &[&secret::random::<12>()]),
            client_id: terms.client_id.clone(),
            client_name: terms.client_name.clone(),
            redirect_uri: terms.redirect_uri.clone(),
            scopes: terms.scopes.clone(),
            claims: user.claims.clone(),
            approved_at: now,
            used_at: now,
            expires_at,
            code: Some(StoredCode {
                digest: code.digest(),
                challenge: terms.challenge,
                expires_at,
            }),
            refresh: None,
        };
        let add = |record: &mut Record| {
            record.subject = user.subject().to_owned();
            if record.grants.iter().all(|other| other.id != grant.id) {
                record.grants.push(grant.clone());
            }
            record.keep_at_most(self.limits.max_per_user);
        };
        self.update(code.record, add).await?;
        Ok(code)
    }

    /// A request that fails a check changes nothing, so a stolen code alone cannot end a grant.
    pub(crate) async fn redeem(
        &self,
        code: &Code,
        verifier: &str,
        redirect_uri: Option<&str>,
        check: impl Fn(&StoredGrant) -> Result<(), OAuthError>,
    ) -> Result<Renewed, OAuthError> {
        let (token, salt) = (RefreshToken::random(code.record), Digest(secret::random()));
        let redeem = |record: &mut Record| {
            let challenge_of = |(index, grant): (usize, &StoredGrant)| {
                let stored = grant.code.as_ref().filter(|it| it.digest == code.digest());
                Some((index, stored?.challenge))
            };
            let (index, challenge) = (record.grants.iter().enumerate().find_map(challenge_of))
                .ok_or_else(|| InvalidGrant.because("the code is unknown or has expired"))?;
            let grant = &mut record.grants[index];
            check(grant)?;
            if Digest::of(verifier) != challenge {
                return Err(InvalidGrant.because("`code_verifier` does not match the challenge"));
            }
            if redirect_uri.is_some_and(|sent| sent != grant.redirect_uri) {
                return Err(InvalidGrant.because("`redirect_uri` is not that of the code"));
            }
            match &grant.refresh {
                None => self.renew(grant, &token, salt),
                Some(refresh) if refresh.salt == salt => {}
                Some(_) => return Err(revoke_for_reuse(record, index, "code")),
            }
            let renewed = Renewed {
                subject: record.subject.clone(),
                grant: record.grants[index].clone(),
                refresh_token: token.clone(),
            };
            record.keep_at_most(self.limits.max_per_user);
            Ok(renewed)
        };
        self.update(code.record, redeem).await?
    }

    pub(crate) async fn refresh(
        &self,
        token: &RefreshToken,
        check_client: impl Fn(&StoredGrant) -> Result<(), OAuthError>,
        check_scopes: impl Fn(&StoredGrant) -> Result<(), OAuthError>,
    ) -> Result<Renewed, OAuthError> {
        let salt = Digest(secret::random());
        let refresh = |record: &mut Record| {
            let unknown = || InvalidGrant.because("the refresh token has expired or was revoked");
            let index = record.index_of(token).ok_or_else(unknown)?;
            let grant = &mut record.grants[index];
            check_client(grant)?;
            let stored = grant.refresh.clone().ok_or_else(unknown)?;
            let is_current = token.digest() == stored.digest;
            let next = token.successor(if is_current { salt } else { stored.salt });
            let may_be_retried =
                stored.salt == salt || !grant.used_at.plus(self.limits.retry_window).has_passed();
            if !(is_current || (may_be_retried && next.digest() == stored.digest)) {
                return Err(revoke_for_reuse(record, index, "refresh token"));
            }
            check_scopes(grant)?;
            if is_current {
                self.renew(grant, &next, salt);
            }
            Ok(Renewed {
                grant: grant.clone(),
                subject: record.subject.clone(),
                refresh_token: next,
            })
        };
        self.update(token.record, refresh).await?
    }

    /// Ends the grant of any refresh token that it has had.
    pub(crate) async fn revoke_by_token(
        &self,
        token: &RefreshToken,
        check: impl Fn(&StoredGrant) -> Result<(), OAuthError>,
    ) -> Result<(), OAuthError> {
        let revoke = |record: &mut Record| {
            if let Some(index) = record.index_of(token) {
                check(&record.grants[index])?;
                record.grants.remove(index);
            }
            Ok(())
        };
        self.update(token.record, revoke).await?
    }

    /// Ends one grant or all of them, and says whether there was any.
    pub(crate) async fn revoke(&self, subject: &str, id: Option<&str>) -> Result<bool, StoreError> {
        let mut was_found = false;
        let revoke = |record: &mut Record| {
            let count = record.grants.len();
            record
                .grants
                .retain(|grant| id.is_some_and(|id| id != grant.id));
            was_found |= record.grants.len() < count;
        };
        self.update(self.record_id(subject), revoke).await?;
        Ok(was_found)
    }

    pub(crate) async fn list(&self, subject: &str) -> Result<Vec<Grant>, StoreError> {
        let text = self.store.load(self.record_id(subject)).await;
        let grants = Record::parse(text.map_err(StoreError)?.as_deref())?.grants;
        let redeemed = grants.into_iter().filter(|grant| grant.refresh.is_some());
        Ok(redeemed.map(Grant).collect())
    }
}
