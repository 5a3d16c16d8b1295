//! Logging in by form and by JSON.

use crate::support::{Log, builder, start, start_with, usual};
use axum::{Router, body::Body, routing::get};
use tower_keep::{Login, LoginForm};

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
