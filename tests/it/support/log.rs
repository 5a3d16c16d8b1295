//! Captures what the crate logs.

use parking_lot::Mutex;
use std::{
    io,
    sync::{Arc, Weak},
};

thread_local! {
    static OF_THREAD: std::cell::RefCell<Option<Vec<u8>>> = const { std::cell::RefCell::new(None) };
}

static OF_ALL_THREADS: Mutex<Vec<Weak<Mutex<Vec<u8>>>>> = Mutex::new(Vec::new());

/// What is logged from now on.
pub(crate) struct Log(Option<Arc<Mutex<Vec<u8>>>>);

impl Log {
    /// The lines of this thread.
    pub(crate) fn capture() -> Self {
        let _ = tracing_subscriber::fmt()
            .with_env_filter("tower_keep=trace")
            .with_ansi(false)
            .with_writer(|| Self(None))
            .try_init();
        OF_THREAD.set(Some(Vec::new()));
        Self(None)
    }

    /// The lines of every thread, and so those of other tests as well.
    pub(crate) fn capture_all_threads() -> Self {
        let (_, lines) = (Self::capture(), Arc::default());
        OF_ALL_THREADS.lock().push(Arc::downgrade(&lines));
        Self(Some(lines))
    }

    pub(crate) fn text(&self) -> String {
        let bytes = self.0.as_ref().map_or_else(
            || OF_THREAD.with_borrow(Clone::clone).unwrap_or_default(),
            |lines| lines.lock().clone(),
        );
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        OF_THREAD.with_borrow_mut(|log| log.as_mut().map(|log| log.extend(bytes)));
        OF_ALL_THREADS
            .lock()
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|log| log.lock().extend(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
