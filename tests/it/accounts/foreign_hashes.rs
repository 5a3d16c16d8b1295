//! The hashes of other frameworks.

use crate::support::{UserTable, start, usual_over};
use std::collections::HashSet;
use tower_keep::credentials::{HashFormat, PasswordHash};

#[derive(serde::Deserialize)]
struct Vector {
    format: String,
    stored: String,
    password: String,
    matches: bool,
}

fn vectors() -> impl Iterator<Item = Vector> {
    include_str!("../../vectors/other-hashes.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
}

#[test]
fn each_gives_the_answer_of_its_own_framework() {
    for Vector { format, stored, password, matches } in vectors() {
        let hash: PasswordHash = stored.parse().unwrap_or_else(|error| panic!("{format}: {error}"));
        assert_eq!(hash.verify(&password), matches, "{format}: {stored}");
        assert!(hash.is_weak() || stored.contains("argon2id"), "{format}");
        assert!(HashFormat::self_describing().read(&stored, "").is_ok(), "{format}");
    }
    assert_eq!(vectors().count(), 323);
    assert!(HashFormat::plain().read("!plain", "").unwrap().verify("!plain"));
}

#[test]
fn a_cost_past_the_limit_is_refused_and_damage_causes_no_panic() {
    let (hex, base64) = ("ab".repeat(32), "A".repeat(43));
    for (within, past) in [
        ("pbkdf2:sha256:10000000$s$HEX", "pbkdf2:sha256:10000001$s$HEX"),
        ("pbkdf2_sha1$5000000$s$B64", "pbkdf2_sha1$5000001$s$B64"),
        ("scrypt:1048576:8:1$s$HEX", "scrypt:2097152:8:1$s$HEX"),
        ("$scrypt$ln=18,r=8,p=8$AAAA$B64", "$scrypt$ln=18,r=8,p=9$AAAA$B64"),
        ("$5$rounds=1000000$s$B64", "$5$rounds=1000001$s$B64"),
        ("$y$jFT$ecry$B64", "$y$jGT$ecry$B64"),
        ("$P$IXExDAancJiL7p.ri9XI3eC5PAj3Yv0", "$P$JXExDAancJiL7p.ri9XI3eC5PAj3Yv0"),
        ("pbkdf2:sha256:1$s$HEX", "pbkdf2:sha256:1$s$"),
    ] {
        let parses = |text: &str| {
            text.replace("HEX", &hex).replace("B64", &base64).parse::<PasswordHash>().is_ok()
        };
        assert_eq!((parses(within), parses(past)), (true, false), "{past}");
    }
    let mut formats = HashSet::new();
    for vector in vectors().filter(|vector| formats.insert(vector.format.clone())) {
        for (at, _) in vector.stored.char_indices() {
            let (start, end) = vector.stored.split_at(at);
            assert!(!format!("{:?}", start.parse::<PasswordHash>()).contains(&vector.stored));
            for stray in ["é", "$", "99999999999", ":"] {
                let parsed = format!("{start}{stray}{end}").parse::<PasswordHash>();
                assert!(!format!("{parsed:?}").contains(&vector.stored));
            }
        }
    }
    for salt in ["", "e", "ecrya"] {
        let tiny = format!("$y$j/.${salt}${base64}").parse::<PasswordHash>();
        assert!(!tiny.is_ok_and(|hash| hash.verify("pw")));
    }
}

#[tokio::test]
async fn they_are_upgraded_at_login() {
    let users = UserTable::of("users", &[("clerk", "", &[])]);
    let vector = vectors().find(|vector| vector.matches).unwrap();
    users.change("clerk", |row| row.hash = vector.stored.parse().unwrap());
    let (_, mut client) = start(usual_over(&users)).await;
    assert_eq!(client.try_login("clerk", &vector.password).await.status, 200);
    users.change("clerk", |row| assert!(!row.hash.is_weak() && row.hash.verify(&vector.password)));
}
