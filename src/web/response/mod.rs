//! What the layer answers: denials, redirects, cookies, the saved request and the built-in pages.

mod body;
mod cookie;
pub(crate) mod denial;
mod entry_point;
mod exchange;
mod find_denial;
pub(crate) mod finish;
mod login_form;
pub(crate) mod plain;
pub(crate) mod redirect;
mod responder;
pub(crate) mod saved_request;
mod set_cookies;
mod settings;
#[cfg(feature = "totp")]
pub(crate) mod submit_once;

pub use body::ResponseBody;
pub use cookie::{CookieSettings, SameSite};
pub use denial::Denial;
pub use find_denial::find_denial;
pub use login_form::{LoginForm, ProviderLink};

pub(crate) use entry_point::EntryPoint;
pub(crate) use exchange::Exchange;
pub(crate) use responder::Responder;
pub(crate) use settings::ResponseSettings;
