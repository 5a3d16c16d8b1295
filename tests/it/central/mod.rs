//! The central server, its console and its apps. This file sets up the company that the tests share.

/// Makes a test on SQLite of each function, and `all`, which runs them one after the other.
macro_rules! scenarios {
    ($($name:ident),+ $(,)?) => {
        pub(super) async fn all(company: &Company) {
            $(Box::pin($name(company)).await;)+
        }

        mod on_sqlite {
            $(#[tokio::test(flavor = "multi_thread")]
            async fn $name() {
                let (_directory, url) = crate::stores::sql::sqlite_file();
                super::$name(&super::Company::found(&url, tower_keep::SecurityManager::builder()).await).await;
            })+
        }
    };
}

mod accounts;
mod api;
mod apps;
mod behind_nginx;
mod commands;
mod console;
mod databases;
mod health;
mod import;
mod keys;
mod realms;
mod upgrade;
mod way_back;

use crate::support::{Client, eventually, minutes, routes, start_with};
use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};
use tower_keep::{
    Builder, SecurityManager,
    central::{AppCredentials, Directory, Server},
    sql::Database,
    testing::FakeClock,
};

const SHOP: &str =
    "[users]\nclerk = clerk-pw, seller\nguest = guest-pw\n[roles]\nseller = \"page:read,edit\"";
const WIKI: &str = "[users]\nclerk = ignored, reader\n[roles]\nreader = page:read";

/// The text between two marks.
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start)
        .unwrap_or_else(|| panic!("no {start:?} in:\n{text}"))
        .1
        .split(end)
        .next()
        .unwrap()
}

/// A page's hidden fields, as a browser would post them.
fn hidden_fields(page: &str) -> String {
    let field = |rest: &str| {
        let value = between(rest, "value=\"", "\"").replace("&#34;", "\"");
        format!(
            "{}={}&",
            between(rest, "name=\"", "\""),
            form_urlencoded::byte_serialize(value.as_bytes()).collect::<String>()
        )
    };
    page.split("type=\"hidden\"").skip(1).map(field).collect()
}

fn ini(content: &str) -> Builder {
    SecurityManager::builder().ini(content)
}

/// One server instance, served over loopback.
struct Instance {
    server: Server,
    url: String,
    /// API calls other than heartbeats.
    calls: Arc<AtomicUsize>,
}

impl Instance {
    async fn start(database: &str, settings: Builder) -> (Directory, Self) {
        let directory = Directory::open(Database::from_url(database).unwrap()).await.unwrap();
        let server = Server::start(directory.clone(), "/auth/", settings.call_timeout(minutes(1)))
            .await
            .unwrap();
        let (listener, calls) = (
            tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(),
            Arc::<AtomicUsize>::default(),
        );
        let (url, count) =
            (format!("http://{}/auth", listener.local_addr().unwrap()), calls.clone());
        let router = server.router().layer(tower::util::MapRequestLayer::new(
            move |request: axum::extract::Request| {
                count.fetch_add(usize::from(!request.uri().path().ends_with("/notices")), SeqCst);
                request
            },
        ));
        tokio::spawn(async {
            axum::serve(
                axum::serve::ListenerExt::tap_io(listener, |stream| _ = stream.set_nodelay(true)),
                router,
            )
            .await
        });
        (directory, Self { server, url, calls })
    }

    fn browser(&self) -> Client {
        Client::new(self.server.router())
    }

    async fn app(
        &self,
        credentials: &AppCredentials,
        clock: &FakeClock,
    ) -> (SecurityManager, Client) {
        let rules = SecurityManager::builder()
            .rule("/asset/**", "anon")
            .rule("/open/**", "anon")
            .rule("/logout", "logout")
            .rule("/*/fresh", "authc");
        let rules = rules
            .rule("/*/edit", "perms[page:edit]")
            .rule("/**", "perms[page:read]")
            .share_session_values(["cart"])
            .success_url("/shop/start");
        start_with(
            rules
                .central(&self.url, credentials.key(), credentials.secret())
                .clock(clock)
                .call_timeout(minutes(1)),
            routes(),
        )
        .await
    }
}

/// Two server instances, the shop on one and the wiki on the other.
struct Company {
    instances: [Instance; 2],
    directory: Directory,
    clock: FakeClock,
    credentials: [AppCredentials; 2],
    shop: Client,
    wiki: Client,
    admin: Client,
}

impl Company {
    async fn found(database: &str, settings: Builder) -> Self {
        let clock = FakeClock::new();
        let start = || Instance::start(database, settings.clone().clock(&clock));
        let ((directory, first), (_, second)) = tokio::join!(start(), start());
        let add = async |name: &str, accounts| {
            let credentials =
                directory.add_app(name, [format!("https://example.com/{name}")]).await.unwrap();
            directory.import(name, ini(accounts)).await.unwrap();
            credentials
        };
        let credentials = [add("shop", SHOP).await, add("wiki", WIKI).await];

        let (mut admin, link) =
            (first.browser(), first.server.setup_path().await.unwrap().unwrap());
        assert_eq!(
            admin
                .form("/auth/setup?token=guess", "username=root&password=root-password")
                .await
                .status,
            404
        );
        assert_eq!(admin.form(&link, "username=root&password=short").await.status, 422);
        assert_eq!(
            admin.form(&link, "username=root&password=root-password").await.location(),
            "/auth/console"
        );
        assert_eq!(
            (first.browser().status(&link).await, second.server.setup_path().await.unwrap()),
            (404, None)
        );
        let (shop, wiki) = (
            first.app(&credentials[0], &clock).await.1,
            second.app(&credentials[1], &clock).await.1,
        );
        Self { instances: [first, second], directory, clock, credentials, shop, wiki, admin }
    }

    async fn device_of(&self, name: &str, more: &str) -> Client {
        let mut device = self.instances[0].browser();
        assert_eq!(
            device
                .form("/auth/login", &format!("username={name}&password={name}-pw{more}"))
                .await
                .status,
            303
        );
        device
    }

    async fn post(&self, page: &str, body: &str) -> (u16, String) {
        let answer = self.admin.clone().form(&format!("/auth/console/{page}"), body).await;
        (answer.status, answer.body)
    }

    /// Adds a user whose password is their name and `-pw`, with the shop's role.
    async fn hire(&self, name: &str) {
        self.directory
            .import("shop", ini(&format!("[users]\n{name} = {name}-pw, seller")))
            .await
            .unwrap();
    }

    async fn can_log_in(&self, name: &str, password: &str) -> bool {
        self.admin
            .fresh()
            .form("/auth/login", &format!("username={name}&password={password}"))
            .await
            .status
            == 303
    }

    async fn page(&self, page: &str) -> String {
        let answer = self.admin.clone().go(&format!("/auth/console/{page}")).await;
        assert_eq!(answer.status, 200, "{page}");
        answer.body
    }

    /// The fake clock stands still, so only a notice can bring this about.
    async fn until(&self, device: &Client, app: &Client, path: &str, status: u16) {
        eventually(&format!("{path} gives {status}"), async || {
            device.at(app).status(path).await == status
        })
        .await;
    }

    async fn until_warm(&self, device: &Client) {
        for (app, instance) in [&self.shop, &self.wiki].into_iter().zip(&self.instances) {
            eventually("no call is made", async || {
                device.at(app).status("/x/page").await == 200 && instance.calls.swap(0, SeqCst) == 0
            })
            .await;
        }
    }
}
