//! Turns the builder's calls into a running configuration, at the start and at each reload.

use crate::{
    config::Config,
    ini::{self, Bindings, LoadedFile},
    login::{Authenticator, Engine, Policy},
    realm::{DirectoryRealm, NamedRealm, Realms, Roles, Strategy},
    store::StoreChoice,
    subject::{DynHook, SubjectFactory},
    support::{
        diagnostic::{BuildError, Origin, Report},
        error::BoxError,
        log,
    },
    web::chain::{ActiveConfig, CompiledRules, compile},
};
use std::{sync::Arc, time::Duration};

type Change = dyn Fn(&mut Config, &mut Report) + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct BuilderCalls {
    /// In the order of the calls, so a later one wins.
    pub(super) steps: Vec<Step>,
    /// These run after all steps, so that no file overrides them.
    pub(super) last: Vec<Step>,
    pub(crate) bindings: Bindings,
}

#[derive(Clone)]
pub(super) enum Step {
    Code(Arc<Change>),
    Ini(ini::Source),
}

/// A configuration that is checked, and has no running parts yet.
pub(crate) struct CheckedConfig {
    pub(super) rules: CompiledRules,
    #[cfg_attr(not(feature = "central-server"), allow(dead_code))]
    pub(crate) files: Vec<LoadedFile>,
    pub(crate) report: Report,
    pub(super) policy: Policy,
    hooks: Vec<Arc<dyn DynHook>>,
    pub(crate) realms: Vec<NamedRealm>,
    directories: Vec<Arc<dyn DirectoryRealm>>,
    strategy: Strategy,
    roles: Roles,
    store: Option<StoreChoice>,
    #[cfg(feature = "totp")]
    pub(super) second_factor: Option<crate::login::factor::SecondFactor>,
}

pub(super) fn failure(message: impl ToString) -> BuildError {
    let mut report = Report::default();
    report.error(&Origin::default(), message);
    report.into_error()
}

impl BuilderCalls {
    pub(crate) async fn check(&self) -> Result<CheckedConfig, BuildError> {
        let calls = self.clone();
        let mut checked =
            tokio::task::spawn_blocking(move || calls.run()).await.map_err(failure)?;
        for own in &mut checked.realms {
            own.look_for_ids(checked.policy.timeout).await;
            let NamedRealm { name, realm, directory, .. } = own;
            if let Some(directory) = directory.as_ref().filter(|_| self.bindings.probes_directories)
            {
                checked.report.merge(directory.probe(name).await);
            }
            verify(&format!("the realm `{name}`"), realm.verify(), &mut checked.report).await;
        }
        #[cfg(feature = "totp")]
        if let Some(factor) = &checked.second_factor {
            let mut unknown = Vec::new();
            let check = async {
                factor.verify().await?;
                unknown =
                    crate::login::factor::lookup::check_names(factor, &checked.realms).await?;
                Ok(())
            };
            verify("the second factor", check, &mut checked.report).await;
            // The file's reader speaks for `[users]`, with the line and a suggestion.
            if checked.realms.iter().any(|realm| realm.name != "iniRealm") {
                for number in unknown {
                    let message =
                        format!("item {number} of `totpSecrets` names nobody whom a realm has");
                    checked
                        .report
                        .warn(&Origin::default(), message)
                        .with_help("check its spelling, or remove it");
                }
            }
            if let Some(doubt) =
                crate::login::factor::upkeep::doubt_about_keys(factor, checked.policy.timeout).await
            {
                checked.report.warn(&Origin::default(), doubt).with_help(
                    "add the key that they were stored under as an old key, or reset them",
                );
            }
        }
        Ok(checked)
    }

    fn run(&self) -> CheckedConfig {
        let (mut config, mut report, mut files) =
            (Config::default(), Report::default(), Vec::new());
        for step in self.steps.iter().chain(&self.last) {
            match step {
                Step::Code(change) => change(&mut config, &mut report),
                Step::Ini(source) => {
                    files.push(ini::load(source, &self.bindings, &mut config, &mut report))
                }
            }
        }
        if let ([reading], [only]) = (&mut files[..], &config.realms[..])
            && only.name == "iniRealm"
        {
            report.merge(std::mem::take(&mut reading.if_sole_realm));
        }
        super::checks::settings(&config, &mut report);
        super::checks::roles(&config, &files, &mut report);
        config.web.takes_passwords = config.realms.iter().any(|realm| realm.takes_passwords);
        let Config {
            web, policy, hooks, realms, further_directories, strategy, roles, store, ..
        } = config;
        CheckedConfig {
            directories: realms
                .iter()
                .filter_map(|realm| realm.directory.clone())
                .chain(further_directories)
                .collect(),
            #[cfg(feature = "totp")]
            second_factor: web.second_factor.clone(),
            rules: compile(web, &policy, &mut report),
            files,
            report,
            policy,
            hooks,
            realms,
            strategy,
            roles,
            store,
        }
    }
}

async fn verify(
    what: &str,
    check: impl Future<Output = Result<(), BoxError>>,
    report: &mut Report,
) {
    let outcome = tokio::time::timeout(Duration::from_secs(30), check).await;
    if let Err(error) =
        outcome.unwrap_or_else(|_| Err("it gave no answer within 30 seconds".into()))
    {
        report.error(&Origin::default(), format!("{what} cannot serve: {error}"));
    }
}

impl CheckedConfig {
    pub(super) async fn start(mut self) -> Result<ActiveConfig, BuildError> {
        if self.report.has_errors() {
            return Err(self.report.into_error());
        }
        let store = self.store.take().unwrap_or_default().open().await;
        let store = store
            .map_err(|error| failure(format!("the session store cannot be opened: {error}")))?;
        let engine = Engine::start(self.policy.clone(), store).await.map_err(failure)?;
        self.load(engine)
    }

    /// Takes the place of `old`, on the same engine.
    pub(super) fn replace(mut self, old: &ActiveConfig) -> Result<ActiveConfig, BuildError> {
        let engine = old.subjects.authenticator.engine.clone();
        super::reload::compare(&mut self, old);
        self.load(engine)
    }

    fn load(self, engine: Arc<Engine>) -> Result<ActiveConfig, BuildError> {
        let diagnostics = self.report.finish()?;
        for diagnostic in &diagnostics {
            match diagnostic.severity() {
                crate::Severity::Note => tracing::debug!(target: log::CONFIG, "{diagnostic}"),
                _ => tracing::warn!(target: log::CONFIG, "{diagnostic}"),
            }
        }
        let realms = Arc::new(Realms::new(
            self.realms,
            self.strategy,
            self.roles,
            self.directories,
            engine.policy.timeout,
        ));
        #[cfg(feature = "totp")]
        engine.second_factor.store(self.second_factor.map(Arc::new));
        *engine.remember_for.write() = self.policy.remember_for;
        engine.realms.store(Some(realms.clone()));
        let authenticator = Authenticator { engine, realms }.into();
        let subjects = SubjectFactory { authenticator, hooks: self.hooks.into() };
        Ok(ActiveConfig::new(Arc::new(self.rules), subjects, diagnostics.into()))
    }
}
