//! What each store costs, how soon a logout spreads, and how the console copes with many users.

use crate::{
    median, runtime,
    stacks::{Stack, accounts, bare, log_in, with_rules},
    support::{serve, servers::Server, watched::Watched},
};
use axum::{Router, body::Body, http::Request};
use std::time::{Duration, Instant};
use tower::ServiceExt;
use tower_keep::{
    Builder, SecurityManager,
    central::{self, Directory},
    sql::Database,
    store::{RedisStore, SessionStore, SqlStore},
};

async fn get(app: &Router, path: &str, cookie: &str) -> u16 {
    app.clone()
        .oneshot(Request::get(path).header("cookie", cookie).body(Body::empty()).unwrap())
        .await
        .unwrap()
        .status()
        .as_u16()
}

async fn post(app: &Router, path: &str, body: &'static str) -> String {
    let response =
        app.clone().oneshot(Request::post(path).body(Body::from(body)).unwrap()).await.unwrap();
    let cookies = response.headers().get_all("set-cookie").iter();
    cookies
        .map(|cookie| cookie.to_str().unwrap().split(';').next().unwrap())
        .collect::<Vec<_>>()
        .join("; ")
}

async fn instance(builder: Builder) -> (SecurityManager, Router) {
    let security = with_rules(builder.rule("/logout", "logout"), 10).build().await.unwrap();
    (security.clone(), bare().layer(security.layer()))
}

/// From the start of a logout at `a` until `b` refuses the session that it had cached.
async fn logout_delays(a: &Router, b: &Router, log_in: impl AsyncFn() -> String) -> String {
    let mut delays = Vec::new();
    for _ in 0..100 {
        let cookie = log_in().await;
        assert_eq!(get(b, crate::stacks::PATH, &cookie).await, 200);
        let started = Instant::now();
        assert_eq!(get(a, "/logout", &cookie).await, 303);
        while get(b, crate::stacks::PATH, &cookie).await == 200 {
            tokio::time::sleep(Duration::from_micros(100)).await;
        }
        delays.push(started.elapsed().as_secs_f64() * 1000.0);
    }
    format!("{:.1} | {:.1}", median(delays.clone()), delays.into_iter().fold(0.0, f64::max))
}

async fn measure<S: SessionStore>(name: &str, open: impl AsyncFn() -> S) {
    let (watched, controls) = Watched::new(open().await);
    let ((security, a), (_, b)) = (
        instance(accounts(50).store(open().await)).await,
        instance(accounts(50).store(watched)).await,
    );
    let mut stack = Stack::new(b.clone(), Vec::new());
    for user in 0..10 {
        stack.cookies.push(log_in(&security, user).await);
    }
    for count in [10, 1000] {
        controls.take();
        for n in 0..count {
            assert_eq!(b.clone().oneshot(stack.request(n)).await.unwrap().status(), 200);
        }
    }
    let (reads, writes) = controls.take();
    println!(
        "| {name} | {} | {} |",
        (reads + writes) as f64 / 1000.0,
        logout_delays(&a, &b, async || log_in(&security, 0).await).await
    );
}

struct Databases {
    urls: [(&'static str, String); 3],
    _running: ([Server; 2], tempfile::TempDir),
}

async fn databases() -> Databases {
    let (servers, directory) =
        ([Server::postgres().await, Server::mariadb().await], tempfile::tempdir().unwrap());
    let urls = [
        ("PostgreSQL", servers[0].url.clone()),
        ("MariaDB", servers[1].url.clone()),
        ("SQLite", format!("sqlite:{}/keep.db", directory.path().display())),
    ];
    Databases { urls, _running: (servers, directory) }
}

async fn central_server(url: &str) -> (Directory, central::Server) {
    let directory = Directory::open(Database::from_url(url).unwrap()).await.unwrap();
    (
        directory.clone(),
        central::Server::start(directory, "/", SecurityManager::builder()).await.unwrap(),
    )
}

pub fn report() {
    runtime().block_on(async {
        let (redis, databases) = (Server::redis("").await, databases().await);
        println!(
            "| store | calls per warm request | logout delay, median ms | longest of 100 \
             |\n|---|--:|--:|--:|"
        );
        measure("Redis", async || RedisStore::connect(&redis.url).await.unwrap()).await;
        for (name, url) in &databases.urls {
            measure(name, async || SqlStore::open(Database::from_url(url).unwrap()).await.unwrap())
                .await;
        }
        for (name, url) in &databases.urls {
            let ((directory, first), (_, second)) =
                (central_server(url).await, central_server(url).await);
            let app = directory.add_app("shop", ["https://shop.example"]).await.unwrap();
            directory
                .import(
                    "shop",
                    SecurityManager::builder().ini("[users]\nclerk = pw, all\n[roles]\nall = *"),
                )
                .await
                .unwrap();
            let join = async |server: &central::Server| {
                instance(SecurityManager::builder().central(
                    &serve(server.router()).await,
                    app.key(),
                    app.secret(),
                ))
                .await
                .1
            };
            let (a, b, front) = (join(&first).await, join(&second).await, first.router());
            let delays = logout_delays(&a, &b, async || {
                post(&front, "/login", "username=clerk&password=pw").await
            })
            .await;
            println!("| two central servers on {name} | | {delays} |");
        }
    });
}

pub fn console() {
    runtime().block_on(async {
        let pages = ["", "users", "users?after=user099000", "users?q=99999", "assignments?q=99999"];
        println!(
            "| ms at 100,000 users | overview | first page | last pages | search | grid search \
             |\n|---|--:|--:|--:|--:|--:|"
        );
        let databases = databases().await;
        for (name, url) in &databases.urls {
            let (directory, server) = central_server(url).await;
            let key =
                directory.add_app("shop", ["https://shop.example"]).await.unwrap().key().to_owned();
            sqlx::any::install_default_drivers();
            let pool = sqlx::AnyPool::connect(url).await.unwrap();
            for thousand in 0..100 {
                let rows = |row: &dyn Fn(String) -> String| {
                    (0..1000)
                        .map(|n| row(format!("user{thousand:03}{n:03}")))
                        .collect::<Vec<_>>()
                        .join(",")
                };
                let (users, held) = (
                    rows(&|user| format!("('{user}', '{user}', '{user}', '', 0, 0)")),
                    rows(&|user| format!("('{user}', '{key}', 'seller')")),
                );
                let sql = format!(
                    "INSERT INTO keep_users (id, folded, name, password, locked, administrator) \
                     VALUES {users}; INSERT INTO keep_assignments VALUES \
                     {held}"
                );
                sqlx::raw_sql(sqlx::AssertSqlSafe(sql)).execute(&pool).await.unwrap();
            }
            let app = server.router();
            let cookie = post(
                &app,
                &server.setup_path().await.unwrap().unwrap(),
                "username=root&password=root-password",
            )
            .await;
            print!("| {name} |");
            for page in pages {
                let mut millis = Vec::new();
                for _ in 0..9 {
                    let started = Instant::now();
                    assert_eq!(get(&app, &format!("/console/{page}"), &cookie).await, 200);
                    millis.push(started.elapsed().as_secs_f64() * 1000.0);
                }
                print!(" {:.0} |", median(millis).ceil());
            }
            println!();
        }
    });
}
