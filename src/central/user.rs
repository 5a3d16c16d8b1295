//! A user of the central server, as handlers see them.

/// A user of the central server. In an app, take it as [`CurrentUser<User>`](crate::CurrentUser).
///
/// The subject's principal is the user's name, which an administrator can change and then give to
/// someone else. So file the app's own data by [`id`](Self::id).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub(super) id: String,
    pub(super) name: String,
}

impl User {
    /// 32 hex digits that never change, and that no other user ever has.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub(super) fn is_id(text: &str) -> bool {
        text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
    }

    /// The name that they have now.
    pub fn name(&self) -> &str {
        &self.name
    }
}
