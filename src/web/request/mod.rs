//! What a request says: its path, its ids, the kind of client, and where it came from.

pub(crate) mod authorization;
pub(crate) mod cookies;
pub(crate) mod cross_site;
mod headers;
pub(crate) mod ids;
mod info;
pub(crate) mod login_body;
mod path;
mod peer;
pub(crate) mod routing;
mod settings;
pub(crate) mod url;

pub use peer::Tls;

pub(crate) use headers::{ClientHints, ClientKind};
pub(crate) use info::RequestInfo;
pub(crate) use path::{PathPolicy, RequestPath};
pub(crate) use peer::{Networks, Peer};
pub(crate) use settings::RequestSettings;
