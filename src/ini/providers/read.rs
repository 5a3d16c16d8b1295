//! Reads their properties.

use crate::{
    ini::graph::Object,
    jwt::JwtRealm,
    realm::NamedRealm,
    support::{
        diagnostic::{Origin, Report},
        properties::Properties,
    },
};
use std::path::Path;

struct Reader<'a> {
    object: &'a Object,
    report: &'a mut Report,
}

/// A property, and the method that takes its text.
type Setter<T> = (&'static str, fn(T, String) -> T);

impl Reader<'_> {
    fn text(&mut self, property: &str) -> Option<String> {
        Some(self.object.text(property, self.report)?.0)
    }

    fn needed(&mut self, property: &str) -> Result<String, String> {
        self.text(property)
            .ok_or_else(|| format!("`{}.{property}` is missing; set it", self.object.name))
    }

    fn set<T>(&mut self, target: T, setters: &[Setter<T>]) -> T {
        setters.iter().fold(target, |target, (property, set)| match self.text(property) {
            Some(text) => set(target, text),
            None => target,
        })
    }

    fn pairs(&mut self, property: &str) -> Vec<(String, String)> {
        let pair = |item: &str| {
            let (name, value) =
                item.split_once('=').map(|(name, value)| (name.trim(), value.trim()))?;
            (!name.is_empty() && !value.is_empty()).then(|| (name.to_owned(), value.to_owned()))
        };
        let all = self.object.parse(
            property,
            "pairs such as `name=value, other=value`",
            self.report,
            |text| text.split(',').map(pair).collect(),
        );
        all.map(|(pairs, _)| pairs).unwrap_or_default()
    }
}

pub(super) fn jwt_realm(
    object: &Object,
    declared: &Origin,
    report: &mut Report,
) -> Result<NamedRealm, String> {
    let mut reader = Reader { object, report };
    let realm = JwtRealm::new(&object.name, reader.needed("issuer")?, reader.needed("audience")?);
    let setters: [Setter<JwtRealm>; 7] = [
        ("discoveryUrl", JwtRealm::discovery_url),
        ("jwksUrl", JwtRealm::jwks_url),
        ("idClaim", JwtRealm::id_claim),
        ("rolesClaim", JwtRealm::roles_claim),
        ("permissionsClaim", JwtRealm::permissions_claim),
        ("audienceClaim", JwtRealm::audience_claim),
        ("secret", JwtRealm::secret),
    ];
    let realm = reader.set(realm, &setters);
    let realm = reader
        .pairs("secondFactorClaims")
        .into_iter()
        .fold(realm, |realm, (claim, value)| realm.second_factor_claim(claim, [value]));
    let mut realm = reader
        .pairs("requiredClaims")
        .into_iter()
        .fold(realm, |realm, (claim, value)| realm.require_claim(claim, [value]));
    if ["jwksUrl", "secret", "publicKeyFile"]
        .iter()
        .filter(|property| object.raw(property).is_some())
        .count()
        > 1
    {
        return Err(
            "its keys come from one of `jwksUrl`, `publicKeyFile` and `secret`; remove the others"
                .into(),
        );
    }
    if let Some(name) = reader.text("publicKeyFile") {
        let path =
            Path::new(declared.file.as_deref().unwrap_or_default()).with_file_name("").join(name);
        let text = crate::ini::decode::read(&path)
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        realm = realm.public_keys(text.map_err(|error| format!("{}: {error}", path.display()))?);
    }
    realm
        .checked()
        .map_err(|error| format!("the realm `{}` cannot serve: {error}", object.name))?;
    Ok(realm.into_named())
}

#[cfg(feature = "oidc")]
pub(super) fn provider(
    class: super::TokenClass,
    object: &Object,
    report: &mut Report,
) -> Result<crate::oidc::Provider, String> {
    use {super::TokenClass, crate::oidc::Provider};
    fn words(text: &str) -> Vec<&str> {
        text.split([',', ' ', '\t']).filter(|word| !word.is_empty()).collect()
    }
    let mut reader = Reader { object, report };
    let (name, id, secret) =
        (&object.name, reader.needed("clientId")?, reader.text("clientSecret").unwrap_or_default());
    let preset = reader.text("preset").map(|preset| preset.to_ascii_lowercase());
    if object.raw("tenants").is_some() && preset.as_deref() != Some("entra") {
        return Err(
            "`tenants` goes with `preset = entra`; elsewhere, limit logins with `requiredClaims`"
                .into(),
        );
    }
    let provider = match (class, preset.as_deref()) {
        (TokenClass::Oidc, None) => Provider::new(name, reader.needed("issuer")?, id, secret),
        (TokenClass::Oidc, Some("google")) => Provider::google(id, secret),
        (TokenClass::Oidc, Some("entra")) => Provider::entra(words(&reader.needed("tenants")?), id, secret),
        (TokenClass::Oidc, Some("keycloak")) => Provider::keycloak(reader.needed("issuer")?, id, secret),
        (_, None) => Provider::oauth(name, id, secret),
        (TokenClass::OAuth, Some("github")) => Provider::github(id, secret),
        _ => return Err("the presets of `keep.OidcRealm` are `google`, `entra` and `keycloak`, and that of `keep.OAuthRealm` is `github`".into()),
    };
    let setters: [Setter<Provider>; 12] = [
        ("issuer", Provider::issuer),
        ("label", Provider::label),
        ("scopes", |provider, text| provider.scopes(words(&text))),
        ("discoveryUrl", Provider::discovery_url),
        ("jwksUrl", Provider::jwks_url),
        ("authorizeUrl", Provider::authorize_url),
        ("tokenUrl", Provider::token_url),
        ("userUrl", Provider::user_url),
        ("logoutUrl", Provider::logout_url),
        ("idClaim", Provider::id_claim),
        ("idField", Provider::id_claim),
        ("rolesClaim", Provider::roles_claim),
    ];
    let provider = provider.named(name).public_url(reader.needed("publicUrl")?);
    let provider = reader.set(provider, &setters);
    let provider = reader
        .pairs("requiredClaims")
        .into_iter()
        .fold(provider, |own, (claim, value)| own.require_claim(claim, [value]));
    let provider = reader
        .pairs("secondFactorClaims")
        .into_iter()
        .fold(provider, |own, (claim, value)| own.second_factor_claim(claim, [value]));
    let provider = reader
        .pairs("parameters")
        .into_iter()
        .fold(provider, |own, (name, value)| own.parameter(name, value));
    Ok(if object.flag("secretInBody", reader.report).is_some_and(|(on, _)| on) {
        provider.secret_in_body()
    } else {
        provider
    })
}
