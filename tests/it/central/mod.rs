//! The central server, its console and its apps.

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
mod health;
mod import;
mod realms;
mod upgrade;

use crate::{
    stores::sql::{run_sql, sqlite_file},
    support::{
        Client, assert_has, eventually, minutes, routes,
        servers::{self, Server as Backend},
        start_with,
    },
};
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

async fn rights_differ_by_app_and_changes_spread(company: &Company) {
    let (Company { shop, wiki, .. }, wiki_key) = (company, company.credentials[1].key());
    let clerk = company.device_of("clerk", "").await;
    assert_eq!(
        [clerk.at(shop).status("/shop/edit").await, clerk.at(wiki).status("/wiki/edit").await],
        [200, 403]
    );
    assert_eq!(clerk.clone().status("/auth/console/users").await, 403);

    company.until_warm(&clerk).await;
    assert_eq!(
        company
            .post(
                &format!("role?app={wiki_key}&name=reader"),
                "do=save&permissions=page:read%0D%0Apage:edit"
            )
            .await
            .0,
        303
    );
    company.until(&clerk, wiki, "/wiki/edit", 200).await;
    assert_eq!(company.post(&format!("assignment?user=clerk&app={wiki_key}"), "").await.0, 303);
    company.until(&clerk, wiki, "/wiki/page", 403).await;
    assert_has(
        &company.page(&format!("why?user=clerk&app={wiki_key}&permission=page:read:1")).await,
        "holds none of the roles in wiki",
    );
    company.post(&format!("assignment?user=clerk&app={wiki_key}"), "role=reader").await;
    assert_has(
        &company.page(&format!("why?user=clerk&app={wiki_key}&permission=page:read:1")).await,
        "holds the role reader in wiki",
    );
    company.until(&clerk, wiki, "/wiki/page", 200).await;

    company.until_warm(&clerk).await;
    assert_eq!(clerk.at(shop).status("/open/set/cart").await, 200);
    eventually("the wiki sees the value", async || {
        clerk.at(wiki).go("/open/values").await.body == r#"{"cart":1}"#
    })
    .await;
    assert_eq!(clerk.at(shop).status("/logout").await, 303);
    company.until(&clerk, wiki, "/wiki/page", 303).await;

    let clerk = company.device_of("clerk", "").await;
    company.until_warm(&clerk).await;
    company.post("user?name=clerk", "do=lock").await;
    company.until(&clerk, wiki, "/wiki/page", 303).await;
    assert_has(
        &clerk.fresh().form("/auth/login", "username=clerk&password=clerk-pw").await.body,
        "This account is locked.",
    );
    company.post("user?name=clerk", "do=unlock").await;
}

async fn the_data_holds(company: &Company, database: &str) {
    let directory = &company.directory;
    let again = directory.import("shop", ini(SHOP)).await.unwrap();
    assert_eq!((again.users_added(), again.users_kept(), again.roles()), (0, 2, 1));
    let clash = directory
        .import("shop", ini("[users]\nnew = pw, extra\nCLERK = pw"))
        .await
        .unwrap_err()
        .to_string();
    assert_has(&clash, "shiro.ini:3: There is a user “clerk” already");
    assert!(
        !company.page("users").await.contains(">new<")
            && !company.page("roles").await.contains("extra"),
        "nothing of it is kept"
    );
    assert!(
        directory.import("nowhere", ini(SHOP)).await.is_err()
            && directory.add_app("SHOP", ["https://example.com"]).await.is_err()
    );
    let md5 = "[main]\nm = \
               org.apache.shiro.authc.credential.Md5CredentialsMatcher\niniRealm.\
               credentialsMatcher = $m\n[users]\nold = 8fe4c11451281c094a6578e6ddbf5eed";
    directory.import("shop", ini(md5)).await.unwrap();
    for _ in 0..2 {
        assert_eq!(
            company.admin.fresh().form("/auth/login", "username=OLD&password=pw").await.status,
            303
        );
    }

    for how in ["demote", "lock", "delete&sure=on"] {
        assert_has(
            &company.post("user?name=root", &format!("do={how}")).await.1,
            "the last administrator",
        );
    }
    company.post("user?name=guest", "do=promote").await;
    let mut second = company.device_of("guest", "").await.at(&company.instances[1].browser());
    let (first, other) = tokio::join!(
        company.post("user?name=root", "do=demote"),
        second.form("/auth/console/user?name=guest", "do=demote")
    );
    assert_eq!(first.0.min(other.status), 303);
    assert_eq!(first.0.max(other.status), 422, "two cannot step down at once");
    second.form("/auth/console/user?name=root", "do=promote").await;
    eventually("root is back", async || company.admin.clone().status("/auth/console").await == 200)
        .await;

    assert_eq!(
        company.post("users", "username=%3Cb%3E100%25_%27%E6%8A%A5&password=long-enough").await.0,
        303
    );
    assert_has(&company.page("users?q=%25_").await, "&#60;b&#62;100%_&#39;报");
    assert!(
        !company.page("users?q=%25_").await.contains(">clerk<")
            && company.page("users?q=%00&after=%00").await.contains("<table>")
    );
    let (status, page) = company
        .post(
            "roles",
            &format!("app={}&name=odd&permissions=fine%0Aa:,:b", company.credentials[0].key()),
        )
        .await;
    assert!(
        status == 422
            && page.contains("is not a permission")
            && page.contains("fine\na:,:b</textarea>"),
        "{page}"
    );

    let rows: Vec<_> =
        (0..60).map(|n| format!("('bulk{n:02}', 'bulk{n:02}', 'bulk{n:02}', '', 0, 0)")).collect();
    run_sql(
        database,
        &format!(
            "INSERT INTO keep_users (id, folded, name, password, locked, administrator) VALUES {}",
            rows.join(",")
        ),
    )
    .await;
    let (mut query, mut seen) = (Some("?q=BULK".to_owned()), 0);
    while let Some(this) = query {
        let page = company.page(&format!("assignments{this}")).await;
        seen += page.matches("href=\"user?name=bulk").count();
        query = page
            .split("rel=\"next\" href=\"")
            .nth(1)
            .map(|rest| rest.split('"').next().unwrap().replace("&amp;", "&"));
    }
    assert_eq!(seen, 60);

    company.post("user?name=clerk", "do=delete&sure=on").await;
    company.post("users", "username=clerk&password=clerk-pw").await;
    company.until(&company.device_of("clerk", "").await, &company.shop, "/shop/page", 403).await;
    assert_has(&company.page("audit?q=deleted").await, "deleted the user clerk");
    eventually("logins are logged", async || {
        company.page("audit?q=guest").await.contains("logged in from 192.0.2.1")
    })
    .await;
}

async fn works(database: &str, settings: Builder) -> Company {
    let company = Company::found(database, settings).await;
    rights_differ_by_app_and_changes_spread(&company).await;
    api::secrets_rotate_and_an_unavailable_app_gets_nothing(&company).await;
    the_data_holds(&company, database).await;
    company
}

/// On SQLite, each of these scenarios is a test of its own.
async fn works_in_full(database: &str, settings: Builder) {
    let company = works(database, settings).await;
    accounts::all(&company).await;
    console::all(&company).await;
    import::all(&company).await;
    apps::all(&company).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    let (_directory, url) = sqlite_file();
    works(&url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
async fn on_postgres() {
    works_in_full(&Backend::postgres().await.url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MariaDB"]
async fn on_mariadb() {
    works_in_full(&Backend::mariadb().await.url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MySQL"]
async fn conda_on_mysql() {
    works_in_full(&Backend::mysql().await.url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn with_sessions_in_redis() {
    let ((_directory, url), redis) = (sqlite_file(), Backend::redis("").await);
    works_in_full(&url, SecurityManager::builder().store_url(&redis.url)).await;
    assert_ne!(servers::redis_cli(redis.port, &["zcard", "{keep}:index"]), "0");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_login_leads_back_only_to_registered_urls() {
    let (_directory, url) = sqlite_file();
    let company = Company::found(&url, SecurityManager::builder()).await;
    let (mut browser, key) = (company.instances[0].browser(), company.credentials[0].key());
    let local = |location: &str| location[location.find("/auth/login").unwrap()..].to_owned();
    for (line, host, back) in [
        ("/shop/a?x=1&y=a%20b", "example.com", "https://example.com/shop/a?x=1&y=a%20b"),
        ("/shop/a", "10.0.0.5:8001", "https://example.com/shop/a"),
        ("POST /shop/a?backUrl=/shop/cart", "example.com", "https://example.com/shop/cart"),
        ("POST /shop/a", "example.com", "https://example.com/shop/start"),
    ] {
        let login = local(company.shop.fresh().with(line, &[("host", host)]).await.location());
        // The form posts to the URL of its page.
        assert_has(&browser.fresh().go(&login).await.body, "<form method=\"post\">");
        assert_eq!(
            browser.form(&login, "username=clerk&password=clerk-pw&rememberMe=on").await.location(),
            back
        );
    }
    for (query, back) in [
        (format!("app={key}&next=https://evil.example/"), "https://example.com/shop/"),
        ("next=https://example.com/shopping".into(), "/auth/"),
    ] {
        assert_eq!(
            browser
                .fresh()
                .form(&format!("/auth/login?{query}"), "username=clerk&password=clerk-pw")
                .await
                .location(),
            back
        );
    }

    browser.cookies.remove("JSESSIONID");
    let login = local(browser.at(&company.shop).go("/shop/a").await.location());
    assert_eq!(
        browser.go(&login).await.location(),
        "https://example.com/shop/a",
        "the server recalls, and sends straight back"
    );
    assert_eq!(browser.at(&company.shop).go("/shop/a").await.json()["remembered"], true);
    let login = local(browser.at(&company.shop).go("/shop/fresh").await.location());
    assert_eq!(browser.status(&login).await, 200, "unless the app needs a real login");

    browser.cookies.remove("JSESSIONID");
    browser.at(&company.wiki).go("/logout").await;
    assert_eq!(browser.status("/auth/").await, 303, "an app's logout revokes remember-me");
}
