//! Every figure in `docs/performance.md` and `docs/stores.md`.
//!
//! `cargo bench --manifest-path benches/Cargo.toml [-- PART…]`

mod allocations;
mod chart;
mod floor;
mod in_process;
mod instructions;
mod loading;
mod memory;
#[cfg(feature = "servers")]
mod over_loopback;
mod peer;
mod stacks;
#[cfg(feature = "servers")]
mod stores;
#[cfg(feature = "servers")]
mod support;
mod tokens;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

fn main() {
    let arguments: Vec<String> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["fill", sessions, users] => {
            return memory::fill(sessions.parse().unwrap(), users.parse().unwrap());
        }
        ["count", stack, client] => return instructions::run(stack, client),
        _ => {}
    }
    let parts: &[(&str, fn())] = &[
        ("instructions", instructions::report),
        ("requests", in_process::requests),
        ("threads", in_process::threads),
        ("memory", memory::report),
        ("loading", loading::report),
        #[cfg(feature = "servers")]
        ("redis", over_loopback::redis),
        #[cfg(feature = "servers")]
        ("logins", over_loopback::logins),
        #[cfg(feature = "servers")]
        ("stores", stores::report),
        #[cfg(feature = "servers")]
        ("console", stores::console),
    ];
    for (name, run) in parts
        .iter()
        .filter(|(name, _)| arguments.is_empty() || arguments.iter().any(|wanted| wanted == name))
    {
        println!("\n## {name}\n");
        run();
    }
}
