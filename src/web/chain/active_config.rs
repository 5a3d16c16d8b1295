//! The configuration in force.

use super::CompiledRules;
use crate::{
    login::{Authenticator, CallerState, Presented},
    subject::{SubjectContext, SubjectFactory},
    support::diagnostic::Diagnostic,
};
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

/// One loaded configuration. A request keeps the one that it began with.
#[repr(align(128))]
pub(crate) struct ActiveConfig {
    pub(crate) rules: Arc<CompiledRules>,
    pub(crate) subjects: SubjectFactory,
    pub(crate) diagnostics: Arc<[Diagnostic]>,
    /// Emptied contexts of finished requests, each of which saves the next request an allocation.
    pool: Mutex<Vec<Arc<SubjectContext>>>,
}

const POOL_SIZE: usize = 32;

impl ActiveConfig {
    pub(crate) fn new(
        rules: Arc<CompiledRules>,
        subjects: SubjectFactory,
        diagnostics: Arc<[Diagnostic]>,
    ) -> Self {
        Self { rules, subjects, diagnostics, pool: Mutex::default() }
    }

    /// An empty context that nothing else refers to.
    pub(super) fn take_context(&self) -> Arc<SubjectContext> {
        let pooled = self.pool.lock().pop().filter(|context| Arc::strong_count(context) == 1);
        pooled
            .unwrap_or_else(|| self.subjects.context(Presented::default(), CallerState::default()))
    }

    /// Keeps a context for another request, unless a subject still holds it.
    pub(super) fn recycle(&self, context: &mut Arc<SubjectContext>) {
        let Some(SubjectContext { caller, .. }) = Arc::get_mut(context) else { return };
        (caller.presented, *caller.state.get_mut()) = Default::default();
        let mut pool = self.pool.lock();
        if pool.len() < POOL_SIZE {
            pool.push(context.clone());
        }
    }

    /// The same configuration, with reference counts of its own.
    fn copy(&self) -> Self {
        let authenticator = Authenticator::clone(&self.subjects.authenticator).into();
        let subjects =
            SubjectFactory { authenticator, hooks: self.subjects.hooks.iter().cloned().collect() };
        Self::new(self.rules.clone(), subjects, self.diagnostics.clone())
    }
}

/// Holds the configuration that new requests get. Each thread reads a copy of its own, so that
/// threads do not contend for one reference count.
pub(crate) struct ConfigHandle(ArcSwap<[Arc<ActiveConfig>; COPIES]>);

const COPIES: usize = 32;

impl ConfigHandle {
    pub(crate) fn new(config: &ActiveConfig) -> Self {
        Self(ArcSwap::new(copies(config)))
    }

    pub(crate) fn get(&self) -> Arc<ActiveConfig> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static COPY: usize = THREADS.fetch_add(1, Ordering::Relaxed) % COPIES);
        self.0.load()[COPY.with(|copy| *copy)].clone()
    }

    pub(crate) fn set(&self, config: &ActiveConfig) {
        self.0.store(copies(config));
    }
}

fn copies(config: &ActiveConfig) -> Arc<[Arc<ActiveConfig>; COPIES]> {
    Arc::new(std::array::from_fn(|_| Arc::new(config.copy())))
}
