//! The values of the caller's session.

use super::SubjectContext;
use crate::{
    login::{ActiveSession, commit},
    session::{Kind, Outcome, Patch, Record, SessionId},
    support::{
        clock::{Timestamp, millis},
        error::{Error, ErrorKind},
        secret::random,
    },
};
use serde::{Serialize, de::DeserializeOwned};
use std::{fmt, sync::Arc, time::Duration};

/// The caller's session: typed values under names. It is an extractor.
///
/// Nothing is stored before the first write or a login. Reads come from the copy that the request
/// began with, and cost nothing. Each write goes to the store at once and changes only its own
/// name, so parallel requests do not undo each other.
///
/// ```
/// use tower_keep::{Error, Session};
///
/// async fn visit(session: Session) -> Result<String, Error> {
///     let visits = session.update("visits", |n: Option<u32>| n.unwrap_or(0) + 1).await?;
///     Ok(format!("visit {visits}"))
/// }
/// ```
#[derive(Clone)]
pub struct Session {
    context: Arc<SubjectContext>,
}

const MOST_RETRIES: u32 = 200;

impl Session {
    pub(crate) fn new(context: Arc<SubjectContext>) -> Self {
        Self { context }
    }

    /// Its id, if the session exists.
    pub fn id(&self) -> Option<SessionId> {
        self.context.caller.session().map(|session| session.id)
    }

    /// When it ends unless it is used, if the session exists.
    pub fn expires_at(&self) -> Option<Timestamp> {
        self.context.caller.session().map(|session| session.record.expires_at())
    }

    /// The names that have a value.
    pub fn names(&self) -> Vec<String> {
        let session = self.context.caller.session();
        session
            .iter()
            .flat_map(|session| session.record.values())
            .map(|(name, _)| name.clone())
            .filter(|name| name != Record::WRITER && !is_reserved(name))
            .collect()
    }

    /// A value. One that is not a `T` is an [`ErrorKind::ValueType`], and harms no other.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        decode(
            name,
            self.context.caller.session().as_ref().and_then(|session| session.record.value(name)),
        )
    }

    /// Sets a value, and starts the session if need be. All values together may take 64 KiB as
    /// JSON.
    pub async fn insert<T: Serialize>(&self, name: &str, value: T) -> Result<(), Error> {
        let text = encode(name, &value)?;
        self.write(&self.started().await?, self.patch().set(name, Some(text))).await.map(drop)
    }

    /// Removes a value.
    pub async fn remove(&self, name: &str) -> Result<(), Error> {
        let Some(session) = self.context.caller.session() else { return Ok(()) };
        self.write(&session, self.patch().set(name, None)).await.map(drop)
    }

    /// Removes a value and returns it. Of parallel requests, only one gets it. One that is not a
    /// `T` stays where it is.
    pub async fn take<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        let Some(session) = self.context.caller.session() else { return Ok(None) };
        if session.record.value(name).is_none() {
            return Ok(None);
        }
        // The value is decoded only to check it here, since a `T` need not be `Send`.
        let step =
            |old: Option<&str>| decode::<T>(name, old).map(|_| (None, old.map(str::to_owned)));
        decode(name, self.swap(session, name, step).await?.as_deref())
    }

    /// Changes a value atomically, and returns the new one. `change` runs again if another
    /// request got in between.
    pub async fn update<T: Serialize + DeserializeOwned>(
        &self,
        name: &str,
        mut change: impl FnMut(Option<T>) -> T,
    ) -> Result<T, Error> {
        let step = |old: Option<&str>| {
            let new = change(decode(name, old)?);
            Ok((Some(encode(name, &new)?), new))
        };
        self.swap(self.started().await?, name, step).await
    }

    /// Starts the session if there is none, and gives its id.
    pub async fn start(&self) -> Result<SessionId, Error> {
        Ok(self.started().await?.id)
    }

    /// Sets the idle limit of this session alone, until the next login. The absolute limit stays.
    pub async fn set_idle_timeout(&self, idle: Duration) -> Result<(), Error> {
        let patch = Patch { idle_millis: Some(millis(idle)), ..self.patch().touching() };
        self.write(&self.started().await?, patch).await.map(drop)
    }

    fn patch(&self) -> Patch {
        Patch::at(self.context.engine().now())
    }

    async fn started(&self) -> Result<ActiveSession, Error> {
        let start = async |own: Arc<SubjectContext>| {
            let _turn = own.caller.changing.lock().await;
            match own.caller.session() {
                Some(session) => Ok(session),
                None => commit::start_anonymous(&own.caller).await,
            }
        };
        self.context.detached(start).await
    }

    /// `false` for a conflict.
    async fn write(&self, session: &ActiveSession, mut patch: Patch) -> Result<bool, Error> {
        if patch.values.iter().any(|(name, _)| name.contains('\0')) {
            return Err(Error::new(ErrorKind::BadRequest, "a session value's name holds a NUL"));
        }
        if patch.values.iter().any(|(name, _)| is_reserved(name)) {
            return Err(Error::new(
                ErrorKind::BadRequest,
                "this name of a session value is reserved",
            ));
        }
        if session.record.principal().is_none()
            && let Some(writer) = self.context.caller.user()
        {
            patch = patch.set(
                Record::WRITER,
                Some(encode(
                    Record::WRITER,
                    &self.context.caller.realms().full_name(writer.real()),
                )?),
            );
        }
        let (key, sent) = (session.key, patch.clone());
        match self
            .context
            .detached(async move |own| own.engine().store.patch(key, &sent).await)
            .await?
        {
            Outcome::Applied => {
                patch.expect = None;
                self.with_copy(session, |copy| {
                    // The store found it live, so another request has touched it since we read it.
                    if !copy.is_live(patch.now) {
                        copy.last_access.advance(patch.now);
                    }
                    copy.apply(&patch);
                });
                Ok(true)
            }
            Outcome::Conflict => Ok(false),
            Outcome::Missing => Err(Error::session_ended()),
            Outcome::TooLarge => Err(too_large()),
        }
    }

    fn with_copy(&self, session: &ActiveSession, change: impl FnOnce(&mut Record)) {
        if let Some(own) =
            self.context.caller.state.lock().session.as_mut().filter(|own| own.key == session.key)
        {
            change(Arc::make_mut(&mut own.record));
        }
    }

    async fn swap<T>(
        &self,
        mut session: ActiveSession,
        name: &str,
        mut step: impl FnMut(Option<&str>) -> Result<(Option<String>, T), Error>,
    ) -> Result<T, Error> {
        for round in 0..MOST_RETRIES {
            let old = session.record.value(name);
            let (new, result) = step(old)?;
            if self.write(&session, self.patch().expecting(name, old).set(name, new)).await? {
                return Ok(result);
            }
            if round > 0 {
                let jitter = u64::from(random::<1>()?[0]) % (2 << round.min(6));
                tokio::time::sleep(Duration::from_millis(jitter)).await;
            }
            let key = session.key;
            let latest = self
                .context
                .detached(async move |own| own.engine().store.read(key, Kind::Session).await)
                .await?;
            session.record = Arc::new(latest.ok_or_else(Error::session_ended)?);
        }
        Err(Error::unavailable("updating a session value", "other requests kept changing it"))
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("id", &self.id()).finish_non_exhaustive()
    }
}

fn too_large() -> Error {
    Error::new(ErrorKind::TooLarge, "a session holds at most 64 KiB; keep large values elsewhere")
}

fn encode<T: Serialize>(name: &str, value: &T) -> Result<String, Error> {
    let text = serde_json::to_string(value).map_err(|error| {
        Error::caused(
            ErrorKind::ValueType,
            format!("the session value {name:?} cannot be written as JSON"),
            error,
        )
    })?;
    if name.len() + text.len() > Patch::SIZE_LIMIT { Err(too_large()) } else { Ok(text) }
}

fn decode<T: DeserializeOwned>(name: &str, text: Option<&str>) -> Result<Option<T>, Error> {
    // serde's own message may quote the value.
    text.map(serde_json::from_str).transpose().map_err(|_| {
        let wanted = std::any::type_name::<T>();
        Error::new(
            ErrorKind::ValueType,
            format!("the session value {name:?} is not a `{wanted}`; remove it or set it anew"),
        )
    })
}

/// Whether a value is the layer's own, which an app neither lists nor writes.
fn is_reserved(name: &str) -> bool {
    name == Record::ADOPTED_STAMP || name.starts_with(Record::OF_APP)
}
