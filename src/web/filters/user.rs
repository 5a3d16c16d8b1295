//! `user`: lets pass whoever has logged in or is remembered.

use super::{AtLoginUrl, FilterClass, Requirement};

pub(super) static USER: FilterClass = FilterClass {
    name: Some("user"),
    shiro_class: Some("web.filter.authc.UserFilter"),
    at_login_url: AtLoginUrl::NeedsLogin,
    compile: |_| Ok(Box::new(Requirement::User)),
    ..FilterClass::PLAIN
};
