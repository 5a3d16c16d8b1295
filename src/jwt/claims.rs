//! What a provider says about a user.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::fmt;

/// The claims of a token or of a provider's user, after they have been verified.
///
/// Behind a [`JwtRealm`](super::JwtRealm), a handler gets them as `CurrentUser<Claims>`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Claims(pub(crate) Map<String, Value>);

impl Claims {
    /// A claim. Its name is tried whole first, and then as a path such as `realm_access.roles`.
    pub fn get(&self, name: &str) -> Option<&Value> {
        find(&self.0, name).filter(|value| !value.is_null())
    }

    /// A claim that is a string.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    /// The strings of a claim that is a list, or the words of one that is a string.
    pub fn list(&self, name: &str) -> Vec<&str> {
        match self.get(name) {
            Some(Value::String(words)) => words.split_whitespace().collect(),
            Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).collect(),
            _ => Vec::new(),
        }
    }

    /// The user's e-mail address, only if the provider says that it has verified it.
    pub fn verified_email(&self) -> Option<&str> {
        self.text("email").filter(|_| self.has("email_verified", "true"))
    }

    /// Whether a claim is `wanted`, or is a list that holds it.
    pub(crate) fn has(&self, name: &str, wanted: &str) -> bool {
        let is_it = |value: &Value| scalar(value).is_some_and(|text| text == wanted);
        self.get(name).is_some_and(|value| {
            value.as_array().map_or_else(|| is_it(value), |items| items.iter().any(is_it))
        })
    }

    /// A claim that is a string, a whole number or a truth value.
    pub(crate) fn scalar(&self, name: &str) -> Option<String> {
        scalar(self.get(name)?)
    }

    /// A claim for an error message. Whoever made the token has chosen it.
    pub(crate) fn shown(&self, name: &str) -> String {
        self.get(name).map_or_else(
            || "missing".into(),
            |value| crate::support::text::shorten(&value.to_string(), 200).replace('`', "'"),
        )
    }
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Bool(truth) => Some(truth.to_string()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

/// A name on the way may hold dots itself, as a client's id does in `resource_access.shop.example.roles`.
fn find<'a>(object: &'a Map<String, Value>, path: &str) -> Option<&'a Value> {
    object.get(path).or_else(|| {
        path.match_indices('.')
            .find_map(|(dot, _)| find(object.get(&path[..dot])?.as_object()?, &path[dot + 1..]))
    })
}

impl fmt::Debug for Claims {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Claims").field(&self.0.keys().collect::<Vec<_>>()).finish()
    }
}
