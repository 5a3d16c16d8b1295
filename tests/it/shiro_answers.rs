//! Answers recorded from Apache Shiro. The path and chain vectors are beside their parsers.

use crate::support::{Client, assert_has, build_error};
use axum::Router;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;
use std::{collections::HashMap, path::Path};
use tower_keep::{
    Permission, SecurityManager,
    credentials::{HashFormat, PasswordHash},
    testing::TestUser,
};

fn rows(text: &str, count: usize) -> Vec<Value> {
    let rows: Vec<_> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(rows.len(), count);
    rows
}

fn text<'a>(row: &'a Value, name: &str) -> &'a str {
    row[name].as_str().unwrap_or_default()
}

#[tokio::test]
async fn permissions_imply_as_in_shiro() {
    let security = SecurityManager::builder().build().await.unwrap();
    for row in rows(include_str!("../vectors/permissions.jsonl"), 400) {
        if let Some(side) = row["rejected"].as_str() {
            assert!(text(&row, side).parse::<Permission>().is_err(), "{row}");
        } else {
            let [granted, asked] =
                ["granted", "asked"].map(|side| text(&row, side).parse::<Permission>().unwrap());
            assert_eq!(granted.implies(&asked), row["implies"], "{row}");
        }
        let subject =
            TestUser::named("user").permissions([text(&row, "granted")]).subject(&security);
        assert_eq!(subject.is_permitted(text(&row, "asked")), row["implies"] == true, "{row}");
    }
}

#[tokio::test]
async fn unknown_filters_stop_the_build() {
    let mut rows = rows(include_str!("../vectors/chains.jsonl"), 80);
    rows.retain(|row| row["error"] == "unknown-filter");
    assert!(!rows.is_empty());
    for row in rows {
        assert_has(
            &build_error(SecurityManager::builder().rule("/**", text(&row, "definition"))).await,
            "there is no filter",
        );
    }
}

#[test]
fn old_hashes_match_as_in_shiro() {
    for row in rows(include_str!("../vectors/credentials.jsonl"), 64) {
        let (algorithm, rounds) =
            (text(&row, "algorithm").parse().unwrap(), row["iterations"].as_u64().unwrap() as u32);
        let format = match text(&row, "encoding") {
            "hex" => HashFormat::hex(algorithm, rounds),
            "base64" => HashFormat::base64(algorithm, rounds),
            _ => HashFormat::self_describing(),
        };
        let hash = format
            .read(text(&row, "stored"), hex::decode(text(&row, "salt_hex")).unwrap())
            .unwrap();
        // Here an empty password opens nothing.
        let expected = row["matches"] == true && row["password"] != "";
        assert_eq!(hash.verify(text(&row, "password")), expected, "{row}");
        assert!(hash.is_weak());
    }
}

#[test]
fn shiro2_strings_match() {
    let long = "secret#shiro,password;Jo8opech";
    for (stored, password) in [
        ("$shiro2$2y$10$7rOjsAf2U/AKKqpMpCIn6etuOXyQ86tp2Tn9xv6FyXl2T0QYc3.G.", long),
        ("$2y$10$7rOjsAf2U/AKKqpMpCIn6etuOXyQ86tp2Tn9xv6FyXl2T0QYc3.G.", long),
        (
            "$shiro2$argon2id$v=19$m=4096,t=3,\
             p=4$MTIzNDU2Nzg5MDEyMzQ1Ng$bjcHqfb0LPHyS13eVaNcBga9LF12I3k34H5ULt2gyoI",
            long,
        ),
        (
            "$shiro2$argon2id$v=19$t=1,m=65536,p=4$YXtfOFJc1eLfOV55dm4EMQ$hjH5d91V1Vh50/\
             2lfYdfCfvgSODZ/WDMIu549gvD/BU",
            "secret",
        ),
    ] {
        let hash: PasswordHash = stored.parse().unwrap();
        assert!(hash.verify(password) && !hash.verify("other"), "{stored}");
    }
}

async fn replay(vector: &str, ini_directory: &str) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let file: Value = serde_json::from_slice(
        &std::fs::read(root.join("tests/vectors/http").join(vector)).unwrap(),
    )
    .unwrap();
    let security = SecurityManager::builder()
        .ini_file(root.join(ini_directory).join(text(&file, "ini")))
        .build()
        .await
        .unwrap();
    let stranger = Client::new(Router::new().fallback(async || "ok").layer(security.layer()));
    let (login_url, mut devices) = (text(&file, "login_url"), HashMap::new());
    for case in file["cases"].as_array().unwrap() {
        let (user, mut headers) = (text(case, "user"), vec![("accept", "text/html")]);
        let password = text(&file["users"], user);
        let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")));
        let device = devices.entry(user).or_insert_with(|| stranger.fresh());
        if !user.is_empty() && file["via"] == "basic" {
            headers.push(("authorization", &basic));
        } else if !user.is_empty() && !device.cookies.contains_key("JSESSIONID") {
            assert_eq!(
                device
                    .form(login_url, &format!("username={user}&password={password}"))
                    .await
                    .status,
                303
            );
        }
        let answer = device
            .with(&format!("{} {}", text(case, "method"), text(case, "path")), &headers)
            .await;
        let outcome = match answer.status {
            200 => "pass".into(),
            401 if answer.header("www-authenticate").starts_with("Basic ") => "challenge".into(),
            403 => "denied".into(),
            303 if answer.location().split('?').next() == Some(login_url) => "login".into(),
            303 => format!("redirect {}", answer.location()),
            _ => format!("{answer:?}"),
        };
        assert_eq!(outcome, text(case, "outcome"), "{vector}: {case}");
    }
}

#[tokio::test]
async fn generated_policies_answer_as_in_shiro() {
    for vector in ["policy-1.json", "policy-2.json", "policy-3.json"] {
        replay(vector, "tests/vectors/http").await;
    }
}

#[tokio::test]
#[ignore = "needs the corpus of real files in ../shared/shiro-ini"]
async fn corpus_policies_answer_as_in_shiro() {
    for vector in ["apache--chukwa--1.json", "killbill--killbill--1.json"] {
        replay(vector, "../shared/shiro-ini").await;
    }
}
