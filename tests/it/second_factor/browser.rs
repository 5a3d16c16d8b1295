//! The pages in Chromium, with a phone that is made of `zbarimg` and `oathtool`.

use super::{KEY, next_code};
use crate::support::{
    assert_has, builder,
    chromium::Chromium,
    eventually, serve,
    servers::{example, serve_example},
    start,
};
use std::{
    process::Command,
    time::{Duration, SystemTime},
};
use tower_keep::{
    second_factor::{MemoryFactors, SecondFactor},
    testing::FakeClock,
};

fn output(command: &mut Command) -> String {
    let output = command.output().expect("`.ci/run` installs it");
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

pub(crate) struct Phone {
    secret: String,
    last_step: u64,
}

impl Phone {
    /// Reads the QR code off the screen, and confirms it.
    pub(crate) async fn enrol(browser: &Chromium, label: &str) -> Self {
        let picture = tempfile::NamedTempFile::with_suffix(".png").unwrap();
        std::fs::write(&picture, browser.screenshot().await).unwrap();
        let link = output(
            Command::new("zbarimg").args(["--quiet", "--raw", "--nodbus"]).arg(picture.path()),
        );
        let secret = link
            .strip_prefix(&format!("otpauth://totp/{label}?secret="))
            .expect(&link)
            .split('&')
            .next()
            .unwrap();
        assert_has(&browser.text().await.replace(' ', ""), secret);
        let mut phone = Self { secret: secret.into(), last_step: 0 };
        phone.give_code(browser).await;
        phone
    }

    /// Its second code is that of the next step, which is accepted too.
    pub(crate) async fn give_code(&mut self, browser: &Chromium) {
        self.last_step =
            (SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() / 30).max(self.last_step + 1);
        let code = output(Command::new("oathtool").args([
            "--totp",
            "-b",
            "-N",
            &format!("@{}", self.last_step * 30),
            &self.secret,
        ]));
        browser.fill("code", &format!("{} {}", &code[..3], &code[3..])).await;
        browser.submit("main form button").await;
    }
}

#[tokio::test]
#[ignore = "needs Chromium, zbarimg and oathtool"]
async fn the_demo_s_owner_sets_a_factor_up_and_logs_in_with_it() {
    let ((_demo, origin), browser) = (serve_example(&mut example("demo")), Chromium::start().await);
    let takings = format!("{origin}/takings");
    browser.open(&takings).await;
    browser.log_in("admin", "admin-pw").await;
    browser.submit("a[href='/login/factor']").await;
    browser.audit("factor-enrol").await;
    let mut phone = Phone::enrol(&browser, "The%20Tower%20Shop:admin").await;
    browser.audit("factor-on").await;
    browser.drop_cookie("JSESSIONID").await;
    browser.open(&takings).await;
    browser.log_in("admin", "admin-pw").await;
    browser.fill("code", "000000").await;
    browser.submit("main form button").await;
    browser.audit("factor-code").await;
    phone.give_code(&browser).await;
    assert_eq!(browser.url().await, takings);
    browser.open(&format!("{origin}/login/factor")).await;
    browser.audit("factor-settings").await;
    browser.submit("[value=remove]").await;
    assert_has(&browser.text().await, "is removed");
}

#[cfg(feature = "cli")]
#[tokio::test]
#[ignore = "needs Chromium, zbarimg and oathtool"]
async fn a_central_server_s_administrator_sets_a_factor_up_and_reaches_the_console() {
    use crate::support::{desk::serve, servers::spare_port};
    let (desk, port) = (
        super::central::desk("mfa.requiredOfAdministrators = true\nmfa.issuer = Example"),
        spare_port(),
    );
    let (_server, browser) = (
        serve(
            &mut desk.keep("serve --config shiro.ini --base-path /auth --insecure-cookies"),
            port,
        ),
        Chromium::start().await,
    );
    let console = format!("http://127.0.0.1:{port}/auth/console");
    browser.open(&console).await;
    browser.log_in("root", "long enough").await;
    browser.submit("a[href='/auth/account/factor']").await;
    browser.audit("central-factor-enrol").await;
    let mut phone = Phone::enrol(&browser, "Example:root").await;
    browser.audit("central-factor-on").await;
    browser.open(&format!("{console}/user?name=root")).await;
    browser.audit("central-factor-user").await;
    browser.drop_cookie("JSESSIONID").await;
    browser.open(&console).await;
    browser.log_in("root", "long enough").await;
    browser.audit("central-factor-code").await;
    phone.give_code(&browser).await;
    assert_eq!(browser.url().await, console);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium"]
async fn a_double_click_sends_a_code_once() {
    let (clock, factor) = (FakeClock::new(), SecondFactor::new("Shop", MemoryFactors::new(), KEY));
    let settings = builder().second_factor(factor).login_page().insecure_cookies().clock(&clock);
    let (_, site) = start(settings.rule("/**", "authc")).await;
    // The answer is still on its way when the second click comes.
    let late = axum::middleware::map_response(async |response: axum::response::Response| {
        tokio::time::sleep(Duration::from_millis(400)).await;
        response
    });
    let origin = format!("http://127.0.0.1:{}", serve(site.app.clone().layer(late)).await);
    let browser = Chromium::start().await;
    let send = async |code: String| {
        browser.fill("code", &code).await;
        let twice = "window.stale = true; const button = document.querySelector('form button'); \
                     button.click(); setTimeout(() => button.click(), 150)";
        browser.script(twice).await.unwrap();
        eventually("the next page loads", async || {
            browser.script("return !window.stale").await == Ok(true.into())
        })
        .await;
    };
    let log_in = async |next: &str| {
        browser.open(&format!("{origin}/login?next={next}")).await;
        browser.log_in("clerk", "pw").await;
    };
    log_in("/login/factor").await;
    let secret = browser.script("return document.getElementById('key').innerText").await.unwrap();
    send(next_code(secret.as_str().unwrap(), &clock)).await;
    assert_has(&browser.text().await, "is set up");
    browser.drop_cookie("JSESSIONID").await;
    log_in("/vault").await;
    send(next_code(secret.as_str().unwrap(), &clock)).await;
    assert_eq!(browser.url().await, format!("{origin}/vault"));
}
