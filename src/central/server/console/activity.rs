//! What is going on, and what has happened.

use crate::{
    SessionInfo,
    central::server::{
        data::{Entry, Listed, PAGE, Search},
        page::{Shown, Visit},
    },
};
use askama::Template;
use std::collections::HashMap;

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
    /// By id.
    names: HashMap<String, String>,
}

pub(super) async fn sessions(visit: Visit) -> Shown {
    let Search { q, after } = visit.search();
    if visit.posted {
        let key = visit.field("end").parse()?;
        let id = visit
            .engine
            .store
            .read_any(key)
            .await?
            .and_then(|record| record.principal().map(str::to_owned));
        let whose = visit.directory.user_with_id(&id.unwrap_or_default()).await?;
        if visit.security.end_session(key).await? {
            let name = whose.as_ref().map_or("a visitor", |user| &user.name);
            visit.directory.note(visit.actor(), &format!("ended a session of {name}")).await?;
        }
        return visit.saved("sessions", &[("q", &q)]).await;
    }
    let list = if q.trim().is_empty() {
        let page = visit.security.sessions(after.parse().ok(), PAGE).await?;
        Listed { items: page.sessions().to_vec(), next: page.next().map(String::from) }
    } else if let Some(user) = visit.directory.user(&q).await? {
        Listed { items: visit.security.sessions_of(&user.id).await?, next: None }
    } else {
        Listed { items: Vec::new(), next: None }
    };
    let ids = list.items.iter().filter_map(SessionInfo::principal).map(Into::into).collect();
    visit.show(Sessions { visit: &visit, names: visit.directory.names_of(ids).await?, list })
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
