//! Any template, filter, group and login name is read without a panic. Nothing here connects.
#![no_main]

use tower_keep::{SecurityManager, ldap::LdapRealm};

const URL: &str = "ldap://127.0.0.1:1";

libfuzzer_sys::fuzz_target!(|input: (&str, &str, &str)| {
    let (setting, group, name) = input;
    let realms = [
        LdapRealm::bind_as(URL, setting),
        LdapRealm::search(URL, "dc=example", setting),
        LdapRealm::active_directory(URL, "example.test"),
    ];
    for realm in realms {
        tower_keep_fuzz::RUNTIME.block_on(async {
            match SecurityManager::builder().realm(realm.group_roles(group, ["role"])).build().await
            {
                Ok(security) => security.clear_login_failures(name).await.unwrap(),
                Err(error) => assert!(!error.to_string().contains("panicked"), "{error}"),
            }
        });
    }
});
