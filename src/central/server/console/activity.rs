//! What is going on, and what has happened.

use crate::{
    SessionInfo,
    central::server::{
        data::{Entry, Listed, PAGE, Search},
        page::{Shown, Visit},
    },
};
use askama::Template;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    visit: &'a Visit,
    counts: [i64; 3],
    list: Listed<Entry>,
}

pub(super) async fn overview(visit: Visit) -> Shown {
    let mut list = visit.directory.audit(&Search::default()).await?;
    list.items.truncate(8);
    visit.show(Overview { visit: &visit, counts: visit.directory.counts().await?, list })
}

#[derive(Template)]
#[template(path = "sessions.html")]
struct Sessions<'a> {
    visit: &'a Visit,
    list: Listed<SessionInfo>,
}

pub(super) async fn sessions(visit: Visit) -> Shown {
    let Search { q, after } = visit.search();
    if visit.posted {
        let key = visit.field("end").parse()?;
        let whose = visit
            .engine
            .store
            .read_any(key)
            .await?
            .and_then(|record| record.principal().map(str::to_owned));
        if visit.security.end_session(key).await? {
            visit
                .directory
                .note(
                    visit.actor(),
                    &format!("ended a session of {}", whose.as_deref().unwrap_or("a visitor")),
                )
                .await?;
        }
        return visit.saved("sessions", &[("q", &q)]);
    }
    let list = if q.trim().is_empty() {
        let page = visit.security.sessions(after.parse().ok(), PAGE).await?;
        Listed { items: page.sessions().to_vec(), next: page.next().map(String::from) }
    } else {
        Listed { items: visit.security.sessions_of(&q).await?, next: None }
    };
    visit.show(Sessions { visit: &visit, list })
}

#[derive(Template)]
#[template(path = "audit.html")]
struct Audit<'a> {
    visit: &'a Visit,
    list: Listed<Entry>,
}

pub(super) async fn audit(visit: Visit) -> Shown {
    visit.show(Audit { visit: &visit, list: visit.directory.audit(&visit.search()).await? })
}
