//! A directory in which the `keep` command is run.

use super::{Client, servers::Process};
use serde_json::Value;
use std::{
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
};
use tower_keep::{Builder, SecurityManager};

pub(crate) struct Desk(pub(crate) tempfile::TempDir);

impl Desk {
    pub(crate) fn with(file: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        std::fs::write(desk.0.path().join("shiro.ini"), file).unwrap();
        desk
    }

    pub(crate) fn keep(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_keep"));
        command.args(arguments.split(' ')).current_dir(self.0.path()).stderr(Stdio::null());
        command
    }

    pub(crate) fn feed(&self, arguments: &str, input: &str) -> (i32, String) {
        let mut child = self
            .keep(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        (
            output.status.code().unwrap(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }

    pub(crate) fn run(&self, arguments: &str) -> (i32, String) {
        self.feed(arguments, "")
    }

    /// What a command that must work prints.
    pub(crate) fn ok(&self, arguments: &str) -> String {
        let (code, text) = self.run(arguments);
        assert_eq!(code, 0, "{arguments}: {text}");
        text
    }

    /// What a command that must fail prints.
    pub(crate) fn error(&self, arguments: &str) -> String {
        let (code, text) = self.run(arguments);
        assert_eq!(code, 1, "{arguments}: {text}");
        text
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: &str) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(arguments).1).unwrap()
    }
}

pub(crate) fn serve(command: &mut Command, port: u16) -> (Process, Client) {
    let address = format!("127.0.0.1:{port}");
    (
        Process::until(command.args(["--listen", &address]), "Listening").0,
        Client::over_http(&format!("http://{address}")),
    )
}

/// The app that `keep app add --json` has printed, joined to the central server on `port`.
pub(crate) fn joined(app: &Value, port: u16) -> Builder {
    let text = |name: &str| app[name].as_str().unwrap();
    SecurityManager::builder().central(
        &format!("http://127.0.0.1:{port}"),
        text("key"),
        text("secret"),
    )
}
