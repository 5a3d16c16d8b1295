//! Stores and realms that wait, fail and hang on a seeded schedule, and clients that hang up.
//!
//! tokio's clock is paused in these tests, so waits and timeouts take no real time.

mod hang_ups;
mod model;
mod scenarios;
