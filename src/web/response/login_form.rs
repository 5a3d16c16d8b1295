//! What a login page needs, and the plain one that is built in.

use super::{
    plain::{alert, button_link, html_text, page},
    redirect::SafeRedirect,
};
use crate::{
    realm::{Login, LoginError, LoginFailure},
    web::request::{RequestInfo, RequestSettings, login_body::LoginFields},
};
use bytes::Bytes;
use http::{Response, StatusCode};

/// What the app's login page shows. It is an extractor at the login URL.
///
/// Route both GET and POST to the page: a login that fails goes on to it as a POST. A page that
/// takes only GET is reached by a redirect, which keeps the error and loses the name.
///
/// ```
/// use tower_keep::LoginForm;
///
/// async fn login_page(form: LoginForm) -> String {
///     let problem = form.error().map(ToString::to_string).unwrap_or_default();
///     format!("{problem} Post your name and password to {}", form.action())
/// }
/// ```
#[derive(Clone, Debug)]
pub struct LoginForm {
    pub(crate) action: SafeRedirect,
    /// Whether the page's own URL serves as well as `action`.
    pub(crate) posts_to_itself: bool,
    pub(crate) way_back: SafeRedirect,
    username: String,
    pub(crate) error: Option<LoginError>,
    pub(crate) providers: Vec<ProviderLink>,
}

/// A provider to offer on a login page.
#[derive(Clone, Debug)]
pub struct ProviderLink {
    name: String,
    label: String,
    pub(crate) url: SafeRedirect,
}

/// The parameters that say where a login leads.
const WAY_BACK: [&str; 3] = ["next", "backUrl", "app"];

impl ProviderLink {
    /// Its name in the configuration.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What to call it.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// Where to link to. It has the way back in it.
    pub fn url(&self) -> &str {
        self.url.as_str()
    }
}

impl LoginForm {
    /// Where the form is to be posted: the login URL, with the way back in its query.
    pub fn action(&self) -> &str {
        self.action.as_str()
    }

    /// Where to send the user after a login that your own handler has made: the `next` of the URL's
    /// query or the saved page if that is safe to follow, and else the success URL.
    pub fn way_back(&self) -> &str {
        self.way_back.as_str()
    }

    /// The name that was just tried, or an empty string. Escape it for HTML.
    pub fn username(&self) -> &str {
        &self.username
    }

    /// Why the login that was just tried failed.
    pub fn error(&self) -> Option<&LoginError> {
        self.error.as_ref()
    }

    /// The providers that people can log in at.
    pub fn providers(&self) -> &[ProviderLink] {
        &self.providers
    }

    pub(crate) fn link_to(&self, name: &str, label: &str, start: &SafeRedirect) -> ProviderLink {
        let query = self.action.as_str().split_once('?').map_or("", |(_, query)| query);
        let pairs = form_urlencoded::parse(query.as_bytes())
            .filter(|(name, _)| WAY_BACK.contains(&&**name));
        let url = pairs.fold(start.clone(), |url, (name, value)| url.with_query(&name, &value));
        ProviderLink { name: name.into(), label: label.into(), url }
    }

    /// The form at `login_url` for this request, perhaps after a `login` that failed with `error`.
    pub(crate) fn new(
        request: &RequestInfo,
        login_url: &SafeRedirect,
        failed: Option<(&Login, LoginError)>,
    ) -> Self {
        let ((login, error), mut action) = (failed.unzip(), login_url.clone());
        let mut posts_to_itself = true;
        for name in WAY_BACK {
            let posted = login.and_then(|login| login.field(name)).map(str::to_owned);
            posts_to_itself &= posted.is_none();
            if let Some(value) = posted.or_else(|| request.query_value(name)) {
                action = action.with_query(name, &value);
            }
        }
        let error =
            error.or_else(|| Some(LoginFailure::from_code(&request.query_value("error")?)?.into()));
        Self {
            action,
            posts_to_itself,
            way_back: SafeRedirect::default(),
            username: login.and_then(Login::username).unwrap_or_default().to_owned(),
            error,
            providers: Vec::new(),
        }
    }

    /// The built-in page.
    pub(crate) fn render(
        &self,
        fields: Option<&LoginFields>,
        settings: &RequestSettings,
    ) -> Response<Bytes> {
        let link =
            |own: &ProviderLink| button_link(own.url(), &format!("Log in with {}", own.label));
        let form = fields.map(|fields| self.password_form(fields, settings));
        page(
            StatusCode::OK,
            "Log in",
            &form.into_iter().chain(self.providers.iter().map(link)).collect::<String>(),
        )
    }

    fn password_form(&self, fields: &LoginFields, settings: &RequestSettings) -> String {
        let [action, username, name_field, password_field, remember_field] =
            [self.action(), &self.username, &fields.username, &fields.password, &fields.remember]
                .map(html_text);
        let alert = self.error.as_ref().map(|error| alert(&error.to_string()));
        let (first, second) =
            if username.is_empty() { (" autofocus", "") } else { ("", " autofocus") };
        let remember = format!(
            "<label><input name=\"{remember_field}\" type=\"checkbox\"> Remember me</label>\n"
        );
        let remember = if settings.recall { remember.as_str() } else { "" };
        // A form without an action keeps the URL's fragment, which the server never sees.
        let action =
            if self.posts_to_itself { String::new() } else { format!(" action=\"{action}\"") };
        let label = if matches!(fields.username.as_str(), "email" | "mail") {
            "E-mail address"
        } else {
            "User name"
        };
        format!(
            "{}<form method=\"post\"{action}>\n<label>{label} <input \
             name=\"{name_field}\" value=\"{username}\" autocomplete=\"username\" \
             autocapitalize=\"none\" required{first}></label>\n<label>Password <input \
             name=\"{password_field}\" type=\"password\" autocomplete=\"current-password\" \
             required{second}></label>\n{remember}<button>Log in</button>\n</form>",
            alert.unwrap_or_default()
        )
    }
}
