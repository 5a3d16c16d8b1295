//! The realms of this crate's own for providers and their tokens: `keep.OidcRealm`, `keep.OAuthRealm` and `keep.JwtRealm`.

#[cfg(feature = "jwt")]
mod read;

use super::graph::Object;
use crate::{
    config::Config,
    realm::NamedRealm,
    support::diagnostic::{Origin, Report},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TokenClass {
    Oidc,
    OAuth,
    Jwt,
}

const OF_ISSUERS: &[&str] = &["issuer", "discoveryUrl", "jwksUrl", "idClaim", "secondFactorClaims"];
const OF_PROVIDERS: &[&str] = &[
    "preset",
    "label",
    "clientId",
    "clientSecret",
    "secretInBody",
    "publicUrl",
    "scopes",
    "parameters",
    "authorizeUrl",
    "tokenUrl",
    "userUrl",
    "logoutUrl",
];

impl TokenClass {
    pub(super) fn named(class: &str) -> Option<Self> {
        match class {
            "keep.OidcRealm" => Some(Self::Oidc),
            "keep.OAuthRealm" => Some(Self::OAuth),
            "keep.JwtRealm" => Some(Self::Jwt),
            _ => None,
        }
    }

    pub(super) fn properties(self) -> [&'static [&'static str]; 3] {
        match self {
            Self::Oidc => [OF_ISSUERS, OF_PROVIDERS, &["rolesClaim", "requiredClaims", "tenants"]],
            Self::OAuth => [&["idField"], OF_PROVIDERS, &["rolesClaim", "requiredClaims"]],
            Self::Jwt => [
                OF_ISSUERS,
                &["audience", "audienceClaim", "permissionsClaim", "publicKeyFile", "secret"],
                &["rolesClaim", "requiredClaims"],
            ],
        }
    }
}

#[cfg_attr(not(feature = "oidc"), allow(unused_variables))]
pub(super) fn realm(
    class: TokenClass,
    object: &Object,
    declared: &Origin,
    config: &mut Config,
    report: &mut Report,
) -> Result<NamedRealm, String> {
    match class {
        #[cfg(feature = "jwt")]
        TokenClass::Jwt => read::jwt_realm(object, declared, report),
        #[cfg(feature = "oidc")]
        TokenClass::Oidc | TokenClass::OAuth => {
            let client = read::provider(class, object, report)?.checked()?;
            // Shiro's default is of no use to a file that Shiro cannot read.
            config.web.default_login_url = "/login";
            config.web.providers.push(std::sync::Arc::new(client.clone()));
            Ok(client.realm())
        }
        #[cfg(not(feature = "oidc"))]
        _ => Err(format!(
            "this class needs the feature `{}` of tower-keep",
            if class == TokenClass::Jwt { "jwt" } else { "oidc" }
        )),
    }
}
