//! nginx with the configuration of the docs.

use super::servers::Process;
use std::process::Command;

/// `addresses` take the place of its own four. `extra` goes into the `http` block before it.
pub(crate) fn start_nginx(
    directory: &std::path::Path,
    addresses: &[String; 4],
    extra: &str,
) -> Process {
    let documented = ["8080", "8000", "8001", "8002"].map(|port| format!("127.0.0.1:{port}"));
    let site = documented
        .iter()
        .zip(addresses)
        .fold(include_str!("../../../docs/nginx.conf").to_owned(), |site, (old, new)| {
            site.replace(old, new)
        });
    let scratch: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    std::fs::write(
        directory.join("nginx.conf"),
        format!("daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {scratch} {extra}\n{site} }}"),
    )
    .unwrap();
    Process::spawn(
        Command::new("/usr/sbin/nginx")
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(directory),
    )
}
