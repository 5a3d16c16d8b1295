//! The right-hand side of a rule: `authc, roles[clerk], perms["doc:read,edit", doc:list]`.

use crate::support::text::split_list;

/// One filter as written, before anything is known about its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub(crate) name: String,
    pub(crate) args: Vec<String>,
    /// The bracket held one quoted string with commas, which Shiro splits despite the quotes.
    pub(crate) split_despite_quotes: bool,
}

pub(crate) fn parse(text: &str) -> Result<Vec<Call>, String> {
    if text.trim().is_empty() {
        return Err("the rule has no filter; write `anon` to let everyone pass".into());
    }
    let (mut calls, mut start, mut bracketed, mut quoted) = (Vec::new(), 0, false, false);
    for (at, c) in text.char_indices() {
        match c {
            '"' if bracketed => quoted = !quoted,
            '[' if !quoted => bracketed = true,
            ']' if !quoted => bracketed = false,
            ',' if !bracketed => {
                calls.push(call(&text[start..at])?);
                start = at + 1;
            }
            _ => {}
        }
    }
    calls.push(call(&text[start..])?);
    Ok(calls)
}

fn call(text: &str) -> Result<Call, String> {
    let text = text.trim();
    let (name, rest) = text.split_once('[').map_or((text, None), |(n, r)| (n.trim(), Some(r)));
    if name.is_empty() {
        return Err("a filter's name is missing; remove the stray comma or add the name".into());
    }
    let mut call = Call { name: name.to_owned(), args: Vec::new(), split_despite_quotes: false };
    let Some(rest) = rest else { return Ok(call) };
    let outside_quotes =
        |inner: &&str| !inner.split('"').step_by(2).any(|s| s.contains(['[', ']']));
    let inner = rest.strip_suffix(']').filter(outside_quotes).map(str::trim).ok_or_else(|| {
        format!(
            "the brackets of `{name}` are broken; write `{name}[a, b]`, then a comma before the \
             next filter"
        )
    })?;
    if inner.is_empty() {
        return Ok(call);
    }
    let lone =
        inner.strip_prefix('"').and_then(|s| s.strip_suffix('"')).filter(|s| !s.contains('"'));
    call.args = split_list(lone.unwrap_or(inner)).map_err(|error| error.to_string())?;
    call.split_despite_quotes = lone.is_some() && call.args.len() > 1;
    if call.args.iter().any(String::is_empty) {
        return Err(format!("`{name}` has an empty argument; remove the stray comma or quotes"));
    }
    Ok(call)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    #[test]
    fn shiros_chain_vectors_hold() {
        let rows: Vec<_> = include_str!("../../tests/vectors/chains.jsonl").lines().collect();
        assert_eq!(rows.len(), 80);
        for line in rows {
            let row: Value = serde_json::from_str(line).unwrap();
            let parsed = super::parse(row["definition"].as_str().unwrap());
            let open_quote = row["definition"].as_str().unwrap().matches('"').count() % 2 == 1;
            let empty_arg =
                row["filters"][0]["args"].as_array().is_some_and(|a| a.contains(&json!("")));
            if row["error"] == "syntax" || row["quirk"] == "bad-brackets" || open_quote || empty_arg
            {
                assert!(parsed.is_err(), "{line}");
            } else if row["error"] == "unknown-filter" {
                // The builder refuses the name; the integration tests run these rows through it.
                assert!(parsed.is_ok(), "{line}");
            } else {
                let calls = parsed.unwrap();
                let calls = calls.iter().map(|call| json!({"name": call.name, "args": call.args}));
                assert_eq!(Value::from_iter(calls), row["filters"], "{line}");
            }
        }
    }
}
