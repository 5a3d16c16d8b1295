//! The rule must guard the path that the app will serve.

use crate::support::{Client, builder, start, usual};
use axum::{Router, body::Body, extract::Path, routing::get};
use http::Request;
use tower_http::services::ServeDir;
use tower_keep::Builder;

#[tokio::test]
async fn ambiguous_paths_get_400_even_where_anyone_may_go() {
    let (_, mut client) = start(usual()).await;
    for tail in [
        "../admin",
        "./x",
        "%2e%2E/admin",
        ".%2e",
        "a%2Fb",
        "a%5cb",
        "a\\b",
        "a%00",
        "a%0d%0a",
        "a%",
        "a%zz",
        "a%ff",
        "a;b",
        "a%3Bb",
        "..;/admin",
        "%c2%85",
    ] {
        assert_eq!(client.status(&format!("/open/{tail}")).await, 400, "{tail}");
    }
    for tail in ["a..b", "...", "%E6%8A%A5", "a%20b", "a%25b", "/b", "a+b?c=../%2F;"] {
        assert_eq!(client.status(&format!("/open/{tail}")).await, 200, "{tail}");
    }
}

#[tokio::test]
async fn a_request_must_pass_the_rule_of_every_reading() {
    let rules = builder()
        .rule("/login", "authc")
        .rule("/admin/**", "roles[admin]")
        .rule("/Public/**", "anon")
        .rule("/**", "user");
    let (_, mut stranger) = start(rules).await;
    let mut clerk = stranger.device_of("clerk").await;
    for path in ["/admin", "/admin/", "/ADMIN/x", "//admin/x", "/%61dmin/x"] {
        assert_eq!(clerk.status(path).await, 403, "{path}");
    }
    assert_eq!(stranger.status("/Public/x").await, 200);
    for path in ["/public/x", "//Public/x", "/%50ublic/x"] {
        assert_eq!(stranger.status(path).await, 303, "{path}");
    }
}

#[tokio::test]
async fn a_rewrite_outside_the_layer_is_checked_too() {
    let security = usual().build().await.unwrap();
    let rewrite = tower::util::MapRequestLayer::new(|mut request: Request<Body>| {
        *request.uri_mut() = "/admin/secret".parse().unwrap();
        request
    });
    let mut client = Client::new(security.protect(crate::support::routes()).layer(rewrite));
    assert_eq!(client.status("/open/x").await, 303);
    assert_eq!(client.status("/login").await, 401);

    let strip_locale = tower::util::MapRequestLayer::new(|mut request: Request<Body>| {
        *request.uri_mut() = request.uri().path().replacen("/en/", "/", 1).parse().unwrap();
        request
    });
    let security = builder().rule("/admin/**", "authc").rule("/**", "anon").build().await.unwrap();
    let mut client = Client::new(security.protect(crate::support::routes()).layer(strip_locale));
    assert_eq!([client.status("/en/admin/x").await, client.status("/en/other").await], [303, 200]);
}

fn respell(path: &str, rng: &mut fastrand::Rng) -> String {
    const NOISE: [&str; 24] = [
        "/",
        "//",
        "/.",
        "/./",
        "/..",
        "/../",
        "/x/..",
        "/open/..",
        "/open/%2e%2e",
        "/open/..%2f",
        "%2f",
        "%2F..",
        ";",
        ";a=b",
        "/..;",
        ";JSESSIONID=a",
        ";JSESSIONID=",
        "%5c",
        "%20",
        "%00",
        "%252f",
        ".",
        "/a.css",
        ";.css",
    ];
    let mut pieces: Vec<String> = path.chars().map(String::from).chain([String::new()]).collect();
    for _ in 0..rng.usize(..4) {
        let edges: Vec<_> = (0..pieces.len())
            .filter(|at| pieces[*at].ends_with('/') || at + 1 == pieces.len())
            .collect();
        let (at, edge) = (rng.usize(1..pieces.len()), edges[rng.usize(..edges.len())]);
        match rng.u8(..4) {
            0 => pieces[at] = pieces[at].to_uppercase(),
            1 => pieces[at] = pieces[at].bytes().map(|b| format!("%{b:02x}")).collect(),
            _ => pieces[edge].insert_str(0, NOISE[rng.usize(..NOISE.len())]),
        }
    }
    pieces.concat()
}

#[tokio::test]
async fn no_spelling_reaches_protected_content() {
    let files = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(files.path().join("private")).unwrap();
    std::fs::create_dir_all(files.path().join("open")).unwrap();
    for name in ["private/plan.txt", "private/index.html", "key.pem"] {
        std::fs::write(files.path().join(name), "SECRET").unwrap();
    }
    let wildcard = async |Path(rest): Path<String>| {
        if rest.trim_start_matches('/').starts_with("secret/") { "SECRET" } else { "plain" }
    };
    let routes = || {
        Router::new()
            .route("/report", get(async || "SECRET"))
            .route("/users/{id}/salary", get(async || "SECRET"))
            .nest(
                "/api",
                Router::new().nest(
                    "/admin",
                    Router::new()
                        .route("/", get(async || "SECRET"))
                        .route("/{id}", get(async || "SECRET")),
                ),
            )
            .route("/wiki/{*rest}", get(wildcard))
            .nest_service("/files", ServeDir::new(files.path()))
    };
    let guarded = [
        "/report",
        "/users/*/salary",
        "/api/admin/**",
        "/wiki/secret/**",
        "/files/private/**",
        "/**/*.pem",
    ];
    let paths = [
        "/report",
        "/users/7/salary",
        "/api/admin",
        "/api/admin/7",
        "/wiki/secret/page",
        "/files/private/plan.txt",
        "/files/private/",
        "/files/key.pem",
    ];
    let lenient =
        |builder: Builder| builder.allow_escaped_slashes().allow_semicolons().ids_in_urls();
    let (mut rng, mut reachable) = (fastrand::Rng::with_seed(2), 0);
    for settings in [builder(), lenient(builder())] {
        let rules = guarded.iter().fold(
            settings
                .rule("/login", "authc")
                .rule("/open/**", "anon")
                .rule("/files/open/**", "anon"),
            |rules, path| rules.rule(*path, "roles[admin]"),
        );
        let security = rules.rule("/**", "anon").build().await.unwrap();
        for app in [security.protect(routes()), routes().layer(security.layer())] {
            let stranger = Client::new(app);
            let (mut clerk, mut admin) =
                (stranger.device_of("clerk").await, stranger.device_of("admin").await);
            for _ in 0..2500 {
                let path = respell(paths[rng.usize(..paths.len())], &mut rng);
                if path.starts_with('/') && path.parse::<http::Uri>().is_ok() {
                    assert_ne!(stranger.fresh().go(&path).await.body, "SECRET", "{path}");
                    assert_ne!(clerk.go(&path).await.body, "SECRET", "{path}");
                    reachable += usize::from(
                        !paths.contains(&&*path) && admin.go(&path).await.body == "SECRET",
                    );
                }
            }
        }
    }
    assert!(reachable > 400, "only {reachable} odd spellings lead to the content at all");
}
