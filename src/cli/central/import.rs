//! `keep import`.

use super::{Data, closing};
use crate::cli::{
    output::{Output, paint},
    serving,
};
use crate::{BoxError, SecurityManager, Severity, central::ImportOptions};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use std::path::PathBuf;

#[derive(Args)]
pub(crate) struct Import {
    /// The shiro.ini
    file: PathBuf,
    /// The app that the roles are for
    #[arg(long, value_name = "NAME")]
    app: String,
    /// Say what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Take users of the same name for the same people, whatever their passwords
    #[arg(long)]
    merge: bool,
    #[command(flatten)]
    data: Data,
}

impl Import {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        let source = SecurityManager::builder().ini_file(&self.file).stand_in_for(None);
        let mut findings = source.clone().build().await?.diagnostics();
        findings.retain(|finding| finding.severity() == Severity::Warning);
        let own_classes = source.clone().own_classes().await;
        if output == Output::Text {
            anstream::eprint!("{}", paint(&findings));
            for class in &own_classes {
                anstream::eprintln!(
                    "note: the class `{class}` is passed over; only `[users]` and `[roles]` are imported\n"
                );
            }
        }
        serving::start_log("warn");
        // It is drawn only on a terminal.
        let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(
            "Passwords {wide_bar} {pos} of {len}, {eta} left",
        )?);
        let options = self.options(bar.clone());
        let report = closing(self.data.open().await?, async |directory| {
            directory.import_with(&self.app, source, options).await
        })
        .await;
        bar.finish_and_clear();
        let (report, app) = (report?, &self.app);

        let imported = report.imported;
        let mut json = json!(imported);
        (json["diagnostics"], json["left_out"]) = (json!(findings), json!(report.left_out));
        (json["classes_passed_over"], json["dry_run"]) = (json!(own_classes), json!(self.dry_run));
        let (added, kept, roles) =
            (imported.users_added(), imported.users_kept(), imported.roles());
        let verb =
            if self.dry_run { "Nothing is changed. This would be imported" } else { "Imported" };
        let mut text = format!(
            "{verb} into {app}. Users added: {added}. Users kept as they were: {kept}. Roles: {roles}."
        );
        if !report.left_out.is_empty() {
            text += "\nThese are left out, since what was removed or renamed here must stay gone. Add one in the console if it is meant.";
            text.extend(report.left_out.iter().map(|what| format!("\n  {what}")));
        }
        output.say(text, json);
        Ok(())
    }

    fn options(&self, bar: ProgressBar) -> ImportOptions {
        let show = move |done: usize, total: usize| {
            bar.set_length(total as u64);
            bar.set_position(done as u64);
        };
        ImportOptions { merge: self.merge, dry_run: self.dry_run, progress: Some(Box::new(show)) }
    }
}
