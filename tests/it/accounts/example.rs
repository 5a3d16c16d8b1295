//! `examples/members`, in a browser.

use crate::second_factor::browser::Phone;
use crate::support::{
    Client, assert_has,
    chromium::Chromium,
    eventually,
    servers::{Process, example, spare_port},
};
use parking_lot::Mutex;
use serde_json::json;
use std::sync::Arc;

const PASSWORD: &str = "a long password";

struct Site {
    origin: String,
    mail: Arc<Mutex<String>>,
    _process: Process,
}

impl Site {
    fn start() -> Self {
        let address = format!("127.0.0.1:{}", spare_port());
        let (process, mail) =
            Process::until(example("members").env_remove("DATABASE_URL").arg(&address), "http://");
        Self { origin: format!("http://{address}"), mail, _process: process }
    }

    /// The link in the newest mail to this address, which is then taken out of the mailbox.
    async fn link_for(&self, address: &str) -> String {
        let start = format!("Mail to {address}:");
        eventually("the mail arrives", async || self.mail.lock().contains(&start)).await;
        let mail = std::mem::take(&mut *self.mail.lock());
        mail.lines()
            .rfind(|line| line.starts_with(&start))
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap()
            .into()
    }

    async fn open(&self, browser: &Chromium, path: &str) {
        browser.open(&format!("{}{path}", self.origin)).await;
    }

    async fn register(&self, browser: &Chromium, address: &str, name: &str) -> String {
        self.open(browser, "/join/register").await;
        let page = send(browser, "form", &[("email", address)]).await;
        browser.open(&self.link_for(address).await).await;
        browser.look("members-verify").await;
        assert_has(
            &send(browser, "form", &[("name", name), ("new", PASSWORD)]).await,
            &format!("Hello, {name}"),
        );
        page
    }

    async fn log_in(&self, address: &str, password: &str) -> (u16, Client) {
        let mut device = Client::over_http(&self.origin);
        (
            device.json("/login", json!({"email": address, "password": password})).await.status,
            device,
        )
    }
}

/// Fills in a form and sends it, and gives the next page's text.
async fn send(browser: &Chromium, form: &str, fields: &[(&str, &str)]) -> String {
    for (name, value) in fields {
        browser
            .script(&format!(
                "document.querySelector('{form} [name={name}]').value = {}",
                json!(value)
            ))
            .await
            .unwrap();
    }
    browser.submit(&format!("{form} button")).await;
    browser.text().await
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts Chromium"]
async fn a_members_whole_life() {
    let site = Site::start();
    let (ann, bo) = (Chromium::start().await, Chromium::start().await);
    site.open(&ann, "/").await;
    assert_has(
        &send(&ann, "form", &[("email", "ann@example.com"), ("password", PASSWORD)]).await,
        "is wrong",
    );
    ann.look("members-login").await;
    let to_a_stranger = site.register(&ann, "ann@example.com", "Ann <b>").await;
    ann.look("members-home").await;
    for path in ["/join/register", "/join/forgot"] {
        site.open(&bo, path).await;
        bo.look("members-ask").await;
        assert_eq!(send(&bo, "form", &[("email", "ann@example.com")]).await, to_a_stranger);
    }
    let old_reset = site.link_for("ann@example.com").await;

    assert_has(&send(&ann, "form", &[("text", "kiln")]).await, "There are none yet");
    assert_has(
        &send(&ann, "[action$=notes]", &[("text", "Fire on Friday")]).await,
        "Fire on Friday",
    );
    send(&ann, "[action$=people]", &[("email", "bo@example.com")]).await;
    let invitation = site.link_for("bo@example.com").await;
    site.open(&ann, "/orgs/kiln").await;
    send(&ann, "[action$=people]", &[("email", "bo@example.com")]).await;
    let spare = site.link_for("bo@example.com").await;
    ann.open(&invitation).await;
    assert_has(&ann.text().await, "for another address");
    site.register(&bo, "bo@example.com", "Bo").await;
    send(&bo, "form", &[("text", "KILN")]).await;
    site.open(&bo, "/orgs/kiln").await;
    assert_has(&bo.text().await, "is needed");
    bo.look("members-denied").await;
    bo.open(&invitation).await;
    bo.look("members-invitation").await;
    let as_reader = send(&bo, "form", &[]).await;
    assert!(
        as_reader.contains("Fire on Friday")
            && !as_reader.contains("Invite")
            && !as_reader.contains("A new note")
    );
    site.open(&ann, "/orgs/kiln").await;
    ann.look("members-org").await;
    site.open(&ann, "/account").await;
    assert_has(&send(&ann, "#delete", &[("password", PASSWORD)]).await, "no owner");
    site.open(&ann, "/orgs/kiln").await;
    ann.submit(".remove").await;
    bo.open(&spare).await;
    assert_has(&send(&bo, "form", &[]).await, "has been used or has expired");
    site.open(&bo, "/orgs/kiln").await;
    assert_has(&bo.text().await, "is needed");

    site.open(&ann, "/account").await;
    let page = send(&ann, "#key", &[("label", "Backups")]).await;
    ann.look("members-key").await;
    let key = [("x-api-key", page.split_whitespace().last().unwrap())];
    let mut program = Client::over_http(&site.origin);
    assert_eq!(program.with("/api/orgs/kiln/notes", &key).await.body, r#"["Fire on Friday"]"#);
    for (line, status) in [
        ("POST /api/orgs/kiln/notes", 403),
        ("/api/orgs/KILN/notes", 403),
        ("POST /account/keys", 303),
    ] {
        assert_eq!(program.with(line, &key).await.status, status, "{line}");
    }

    let (_, mut phone) = site.log_in("ann@example.com", PASSWORD).await;
    site.open(&ann, "/account").await;
    ann.look("members-account").await;
    send(&ann, "#address", &[("password", PASSWORD), ("new", "anna@example.com")]).await;
    let confirmation = site.link_for("anna@example.com").await;
    bo.open(&confirmation).await;
    assert_has(&send(&bo, "form", &[]).await, "for another account");
    ann.open(&confirmation).await;
    assert_has(&send(&ann, "form", &[]).await, "Your address is changed");
    assert_has(&phone.go("/account").await.body, "anna@example.com");
    bo.open(&old_reset).await;
    assert_has(
        &send(&bo, "form", &[("new", "taken over at last")]).await,
        "has been used or has expired",
    );
    site.open(&ann, "/account").await;
    ann.submit(".end").await;
    assert_eq!(phone.status("/").await, 303);

    let (_, mut phone) = site.log_in("anna@example.com", PASSWORD).await;
    assert_has(
        &send(&ann, "#password", &[("password", "wrong"), ("new", "a second password")]).await,
        "The password is wrong",
    );
    site.open(&ann, "/account").await;
    assert_has(
        &send(&ann, "#password", &[("password", PASSWORD), ("new", "a second password")]).await,
        "is changed",
    );
    assert_eq!(
        [phone.status("/").await, program.with("/api/orgs/kiln/notes", &key).await.status],
        [303, 401]
    );

    let (_, mut phone) = site.log_in("anna@example.com", "a second password").await;
    site.open(&ann, "/join/forgot").await;
    send(&ann, "form", &[("email", "anna@example.com")]).await;
    let reset = site.link_for("anna@example.com").await;
    ann.open(&reset).await;
    ann.look("members-reset").await;
    assert_has(&send(&ann, "form", &[("new", "a third password")]).await, "Hello, Ann");
    assert_eq!(
        [phone.status("/").await, program.status(reset.trim_start_matches(&site.origin)).await],
        [303, 400]
    );

    let (_, mut phone) = site.log_in("anna@example.com", "a third password").await;
    site.open(&ann, "/account").await;
    assert_has(&send(&ann, "#delete", &[("password", "a third password")]).await, "is deleted");
    assert_eq!(
        [phone.status("/").await, site.log_in("anna@example.com", "a third password").await.0],
        [303, 401]
    );
}

#[tokio::test]
#[ignore = "needs Chromium, zbarimg and oathtool"]
async fn a_member_s_reset_link_does_not_skip_their_second_factor() {
    let (site, browser) = (Site::start(), Chromium::start().await);
    site.register(&browser, "ann@example.test", "Ann").await;
    site.open(&browser, "/account").await;
    browser.submit("#factor").await;
    let mut phone = Phone::enrol(&browser, "Members:ann@example.test").await;
    browser.drop_cookie("JSESSIONID").await;
    site.open(&browser, "/join/forgot").await;
    send(&browser, "form", &[("email", "ann@example.test")]).await;
    browser.open(&site.link_for("ann@example.test").await).await;
    assert_has(
        &send(&browser, "form", &[("new", "another long password")]).await,
        "Enter your code",
    );
    assert_eq!(site.log_in("ann@example.test", "another long password").await.0, 401);
    phone.give_code(&browser).await;
    assert_has(&browser.text().await, "Hello, Ann");
}
