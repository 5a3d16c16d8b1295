//! Sessions: their ids, values, limits and ends.

mod cookies;
mod devices;
mod ids;
mod outside_requests;
mod revocation;
mod timeouts;
mod values;
