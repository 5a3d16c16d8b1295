//! Drives headless Chromium through WebDriver.

use super::{
    Client, eventually,
    servers::{Process, is_root, spare_port},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use std::process::{Command, Stdio};

pub(crate) struct Chromium {
    driver: Client,
    session: String,
    _process: Process,
    _profile: tempfile::TempDir,
}

impl Chromium {
    pub(crate) async fn start() -> Self {
        let (port, _profile) = (spare_port(), tempfile::tempdir().unwrap());
        let mut command = Command::new("chromedriver");
        let _process = Process::spawn(
            command.arg(format!("--port={port}")).stdout(Stdio::null()).stderr(Stdio::null()),
        );
        let mut driver = Client::over_http(&format!("http://127.0.0.1:{port}"));
        eventually("chromedriver starts", async || driver.status("/status").await == 200).await;
        let flags = "headless disable-gpu disable-quic disable-dev-shm-usage no-first-run \
                     disable-background-networking disable-component-update disable-sync \
                     no-proxy-server window-size=1200,860";
        let mut arguments: Vec<_> = flags.split(' ').map(|flag| format!("--{flag}")).collect();
        arguments.push(format!("--user-data-dir={}", _profile.path().display()));
        arguments.push(
            "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost".into(),
        );
        arguments.extend(is_root().then(|| "--no-sandbox".into()));
        let options = json!({"args": arguments, "prefs": {"credentials_enable_service": false, "profile.password_manager_leak_detection": false}});
        let answer = driver
            .json(
                "/session",
                json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": options}}}),
            )
            .await;
        let session = format!(
            "/session/{}",
            answer.json()["value"]["sessionId"].as_str().expect(&answer.body)
        );
        Self { driver, session, _process, _profile }
    }

    async fn call(&self, method: &str, path: &str, body: Value) -> Result<Value, String> {
        let (line, body) = (
            format!("{method} {}{path}", self.session),
            if body.is_null() { String::new() } else { body.to_string() },
        );
        let answer = self
            .driver
            .fresh()
            .send(&line, &[("content-length", &body.len().to_string())], &body)
            .await;
        if answer.status == 200 { Ok(answer.json()["value"].take()) } else { Err(answer.body) }
    }

    pub(crate) async fn open(&self, url: &str) {
        self.call("POST", "/url", json!({"url": url})).await.unwrap();
    }

    pub(crate) async fn back(&self) {
        self.call("POST", "/back", json!({})).await.unwrap();
    }

    /// Runs the body of an async function.
    pub(crate) async fn script(&self, body: &str) -> Result<Value, String> {
        self.call(
            "POST",
            "/execute/sync",
            json!({"script": format!("return (async () => {{ {body} }})()"), "args": []}),
        )
        .await
    }

    async fn string(&self, expression: &str) -> String {
        self.script(&format!("return {expression}")).await.unwrap().as_str().unwrap().into()
    }

    pub(crate) async fn url(&self) -> String {
        self.string("location.href").await
    }

    pub(crate) async fn text(&self) -> String {
        self.string("document.body.innerText").await
    }

    async fn element(&self, selector: &str) -> String {
        let found = self
            .call("POST", "/element", json!({"using": "css selector", "value": selector}))
            .await;
        let Ok(Value::Object(found)) = found else {
            panic!("no {selector} at {}:\n{}", self.url().await, self.text().await)
        };
        format!("/element/{}", found.values().next().unwrap().as_str().unwrap())
    }

    pub(crate) async fn fill(&self, name: &str, text: &str) {
        let element = self.element(&format!("[name={name}]")).await;
        self.call("POST", &format!("{element}/clear"), json!({})).await.unwrap();
        self.call("POST", &format!("{element}/value"), json!({"text": text})).await.unwrap();
    }

    pub(crate) async fn click(&self, selector: &str) {
        self.call("POST", &format!("{}/click", self.element(selector).await), json!({}))
            .await
            .unwrap();
    }

    /// Clicks, and waits for the next page.
    pub(crate) async fn submit(&self, selector: &str) {
        self.script("window.stale = true").await.unwrap();
        self.click(selector).await;
        let loaded = "return !window.stale && document.readyState == 'complete'";
        eventually("the next page loads", async || self.script(loaded).await == Ok(true.into()))
            .await;
    }

    pub(crate) async fn log_in(&self, name: &str, password: &str) {
        self.fill("username", name).await;
        self.fill("password", password).await;
        self.submit("main form button").await;
    }

    pub(crate) async fn cookie_names(&self) -> Vec<String> {
        let cookies = self.call("GET", "/cookie", Value::Null).await.unwrap();
        cookies
            .as_array()
            .unwrap()
            .iter()
            .map(|cookie| cookie["name"].as_str().unwrap().into())
            .collect()
    }

    pub(crate) async fn drop_cookie(&self, name: &str) {
        self.call("DELETE", &format!("/cookie/{name}"), Value::Null).await.unwrap();
    }

    pub(crate) async fn reload(&self) {
        self.call("POST", "/refresh", json!({})).await.unwrap();
    }

    /// As [`Self::look`], and has axe-core find nothing, in light and dark and at both widths. No table may
    /// be wider than its place, but for one that can be scrolled by keyboard.
    pub(crate) async fn audit(&self, name: &str) {
        let path = std::env::home_dir()
            .unwrap()
            .join(".cache/tower-keep/node/node_modules/axe-core/axe.min.js");
        let axe = std::fs::read_to_string(path).expect("`.ci/run` installs axe-core");
        self.devtools("Runtime.evaluate", json!({"expression": axe})).await;
        let check = "const found = (await axe.run({preload: false})).violations.map(own => `${own.id}: ${own.nodes[0].html}`);
            const wide = [...document.querySelectorAll('.table:not([tabindex])')].filter(own => own.scrollWidth > own.clientWidth);
            return found.concat(wide.map(() => 'a table overflows'))";
        for (scheme, width) in [("dark", 1200), ("light", 390)] {
            self.devtools(
                "Emulation.setEmulatedMedia",
                json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
            )
            .await;
            self.resize(width, 800).await;
            assert_eq!(
                self.script(check).await,
                Ok(json!([])),
                "{name}, {scheme}, at {width} pixels"
            );
        }
        self.look(name).await;
    }

    async fn devtools(&self, command: &str, parameters: Value) {
        self.call("POST", "/goog/cdp/execute", json!({"cmd": command, "params": parameters}))
            .await
            .unwrap();
    }

    async fn resize(&self, width: u32, height: u32) {
        let metrics =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", metrics).await;
    }

    /// As PNG.
    pub(crate) async fn screenshot(&self) -> Vec<u8> {
        BASE64_STANDARD
            .decode(self.call("GET", "/screenshot", Value::Null).await.unwrap().as_str().unwrap())
            .unwrap()
    }

    /// Checks that the page fits a phone. With `KEEP_SCREENSHOTS` set to a directory, it also
    /// saves a picture at each width.
    pub(crate) async fn look(&self, name: &str) {
        for (suffix, width, height) in [("-phone", 390, 800), ("", 1200, 720)] {
            self.resize(width, height).await;
            let fits =
                self.script("return document.documentElement.scrollWidth <= innerWidth").await;
            if let Some(directory) = std::env::var_os("KEEP_SCREENSHOTS") {
                let path = std::path::Path::new(&directory).join(format!("{name}{suffix}.png"));
                std::fs::write(path, self.screenshot().await).unwrap();
            }
            assert_eq!(fits, Ok(true.into()), "{name} is wider than {width} pixels");
        }
    }
}
