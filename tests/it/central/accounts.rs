//! Users' own page, password links, and names that change.

use super::{Company, between, hidden_fields};
use crate::support::{Client, assert_has, eventually, minutes};
use tower_keep::central::User;

scenarios!(
    a_user_changes_their_password_and_only_that_device_stays,
    the_current_password_cannot_be_guessed_from_a_session,
    a_user_ends_their_own_devices_and_nobody_elses,
    a_renamed_user_keeps_everything_and_the_heir_of_the_name_gets_nothing,
    a_link_sets_a_password_once,
    a_new_password_clears_the_throttle,
);

async fn a_user_changes_their_password_and_only_that_device_stays(company: &Company) {
    company.hire("ann").await;
    let (mut here, there) = (
        company.device_of("ann", "&rememberMe=on").await,
        company.device_of("ann", "&rememberMe=on").await,
    );
    company.until(&there, &company.shop, "/shop/page", 200).await;
    for (body, status) in
        [("current=wrong&new=long-enough", 403), ("current=ann-pw&new=short", 422), ("", 422)]
    {
        assert_eq!(here.form("/auth/account/password", body).await.status, status, "{body}");
    }
    let headers =
        [("content-type", "application/x-www-form-urlencoded"), ("sec-fetch-site", "cross-site")];
    assert_eq!(
        here.send("POST /auth/account/password", &headers, "current=ann-pw&new=long-enough")
            .await
            .status,
        403
    );
    assert_has(here.fresh().go("/auth/account").await.location(), "/auth/login");

    let before = here.clone();
    assert_eq!(
        here.form("/auth/account/password", "current=ann-pw&new=long-enough").await.status,
        303
    );
    company.until(&here, &company.shop, "/shop/page", 200).await;
    for mut old in [there, before] {
        company.until(&old, &company.shop, "/shop/page", 303).await;
        assert_eq!(old.status("/auth/").await, 303, "its remember-me token has ended too");
    }
    here.cookies.remove("JSESSIONID");
    assert_eq!(here.status("/auth/").await, 200);
    assert_eq!(
        [company.can_log_in("ann", "ann-pw").await, company.can_log_in("ann", "long-enough").await],
        [false, true]
    );
    assert_has(&company.page("audit?q=ann").await, "changed their password");
}

async fn the_current_password_cannot_be_guessed_from_a_session(company: &Company) {
    company.hire("bea").await;
    let (mut device, mut statuses) = (company.device_of("bea", "").await, Vec::new());
    for guess in ["1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "bea-pw"] {
        statuses.push(
            device
                .form("/auth/account/password", &format!("current={guess}&new=long-enough"))
                .await
                .status,
        );
    }
    assert_eq!((statuses[0], statuses[10]), (403, 429));
}

async fn a_user_ends_their_own_devices_and_nobody_elses(company: &Company) {
    company.hire("cat").await;
    company.hire("dan").await;
    let (mut here, mut stranger) =
        (company.device_of("cat", "").await, company.device_of("dan", "").await);
    let mut second = company.device_of("cat", "").await;
    let end = format!(
        "end={}",
        between(&here.go("/auth/account").await.body, "name=\"end\" value=\"", "\"")
    );
    stranger.form("/auth/account/devices", &end).await;
    assert_eq!(second.status("/auth/").await, 200);
    here.form("/auth/account/devices", &end).await;
    let mut third = company.device_of("cat", "").await;
    assert_eq!([second.status("/auth/").await, third.status("/auth/").await], [303, 200]);
    here.form("/auth/account/devices", "end=others").await;
    assert_eq!([here.status("/auth/").await, third.status("/auth/").await], [200, 303]);
}

async fn a_renamed_user_keeps_everything_and_the_heir_of_the_name_gets_nothing(company: &Company) {
    company.hire("eve").await;
    let (shop, _) = company.instances[1].app(&company.credentials[0], &company.clock).await;
    let id_of = async |device: &Client| {
        shop.subject_for_session(&device.id())
            .await
            .unwrap()
            .user::<User>()
            .unwrap()
            .id()
            .to_owned()
    };
    let (mut eve, old_page) =
        (company.device_of("eve", "").await, company.page("user?name=eve").await);
    let id = id_of(&eve).await;
    assert_eq!(eve.at(&company.shop).who().await.unwrap(), "eve");
    assert_has(
        &company.post("user?name=eve", "do=rename&username=ROOT").await.1,
        "There is a user “root” already",
    );
    assert_eq!(company.post("user?name=eve", "do=rename&username=eva").await.0, 303);
    eventually("the app sees the name", async || {
        eve.at(&company.shop).who().await.as_deref() == Some("eva")
    })
    .await;
    assert_has(&eve.go("/auth/account").await.body, "You are eva.");
    assert_eq!(
        [company.can_log_in("eve", "eve-pw").await, company.can_log_in("eva", "eve-pw").await],
        [false, true]
    );

    company.post("users", "username=eve&password=the-heirs-own").await;
    let mut heir = eve.fresh();
    heir.form("/auth/login", "username=eve&password=the-heirs-own").await;
    company.until(&heir, &company.shop, "/shop/page", 403).await;
    company.until(&eve, &company.shop, "/shop/page", 200).await;
    assert!(id_of(&eve).await == id && id_of(&heir).await != id);
    assert_eq!(
        company.post("user?name=eve", &format!("{}do=promote", hidden_fields(&old_page))).await.0,
        409
    );
    company.post("user?name=eve", "do=lock").await;
    assert_eq!([eve.status("/auth/").await, heir.status("/auth/").await], [200, 303]);
}

async fn a_link_sets_a_password_once(company: &Company) {
    let link_in = |page: &str| between(page, "id=\"link\">", "<").to_owned();
    let (first, mut browser) =
        (link_in(&company.post("users", "username=fay&do=link").await.1), company.admin.fresh());
    assert!(!company.can_log_in("fay", "").await);
    assert_eq!(company.post("user?name=fay", "do=link").await.0, 409, "a reload makes no other");
    let again = async || {
        let fields = hidden_fields(&company.page("user?name=fay").await);
        link_in(&company.post("user?name=fay", &format!("{fields}do=link")).await.1)
    };
    let second = again().await;
    assert_eq!([browser.status(&first).await, browser.status(&second).await], [404, 200]);
    assert_eq!(browser.form(&second, "password=short").await.status, 422);
    let mut other = company.instances[1].browser();
    let (one, two) = tokio::join!(
        browser.form(&second, "password=long-enough"),
        other.form(&second, "password=long-enough")
    );
    assert_eq!([one.status, two.status].iter().filter(|status| **status == 303).count(), 1);
    assert_eq!(
        (browser.status(&second).await, company.can_log_in("fay", "long-enough").await),
        (404, true)
    );
    assert!(!company.page("audit").await.contains(between(&second, "=", "&")));

    let third = again().await;
    company.post("user?name=fay", "do=lock").await;
    company.post("user?name=fay", "do=unlock").await;
    assert_eq!(browser.status(&third).await, 404);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_lasts_three_days() {
    let (_directory, url) = crate::stores::sql::sqlite_file();
    let company = Company::found(&url, tower_keep::SecurityManager::builder()).await;
    let page = company.post("user?name=clerk", "do=link").await.1;
    for (wait, status) in [(72 * 60 - 1, 200), (1, 404)] {
        company.clock.advance(minutes(wait));
        assert_eq!(company.admin.fresh().status(between(&page, "id=\"link\">", "<")).await, status);
    }
}

async fn a_new_password_clears_the_throttle(company: &Company) {
    company.hire("gil").await;
    let mut browser = company.admin.fresh().from("192.0.2.22");
    for guess in 0..10 {
        browser.form("/auth/login", &format!("username=Gil&password={guess}")).await;
    }
    assert_eq!(browser.form("/auth/login", "username=gil&password=gil-pw").await.status, 429);
    company.post("user?name=gil", "do=password&password=long-enough").await;
    assert_eq!(browser.form("/auth/login", "username=gil&password=long-enough").await.status, 303);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_administrator_who_changes_their_own_password_stays_in_the_console() {
    let (_directory, url) = crate::stores::sql::sqlite_file();
    let mut admin = Company::found(&url, tower_keep::SecurityManager::builder()).await.admin;
    for (path, body) in [
        ("/auth/console/user?name=root", "do=password&password=long-enough"),
        ("/auth/account/password", "current=long-enough&new=longer-still"),
    ] {
        assert_eq!(
            [admin.form(path, body).await.status, admin.status("/auth/console").await],
            [303, 200]
        );
    }
}
