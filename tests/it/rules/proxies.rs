//! What trusted proxies say about a request.

use crate::support::{Client, builder, routes, start};
use tower_keep::Tls;

#[tokio::test]
async fn forwarded_headers_count_only_from_trusted_proxies() {
    let ini = "[main]\nip.authorizedIps = 198.51.100.0/24\nip.deniedIps = \
               198.51.100.9\nssl.hsts.enabled = true\n[urls]\n/inside = ip\n/tls = ssl\n/alt = \
               port[8080]";
    let (_, client) = start(builder().ini(ini).trusted_proxy("10.0.0.0/8")).await;
    for (peer, forwarded, status) in [
        ("198.51.100.1", "", 200),
        ("::ffff:198.51.100.1", "", 200),
        ("198.51.100.9", "", 303),
        ("192.0.2.1", "198.51.100.1", 303),
        ("10.0.0.1", "198.51.100.1, 10.0.0.2", 200),
        ("10.0.0.1", "198.51.100.1, 192.0.2.1", 303),
        ("10.0.0.1", "198.51.100.1, junk", 303),
    ] {
        assert_eq!(
            client.from(peer).with("/inside", &[("x-forwarded-for", forwarded)]).await.status,
            status,
            "{peer} {forwarded}"
        );
    }
    let headers = [("host", "shop.example"), ("x-forwarded-proto", "https")];
    assert_eq!(
        client.fresh().with("/tls?a=1", &headers[..1]).await.location(),
        "https://shop.example/tls?a=1"
    );
    assert_eq!(
        client.from("10.0.0.1").with("/tls", &headers).await.header("strict-transport-security"),
        "max-age=31536000"
    );
    assert_eq!(
        client.fresh().with("/alt", &headers).await.location(),
        "http://shop.example:8080/alt"
    );
    assert_eq!(
        client.fresh().with("/tls", &[("host", "shop.example@evil.example")]).await.status,
        400
    );
}

#[tokio::test]
async fn tls_is_recognised_and_no_redirect_leads_to_its_own_url() {
    let security = builder().rule("/**", "ssl").trusted_proxy("10.0.0.1").build().await.unwrap();
    let client = Client::new(security.protect(routes()));
    let host = ("host", "shop.example");
    for (peer, headers, status) in [
        ("10.0.0.1", &[host, ("x-forwarded-proto", "wss")][..], 200),
        ("10.0.0.1", &[host, ("x-forwarded-proto", "ws")], 302),
        ("10.0.0.1", &[host, ("x-forwarded-proto", "https"), ("x-forwarded-port", "8443")], 400),
        ("192.0.2.1", &[host, ("x-forwarded-proto", "https")], 400),
    ] {
        let answer = client.from(peer).with("/a", headers).await;
        assert_eq!(
            (answer.status, answer.body.contains("trusted_proxy")),
            (status, status == 400),
            "{headers:?}"
        );
    }
    assert_eq!(client.fresh().with(&format!("/a?{}", "b".repeat(4000)), &[host]).await.status, 414);
    let mut direct = Client::new(security.protect(routes()).layer(axum::Extension(Tls)));
    assert_eq!(direct.with("/a", &[host]).await.status, 200);
}
