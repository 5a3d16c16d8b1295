//! Logging in by form and by JSON.

use crate::support::{
    CREDENTIALS, Health, Log, UserTable, basic, builder, start, start_with, usual, usual_over,
    waiting_realm,
};
use axum::{Router, body::Body, routing::get};
use tower_keep::{Login, LoginForm, SecurityManager};

#[tokio::test]
async fn a_json_login_gives_a_token_and_the_cookie() {
    let (_, mut client) = start(usual()).await;
    let answer = client.try_login("clerk", "pw").await;
    assert_eq!((answer.status, answer.json()), (200, serde_json::json!({"token": client.id()})));
    let mut program = client.fresh();
    let bearer =
        [("authorization", &*format!("Bearer {}", client.id())), ("sec-fetch-site", "cross-site")];
    assert_eq!(program.with("POST /page", &bearer).await.principal().unwrap(), "clerk");
    assert_eq!(
        [
            program.with("POST /logout", &bearer).await.status,
            program.with("/page", &bearer).await.status
        ],
        [204, 401]
    );
}

#[tokio::test]
async fn unknown_user_and_wrong_password_read_alike_and_no_secret_is_logged() {
    let (log, (_, mut client)) = (Log::capture(), start(usual()).await);
    let wrong = client.try_login("clerk", "hunter2").await;
    for (name, password) in [
        ("hunter2", "pw"),
        ("clerk", ""),
        ("clerk", " pw"),
        ("", ""),
        ("clerk", &"p".repeat(1025)),
        ("clerk\0", "pw"),
    ] {
        let answer = client.try_login(name, password).await;
        assert_eq!(
            (answer.status, &answer.body, &answer.headers),
            (401, &wrong.body, &wrong.headers),
            "{name}"
        );
    }
    assert!(
        !log.text().contains("hunter2")
            && !format!("{:?}", Login::with_password("clerk", "hunter2")).contains("hunter2")
    );
}

#[tokio::test]
async fn a_failed_form_login_reaches_the_page_and_keeps_the_way_back() {
    let (_, mut client) = start(usual()).await;
    client.login("guest").await;
    let page = client.form("/login", "username=clerk&password=x&next=/a%3Fb").await.json();
    assert_eq!(
        [&page["failure"], &page["username"], &page["action"]],
        ["WrongCredentials", "clerk", "/login?next=%2Fa%3Fb"]
    );
    assert_eq!(client.who().await.unwrap(), "guest");

    let only_get = Router::new()
        .route("/login", get(async |form: LoginForm| form.error().unwrap().to_string()));
    let (_, mut client) = start_with(usual(), only_get).await;
    let again =
        client.form("/login?next=/a", "username=nobody&password=x").await.location().to_owned();
    assert_eq!(again, "/login?next=%2Fa&error=credentials");
    assert_eq!(client.go(&again).await.body, "The user name or password is wrong.");
}

#[tokio::test]
async fn the_built_in_page_keeps_a_visitors_text_as_text() {
    let (_, mut client) =
        start_with(builder().rule("/**", "anon").login_page(), Router::new()).await;
    let page = client
        .form("/login?next=%22%3E%3Cscript%3E", "username=%22%3E%3Cscript%3E&password=x")
        .await;
    assert!(
        page.body.contains("role=\"alert\"") && !page.body.contains("<script>"),
        "{}",
        page.body
    );
    client.login("clerk").await;
}

#[tokio::test]
async fn malformed_and_oversized_logins_are_refused() {
    let (_, mut client) = start(usual()).await;
    assert_eq!(client.form("/login", &"a".repeat(17_000)).await.status, 413);
    let endless = futures_util::stream::repeat_with(|| Ok::<_, std::io::Error>(vec![b'a'; 1000]));
    assert_eq!(
        client
            .run(http::Request::post("/login").body(Body::from_stream(endless)).unwrap())
            .await
            .status,
        413
    );
    assert_eq!(
        client.send("POST /login", &[("content-type", "application/json")], "[").await.status,
        400
    );
    assert_eq!(
        client.send("POST /login", &[("content-type", "multipart/form-data")], "").await.status,
        400
    );
    assert!(
        client.form("/login?username=clerk&password=pw", "").await.json()["failure"].is_string(),
        "credentials in a URL do not count"
    );
}

#[tokio::test]
async fn a_second_login_keeps_only_the_same_users_values() {
    let (_, mut client) = start(usual()).await;
    client.login("clerk").await;
    client.go("/open/set/draft").await;
    client.login("clerk").await;
    assert_eq!(client.go("/open/values").await.body, r#"{"draft":1}"#);
    let mut old = client.clone();
    client.login("guest").await;
    assert_eq!((&*client.go("/open/values").await.body, old.who().await), ("{}", None));
}

#[tokio::test]
async fn a_password_that_lands_in_the_name_field_is_not_logged() {
    let log = Log::capture();
    let users = waiting_realm();
    let (_, mut client) = start(usual_over(&users)).await;
    for (name, password) in [("clerkhunter2", ""), ("hunter2\t", "pw"), ("clerk", "")] {
        assert_eq!(client.try_login(name, password).await.status, 401);
    }
    users.controls.set(Health::Failing);
    assert_eq!(client.try_login("hunter2", "pw").await.status, 503);
    assert!(
        !log.text().contains("hunter2") && log.text().contains("principal=\"clerk\""),
        "{}",
        log.text()
    );
}

#[tokio::test]
async fn a_script_that_asks_for_pages_gets_the_statuses_that_it_shows() {
    let turbo = [("sec-fetch-mode", "cors"), ("accept", "text/vnd.turbo-stream.html, text/html")];
    for settings in [usual(), usual().login_page()] {
        let (_, mut client) = start(settings).await;
        for headers in [&turbo[..], &turbo[1..]] {
            assert_eq!(client.with("/page", headers).await.status, 303);
            assert_eq!(
                client.send("POST /login", headers, "username=clerk&password=x").await.status,
                422
            );
            assert_eq!(client.send("POST /login", headers, CREDENTIALS).await.status, 303);
            assert_eq!(client.with("POST /logout", headers).await.status, 303);
        }
    }
}

#[tokio::test]
async fn credentials_that_are_not_utf8_are_read_as_latin1() {
    let users = UserTable::of("users", &[("zoë", "café", &[])]);
    let (_, client) = start(
        SecurityManager::builder().realm(users).rule("/api", "authcBasic").rule("/**", "authc"),
    )
    .await;
    for (pair, status) in
        [(&b"zo\xeb:caf\xe9"[..], 200), ("zoë:café".as_bytes(), 200), (b"zo\xeb:caf\xe8", 401)]
    {
        assert_eq!(
            client.fresh().with("/api", &[("authorization", &basic(pair))]).await.status,
            status
        );
    }
    assert_eq!(client.fresh().form("/login", "username=zo%EB&password=caf%E9").await.status, 303);
}

#[tokio::test]
async fn a_good_login_wins_over_the_cookies_of_two_users() {
    let (_, client) = start(usual()).await;
    let planted = format!("JSESSIONID={}", client.device_of("guest").await.id());
    let mut browser = client.device_of("admin").await;
    browser.send("POST /login", &[("cookie", &planted)], CREDENTIALS).await;
    assert_eq!(
        browser.with("/open/who", &[("cookie", &planted)]).await.principal().unwrap(),
        "clerk"
    );
}
