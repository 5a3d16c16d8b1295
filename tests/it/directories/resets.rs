//! Links, logins without a password, and changes of a password, for a directory's users.

use super::{BASE, CLOSED, TEMPLATE, app, app_over, log_in, patient, servers::OpenLdap, staff};
use crate::support::{assert_has, minutes};
use tower_keep::{Error, Login, OneTimeToken, SecurityManager, ldap::LdapRealm};

async fn link(security: &SecurityManager, name: &str) -> Result<String, Error> {
    security.issue_token(OneTimeToken::new("reset", minutes(60)).for_user(name)).await
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_new_password_voids_links_also_where_the_server_notes_no_change() {
    for ldap in [OpenLdap::with_settings(CLOSED).await, OpenLdap::start(CLOSED).await] {
        let (security, client, _) = app_over(staff(ldap.url())).await;
        let mut thief = client.remembering("joe").await;
        for password in ["first", "second"] {
            // A password policy notes a change to the second.
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
            let name = security
                .subject_for_user("bloggs@example.test")
                .await
                .unwrap()
                .principal()
                .unwrap()
                .to_owned();
            let [used, other] =
                [link(&security, &name).await.unwrap(), link(&security, &name).await.unwrap()];
            assert!(security.redeem_token("reset", &used).await.unwrap().is_some());
            ldap.modify(
                "uid=Joe,ou=people",
                &format!("replace: userPassword\nuserPassword: {password}"),
            );
            security.end_sessions_of(&name).await.unwrap();
            security.subject().login(Login::as_account(name)).await.unwrap();
            assert!(security.peek_token("reset", &other).await.unwrap().is_none(), "{password}");
        }
        assert_eq!(thief.who().await, None);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_new_entry_inherits_nothing_of_a_deleted_one_with_its_name() {
    let ldap = OpenLdap::with_settings(CLOSED).await;
    let (security, client, _) = app_over(staff(ldap.url())).await;
    let (mut device, token) =
        (client.remembering("ann").await, link(&security, "ann").await.unwrap());
    let name = "dn: uid=ann,ou=people,dc=example,dc=test";
    ldap.change(&format!(
        "{name}\nchangetype: delete\n\n{name}\nobjectClass: inetOrgPerson\ncn: New\nsn: New\n"
    ));
    security.evict_grants("ann").await.unwrap();
    assert_eq!(device.who().await, None);
    assert!(security.peek_token("reset", &token).await.unwrap().is_none());
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_local_user_does_not_become_the_directory_s_namesake_without_a_password() {
    let ldap = OpenLdap::start("").await;
    let file = format!(
        "[main]\nldap = org.apache.shiro.realm.ldap.DefaultLdapRealm\nldap.userDnTemplate = {TEMPLATE}\n\
         ldap.contextFactory.url = {}\n[users]\nann = local",
        ldap.url()
    );
    let (security, ..) = app(patient().ini(file)).await;
    let mut subject = security.subject();
    let refusal = Error::from(subject.login(Login::as_account("ann")).await.unwrap_err());
    assert_has(&format!("{refusal:?}"), "pick one with `in_realm`");
    assert!(link(&security, "ann").await.is_err());
    subject.login(Login::as_account("ann").in_realm("iniRealm")).await.unwrap();
    assert!(
        subject.check_password("pw").await.is_err()
            && subject.check_password("local").await.is_ok()
    );
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_password_of_a_renamed_entry_is_checked() {
    let ldap = OpenLdap::start(CLOSED).await;
    let realm = super::with_reader(LdapRealm::search(ldap.url(), BASE, "(uid={0})"));
    let (security, ..) = app_over(realm.principal_attribute("entryUUID")).await;
    let ann = log_in(&security, "ann", "pw").await.unwrap();
    ldap.change("dn: uid=ann,ou=people,dc=example,dc=test\nchangetype: modrdn\nnewrdn: uid=anna\ndeleteoldrdn: 1\n");
    assert!(ann.check_password("pw").await.is_ok() && ann.check_password("other").await.is_err());
}
