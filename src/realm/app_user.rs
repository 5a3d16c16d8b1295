//! The app's own value for a user.

use std::{
    any::{Any, type_name},
    fmt,
    panic::AssertUnwindSafe,
    sync::Arc,
};

pub(crate) struct AppUser {
    /// The crate never looks inside, so the types that hold it stay unwind safe.
    value: AssertUnwindSafe<Arc<dyn Any + Send + Sync>>,
    pub(crate) type_name: &'static str,
}

impl AppUser {
    pub(crate) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        Self { value: AssertUnwindSafe(Arc::new(value)), type_name: type_name::<T>() }
    }

    pub(crate) fn get<T: Any>(&self) -> Option<&T> {
        self.value.0.downcast_ref()
    }

    pub(crate) fn share<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.value.0.clone().downcast().ok()
    }
}

impl Clone for AppUser {
    fn clone(&self) -> Self {
        Self { value: AssertUnwindSafe(self.value.0.clone()), type_name: self.type_name }
    }
}

impl fmt::Debug for AppUser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.type_name)
    }
}
