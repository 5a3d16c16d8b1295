//! Reading a password, and `keep hash`.

use crate::cli::output::Output;
use crate::{BoxError, credentials::hash_password};
use std::io::{self, IsTerminal, Read};
use zeroize::Zeroizing;

pub(crate) fn hash(output: Output) -> Result<(), BoxError> {
    let password = read()?;
    // With this prefix, Shiro 2 and later read it too.
    let hash = format!("$shiro2{}", hash_password(&password)?);
    // It holds commas, so [users] needs the quotes.
    let quoted = format!("\"{hash}\"");
    output.say(&quoted, serde_json::json!({"hash": hash, "value": quoted}));
    Ok(())
}

pub(crate) fn read() -> Result<Zeroizing<String>, BoxError> {
    if io::stdin().is_terminal() { prompt() } else { piped() }
}

fn prompt() -> Result<Zeroizing<String>, BoxError> {
    let password = Zeroizing::new(rpassword::prompt_password("Password: ")?);
    if password != Zeroizing::new(rpassword::prompt_password("Again: ")?) {
        return Err("the two differ; try again".into());
    }
    Ok(password)
}

fn piped() -> Result<Zeroizing<String>, BoxError> {
    let mut text = Zeroizing::new(String::new());
    io::stdin()
        .take(4096)
        .read_to_string(&mut text)
        .map_err(|error| format!("standard input cannot be read as UTF-8 text: {error}"))?;
    let mut lines = text.trim_start_matches('\u{feff}').lines();
    let password = lines.next().unwrap_or_default().to_owned();
    if lines.any(|line| !line.is_empty()) {
        return Err("standard input has more than one line; give just the password".into());
    }
    Ok(password.into())
}
