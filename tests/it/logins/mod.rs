//! Every way in and out.

mod events;
mod forms;
mod hashing;
mod headers;
mod logout;
mod misbehaving_code;
mod realms;
mod remember_me;
mod run_as;
mod throttle;
mod way_back;
