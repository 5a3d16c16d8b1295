//! Captures what the crate logs.

use std::io;

thread_local! {
    static CAPTURED: std::cell::RefCell<Option<Vec<u8>>> = const { std::cell::RefCell::new(None) };
}

/// What this thread logs from now on.
pub(crate) struct Log;

impl Log {
    pub(crate) fn capture() -> Self {
        let _ = tracing_subscriber::fmt()
            .with_env_filter("tower_keep=trace")
            .with_ansi(false)
            .with_writer(|| Self)
            .try_init();
        CAPTURED.set(Some(Vec::new()));
        Self
    }

    pub(crate) fn text(&self) -> String {
        CAPTURED.with_borrow(|log| {
            String::from_utf8_lossy(log.as_deref().unwrap_or_default()).into_owned()
        })
    }
}

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        CAPTURED.with_borrow_mut(|log| log.as_mut().map(|log| log.extend(bytes)));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
