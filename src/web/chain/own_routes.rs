//! The paths under the login URL that the layer answers itself, whatever the rules say.

use super::WebSettings;
use crate::{
    support::diagnostic::{Origin, Report},
    web::{
        filters::{Check, LoginProvider, MountedProvider},
        response::{EntryPoint, redirect::SafeRedirect},
    },
};
use std::sync::Arc;

#[derive(Default)]
pub(super) struct OwnRoutes {
    pub(super) routes: Vec<Route>,
    pub(super) providers: Vec<MountedProvider>,
    pub(super) code_url: Option<SafeRedirect>,
    pub(super) factor_url: Option<SafeRedirect>,
}

pub(super) struct Route {
    pub(super) path: String,
    /// Whose it is.
    pub(super) label: String,
    pub(super) check: Box<dyn Check>,
}

/// The path and the URL of a name under the login URL.
fn under_login(
    settings: &WebSettings,
    authc: &EntryPoint,
    name: &str,
) -> Result<(String, SafeRedirect), String> {
    let login = authc.login_path.as_deref().ok_or("it needs a login URL of this app's own")?;
    let path = format!("{}/{name}", login.trim_end_matches('/'));
    SafeRedirect::configured(&path, &settings.response.base_path).map(|url| (path, url))
}

impl OwnRoutes {
    pub(super) fn of(settings: &WebSettings, authc: &EntryPoint, report: &mut Report) -> Self {
        let mut own = Self::default();
        #[cfg(feature = "totp")]
        if let Some(Err(error)) = settings
            .second_factor
            .as_ref()
            .map(|factor| own.add_second_factor(settings, authc, factor))
        {
            report.error(&Origin::default(), format!("the second factor cannot serve: {error}"));
        }
        for provider in &settings.providers {
            if let Err(error) = own.add_provider(settings, authc, provider) {
                report.error(
                    &Origin::default(),
                    format!("the provider `{}` cannot serve: {error}", provider.name()),
                );
            }
        }
        own
    }

    fn add_provider(
        &mut self,
        settings: &WebSettings,
        authc: &EntryPoint,
        provider: &Arc<dyn LoginProvider>,
    ) -> Result<(), String> {
        let (path, start) = under_login(settings, authc, provider.name())?;
        if [&self.code_url, &self.factor_url].into_iter().flatten().any(|url| *url == start) {
            return Err(format!("`{path}` is the second factor's; give the provider another name"));
        }
        let label = format!("the provider {}", provider.name());
        let routes = provider.routes(&start)?.into_iter();
        self.routes.extend(routes.map(|(rest, check)| Route {
            path: format!("{path}{rest}"),
            label: label.clone(),
            check,
        }));
        self.providers.push((provider.clone(), start));
        Ok(())
    }

    #[cfg(feature = "totp")]
    fn add_second_factor(
        &mut self,
        settings: &WebSettings,
        authc: &EntryPoint,
        factor: &crate::login::factor::SecondFactor,
    ) -> Result<(), String> {
        use crate::web::filters::{code_page::CodePage, factor_page::FactorPage};
        let route =
            |path, check: Box<dyn Check>| Route { path, label: "the second factor".into(), check };
        let (path, url) = under_login(settings, authc, "code")?;
        self.code_url = Some(url.clone());
        self.routes
            .push(route(path, Box::new(CodePage { url, is_apps: factor.has_own_code_page })));
        if let Some(path) = &factor.own_settings_page {
            self.factor_url = Some(SafeRedirect::configured(path, &settings.response.base_path)?);
        } else if factor.store.is_some() {
            let (path, url) = under_login(settings, authc, "factor")?;
            self.factor_url = Some(url.clone());
            self.routes.push(route(path, Box::new(FactorPage { url })));
        }
        Ok(())
    }
}
