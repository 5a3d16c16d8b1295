//! How verified claims become an account.

use super::{
    Claims,
    issuer::TENANT,
    token::{Rejection, invalid},
};
use crate::{
    realm::{Account, ClaimedGrants},
    support::log,
};
use std::{
    collections::BTreeMap,
    sync::{Arc, Once},
};

/// As permissions, these would imply `profile:edit` and the like, and every client may ask for them.
const OPENID_SCOPES: [&str; 6] =
    ["openid", "profile", "email", "address", "phone", "offline_access"];
const MOST_GRANTS: usize = 1000;

#[derive(Clone, Debug)]
pub(crate) struct ClaimRules {
    /// The realm's.
    pub(crate) name: String,
    pub(crate) id: String,
    pub(crate) roles: Option<String>,
    pub(crate) permissions: Option<String>,
    /// Each of these claims must have one of its values.
    pub(crate) required: BTreeMap<String, Vec<String>>,
    /// A login has had a second factor if one of these claims has this value.
    pub(crate) second_factor: Vec<(String, String)>,
    first_lack: Arc<Once>,
}

impl ClaimRules {
    pub(crate) fn new(name: String) -> Self {
        Self {
            name,
            id: "sub".into(),
            roles: None,
            permissions: None,
            required: BTreeMap::new(),
            second_factor: Vec::new(),
            first_lack: Once::new().into(),
        }
    }

    pub(crate) fn require(
        &mut self,
        claim: String,
        values: impl IntoIterator<Item = impl Into<String>>,
    ) {
        self.required.entry(claim).or_default().extend(values.into_iter().map(Into::into));
    }

    pub(crate) fn count_as_second_factor(
        &mut self,
        claim: String,
        values: impl IntoIterator<Item = impl Into<String>>,
    ) {
        self.second_factor.extend(values.into_iter().map(|value| (claim.clone(), value.into())));
    }

    pub(crate) fn check(&self, issuer: &str) -> Result<(), String> {
        if !(1..=40).contains(&self.name.len())
            || !self.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        {
            return Err("its name is part of URLs and principals, so give it 1 to 40 letters, digits, `-` or `_`".into());
        }
        if issuer.contains(TENANT) && !self.required.contains_key("tid") {
            return Err("every tenant of this issuer could log in; require the claim `tid`, with the ids of yours".into());
        }
        let empty = self.required.iter().find(|(_, values)| values.is_empty());
        empty.map_or(Ok(()), |(claim, _)| {
            Err(format!("the claim `{claim}` is required with no value, so nobody could log in"))
        })
    }

    /// At many providers, users can enter any address.
    pub(crate) fn trusts_address(&self) -> bool {
        self.id == "email" || self.required.contains_key("email")
    }

    pub(crate) fn principal(&self, id: &str) -> String {
        format!("{}:{id}", self.name)
    }

    /// The provider cannot be asked about a user, so everyone under its prefix counts as one.
    pub(crate) fn account_of(&self, principal: &str) -> Option<Account> {
        let id = principal.strip_prefix(self.name.as_str())?.strip_prefix(':')?;
        is_id(id).then(|| Account::without_password(principal))
    }

    pub(crate) fn account(&self, claims: &Claims) -> Result<Account, Rejection> {
        let is_met = |(claim, values): &(&String, &Vec<String>)| {
            values.iter().any(|value| claims.has(claim, value))
        };
        if let Some((claim, _)) = self.required.iter().find(|rule| !is_met(rule)) {
            return invalid(format!(
                "the claim `{claim}` is {}, which is not allowed here",
                claims.shown(claim)
            ));
        }
        if self.trusts_address() && claims.verified_email().is_none() {
            return invalid(
                "this app goes by your e-mail address, and the provider does not say in `email_verified` that it is yours",
            );
        }
        let Some(id) = claims.scalar(&self.id).filter(|id| is_id(id)) else {
            return invalid(format!(
                "the claim `{}` does not name a user in 1 to 255 bytes",
                self.id
            ));
        };
        let list = |claim: &Option<String>| {
            let mut all: Vec<String> =
                claim.iter().flat_map(|claim| claims.list(claim)).map(Into::into).collect();
            all.sort();
            all.dedup();
            all
        };
        let (roles, mut permissions) = (list(&self.roles), list(&self.permissions));
        permissions.retain(|scope| !OPENID_SCOPES.contains(&scope.to_ascii_lowercase().as_str()));
        if roles.len() + permissions.len() > MOST_GRANTS {
            return invalid(
                "the user has more than 1,000 roles and permissions; have the provider send only this app's",
            );
        }
        let lacking =
            self.roles.iter().chain(&self.permissions).find(|claim| claims.get(claim).is_none());
        if let Some(claim) = lacking {
            self.first_lack.call_once(|| {
                tracing::warn!(target: log::PROVIDER, realm = self.name, claim, has = ?claims, "a user lacks the claim for their rights; if all do, check its name");
            });
        }
        if self.roles.as_deref() == Some("groups")
            && ["_claim_names.groups", "hasgroups"].iter().any(|claim| claims.get(claim).is_some())
        {
            tracing::warn!(target: log::PROVIDER, user = self.principal(&id), "this user has too many groups for a token, so their groups are unknown and give no role; use app roles");
        }
        Ok(Account {
            has_second_factor: self
                .second_factor
                .iter()
                .any(|(claim, value)| claims.has(claim, value)),
            claimed: Some(ClaimedGrants { roles, permissions }.into()),
            ..Account::without_password(self.principal(&id))
        })
    }
}

fn is_id(id: &str) -> bool {
    id.len() <= 255 && !id.trim().is_empty() && !id.contains(char::is_control)
}
