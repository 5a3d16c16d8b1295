//! `keep check` and `keep explain`.

use crate::cli::{
    IniFile,
    output::{BAD, GOOD, Output, paint},
};
use crate::{BoxError, ErrorKind, Severity, support::sql::Database};
use clap::Args;
use http::{Method, Request, header};
use serde_json::json;
use std::{
    net::{IpAddr, SocketAddr},
    process::ExitCode,
};

#[derive(Args)]
pub(crate) struct Check {
    #[command(flatten)]
    ini: IniFile,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Take this Java class for one that the app binds or ignores; it may be repeated
    #[arg(long, value_name = "CLASS", value_delimiter = ',')]
    bound: Vec<String>,
    /// Also list the accounts under [users]
    #[arg(long)]
    accounts: bool,
    /// Also try each LDAP server: its certificate, the system account and the search bases
    #[arg(long)]
    connect: bool,
}

impl Check {
    pub(crate) async fn run(self, output: Output) -> ExitCode {
        if let Some(url) = &self.ini.database
            && let Err(error) = async { Database::from_url(url)?.ping().await }.await
        {
            return output.failure(&error);
        }
        let lenient = || self.ini.builder().stand_in_for(None);
        let strict = self.ini.builder().stand_in_for(Some(&self.bound));
        let strict = if self.connect { strict.probe_directories() } else { strict };
        let (diagnostics, rules) = match strict.build().await {
            Ok(security) => (security.diagnostics(), security.rules()),
            Err(error) => (
                error.diagnostics().to_vec(),
                lenient().build().await.map(|security| security.rules()).unwrap_or_default(),
            ),
        };
        let accounts = if self.accounts { lenient().ini_accounts().await } else { Vec::new() };
        let count = |severity| diagnostics.iter().filter(|one| one.severity() == severity).count();
        let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
        let ok = errors == 0 && !(self.strict && warnings > 0);

        let rules: Vec<_> = rules.iter().filter_map(|rule| rule.split_once(" = ")).collect();
        let width =
            rules.iter().map(|(pattern, _)| pattern.chars().count()).max().unwrap_or(0).min(50);
        let mut text = paint(&diagnostics);
        text.extend((1..).zip(&rules).map(|(number, (pattern, filters))| {
            format!("{number:>3}  {pattern:width$}  {filters}\n")
        }));
        if errors == 0 || !rules.is_empty() {
            text += if rules.is_empty() {
                "There are no URL rules, so only global filters, if any, guard a path.\n\n"
            } else {
                "\n"
            };
        }
        for (name, line, roles) in &accounts {
            text += &format!(
                "account {name:?} on line {}, with the roles {roles:?}\n",
                line.unwrap_or_default()
            );
        }
        let (style, verdict) = match (errors, ok) {
            (0, true) => (GOOD, "loads"),
            (0, false) => (BAD, "loads, but fails --strict"),
            _ if self.connect => (BAD, "does not load or connect"),
            _ => (BAD, "does not load"),
        };
        let counted = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let summary = format!(
            "{} {style}{verdict}{style:#}: {}, {}",
            self.ini.file.display(),
            counted(errors, "error"),
            counted(warnings, "warning")
        );
        let rules: Vec<_> = rules
            .iter()
            .map(|(pattern, filters)| json!({"pattern": pattern, "filters": filters}))
            .collect();
        let mut json = json!({"ok": ok, "diagnostics": diagnostics, "rules": rules});
        if self.accounts {
            json["accounts"] = accounts
                .iter()
                .map(|(name, line, roles)| json!({"name": name, "line": line, "roles": roles}))
                .collect();
        }
        output.say(text + &summary, json);
        if ok { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}

#[derive(Args)]
pub(crate) struct Explain {
    #[command(flatten)]
    ini: IniFile,
    /// Such as GET or POST
    #[arg(value_parser = |text: &str| text.to_ascii_uppercase().parse::<Method>())]
    method: Method,
    /// Such as /orders/7; or a whole URL, which the ssl and port filters look at
    path: String,
    /// Ask as this user, just logged in, who is looked up in the file's directories; otherwise as a stranger
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The client's address, which the ip filter looks at
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    from: IpAddr,
}

impl Explain {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        let builder = self.ini.builder().stand_in_for(None);
        let security =
            if self.user.is_some() { builder.probe_directories() } else { builder }.build().await?;
        let escaped = percent_encoding::utf8_percent_encode(
            &self.path,
            &const { percent_encoding::CONTROLS.add(b' ') },
        )
        .to_string();
        let request =
            Request::builder().method(self.method).uri(escaped).header(header::HOST, "localhost");
        let request = request
            .extension(SocketAddr::new(self.from, 0))
            .body(())
            .ok()
            .filter(|request| request.uri().path().starts_with('/'));
        let request = request
            .ok_or_else(|| format!("{:?} is not a path; write one such as /orders/7", self.path))?;
        let explanation = match (security.explain(request, self.user.as_deref()).await, &self.user)
        {
            (Err(error), Some(user)) if error.kind() == ErrorKind::Unauthenticated => {
                let entries: String =
                    error.to_string().lines().skip(1).flat_map(|line| ["\n", line]).collect();
                if !entries.is_empty() {
                    return Err(format!(
                        "the user {user:?} was not found, or may not log in{entries}"
                    )
                    .into());
                }
                return Err(format!(
                    "there is no user {user:?}, or the account is locked; leave out --user to ask \
                     as a stranger"
                )
                .into());
            }
            (outcome, _) => outcome?,
        };
        let (text, style) =
            (explanation.to_string(), if explanation.is_allowed() { GOOD } else { BAD });
        let (steps, outcome) = text.split_at(text.rfind('\n').map_or(0, |at| at + 1));
        output.say(
            format_args!("{steps}{style}{outcome}{style:#}"),
            serde_json::to_value(&explanation)?,
        );
        Ok(())
    }
}
