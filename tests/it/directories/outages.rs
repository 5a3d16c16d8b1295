//! Servers that are down, silent or set up wrongly.

use super::{CLOSED, TEMPLATE, app, app_over, patient, servers::OpenLdap, staff, who, with_reader};
use crate::support::{
    Log, accounts, assert_has, eventually, hang_up_after, minutes, proxy::Proxy, waiting_store,
};
use std::time::Duration;
use tower_keep::{SecurityManager, ldap::LdapRealm};

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_that_is_down_or_silent_counts_no_guess_and_logs_nobody_out() {
    let mut ldap = OpenLdap::start(CLOSED).await;
    ldap.server.kill();
    let (_, mut client, clock) = app(SecurityManager::builder()
        .realm(staff(ldap.url()))
        .call_timeout(Duration::from_secs(1)))
    .await;
    assert_eq!(
        [client.status("/open/x").await, client.try_login("joe", "pw").await.status],
        [200, 503]
    );
    ldap.server.start().await;
    client.retries = true;
    let mut joe = client.device_of("joe").await;
    client.retries = false;
    for is_silent in [false, true] {
        if is_silent {
            ldap.server.signal("STOP")
        } else {
            ldap.server.kill()
        }
        clock.advance(minutes(2));
        joe.retries = false;
        assert_eq!([joe.status("/admin/x").await, joe.status("/asset/logo").await], [503, 200]);
        for _ in 0..6 {
            assert_eq!(client.try_login("joe", "pw").await.status, 503);
        }
        if is_silent {
            ldap.server.signal("CONT")
        } else {
            ldap.server.start().await
        }
        joe.retries = true;
        assert_eq!(joe.status("/admin/x").await, 200);
    }
    for guess in 0..5 {
        assert_eq!(joe.fresh().try_login("joe", &format!("guess {guess}")).await.status, 401);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_wrong_system_account_or_an_empty_server_logs_nobody_out() {
    let (ldap, log) = (OpenLdap::start(CLOSED).await, Log::capture());
    let (_, mut client, _) =
        app_over(staff(ldap.url()).system_account("cn=reader,dc=example,dc=test", "outdated"))
            .await;
    assert_eq!(client.try_login("joe", "pw").await.status, 503);
    assert_has(&log.text(), "it refuses the system account `cn=reader,dc=example,dc=test`");

    let (blind, proxy) =
        (OpenLdap::start("access to * by * auth").await, Proxy::to(ldap.server.port).await);
    let url = proxy.detour(ldap.url());
    for realm in [staff(&url), with_reader(LdapRealm::bind_as(&url, TEMPLATE))] {
        let (_, client, clock) = app_over(realm).await;
        let mut joe = client.device_of("joe").await;
        for (port, status) in [(blind.server.port, 503), (ldap.server.port, 200)] {
            proxy.lead_to(port);
            proxy.silence();
            clock.advance(minutes(2));
            assert_eq!(joe.status("/x").await, status);
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_silent_first_server_is_left_and_is_used_again_once_it_answers() {
    let [first, second] = [OpenLdap::start(CLOSED).await, OpenLdap::start(CLOSED).await];
    let proxies = [Proxy::to(first.server.port).await, Proxy::to(second.server.port).await];
    let urls = format!("{} {}", proxies[0].detour(first.url()), proxies[1].detour(second.url()));
    // The two were filled at different times.
    second.modify("uid=ann,ou=people", "replace: userPassword\nuserPassword: second");
    let (security, ..) = app_over(staff(&urls)).await;
    assert_eq!(who(&security, "joe", "pw").await.unwrap(), "Joe: admin");
    first.server.signal("STOP");
    assert!(who(&security, "ann", "second").await.is_ok());
    proxies[0].traffic();
    for _ in 0..10 {
        assert!(who(&security, "ann", "second").await.is_ok());
    }
    assert!(proxies[0].traffic().0 < 10, "not every login tries the silent server");
    first.server.signal("CONT");
    eventually("the first server is asked again", async || {
        tokio::time::sleep(Duration::from_millis(200)).await;
        who(&security, "ann", "second").await.is_err()
    })
    .await;
}

#[tokio::test]
async fn other_realms_users_log_in_while_it_is_down_and_their_guesses_count() {
    let ini = "ldap = org.apache.shiro.realm.ldap.DefaultLdapRealm\nldap.userDnTemplate = uid={0},dc=example\nldap.contextFactory.url = ldap://127.0.0.1:1\n[users]\nadmin = pw, admin";
    for builder in
        [patient().realm(staff("ldap://127.0.0.1:1")).realm(accounts()), patient().ini(ini)]
    {
        let (_, mut client, clock) = app(builder).await;
        let mut admin = client.device_of("admin").await;
        clock.advance(minutes(2));
        assert_eq!(admin.status("/admin/x").await, 200);
        for guess in 0..6 {
            let password = format!("guess {guess}");
            assert_eq!(client.try_login("joe", &password).await.status, 503);
            assert_eq!(
                client.try_login("admin", &password).await.status,
                if guess < 5 { 503 } else { 429 }
            );
        }
    }
}

#[tokio::test]
async fn a_server_that_speaks_no_ldap_is_an_outage() {
    use tokio::io::AsyncWriteExt;
    let entry_without_a_name = b"\x30\x05\x02\x01\x01\x64\x00";
    for answer in [&b"HTTP/1.1 400 Bad Request\r\n\r\n"[..], b"", entry_without_a_name] {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let realm =
            LdapRealm::bind_as(&format!("ldap://{}", listener.local_addr().unwrap()), TEMPLATE);
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let _ = (
                    stream.readable().await,
                    stream.try_read(&mut [0; 4096]),
                    stream.write_all(answer).await,
                );
            }
        });
        assert_eq!(app_over(realm).await.1.try_login("joe", "pw").await.status, 503);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_log_names_a_silent_server_and_why_one_was_left() {
    let (ldap, log) = (OpenLdap::start("").await, Log::capture());
    let urls = format!("{} {}", ldap.url().replace("ldap:", "ldaps:"), ldap.url());
    assert!(who(&app_over(staff(&urls)).await.0, "joe", "pw").await.is_ok());
    assert_has(&log.text(), "check that the URL's scheme fits its port");
    ldap.server.signal("STOP");
    let (_, mut client, _) = app(SecurityManager::builder().realm(staff(ldap.url()))).await;
    assert_eq!(client.try_login("joe", "pw").await.status, 503);
    assert!(
        log.text().lines().any(|line| line.contains(ldap.url()) && line.contains("`call_timeout`")),
        "{}",
        log.text()
    );
}

#[tokio::test]
async fn another_realm_s_old_password_stops_working_at_once_beside_a_directory() {
    let table = crate::support::UserTable::of("table", &[("ann", "pw", &[])]);
    let (_, mut client, _) = app(patient()
        .realm(table.clone())
        .realm(staff("ldap://127.0.0.1:1"))
        .rule("/api", "authcBasic"))
    .await;
    let header = crate::support::basic("ann:pw");
    assert_eq!(client.with("/api", &[("authorization", &header)]).await.status, 200);
    table.change("ann", |row| row.hash = tower_keep::credentials::PasswordHash::plain("new"));
    assert_ne!(client.with("/api", &[("authorization", &header)]).await.status, 200);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_client_that_hangs_up_leaves_the_connections_and_other_logins_as_they_were() {
    let ldap = OpenLdap::start(CLOSED).await;
    let (security, client, _) =
        app(patient().store(waiting_store()).realm(staff(ldap.url()))).await;
    for (password, status) in [("wrong", 401), ("pw", 200)] {
        for waits in 0.. {
            let mut device = client.from(&format!("192.0.2.{waits}"));
            let answer =
                hang_up_after(waits, device.try_login("bloggs@example.test", password)).await;
            assert_eq!(who(&security, "joe", "pw").await.unwrap(), "Joe: admin", "{waits}");
            if let Some(answer) = answer {
                assert_eq!((answer.status, waits > 0), (status, true));
                break;
            }
            assert_eq!(device.who().await, None, "{waits}");
        }
    }
}
