//! Every way in and out.

mod events;
mod forms;
mod headers;
mod realms;
mod remember_me;
mod run_as;
mod throttle;
mod way_back;
