//! Finds the `?` marks of a statement, which are none in quotes and comments.

use super::Dialect;

/// The text between the marks, so one piece more than there are marks. On PostgreSQL `??` is no
/// mark, but stands for one `?`, as it does in JDBC.
pub(super) fn split(sql: &str, dialect: Dialect) -> Vec<String> {
    let (mut pieces, mut piece, mut at) = (Vec::new(), String::new(), 0);
    while let Some(first) = sql[at..].chars().next() {
        let length = quoted_or_comment(&sql[..at], &sql[at..], dialect).unwrap_or(first.len_utf8());
        let token = &sql[at..at + length];
        at += length;
        if token != "?" {
            piece.push_str(token);
        } else if dialect == Dialect::Postgres && sql[at..].starts_with('?') {
            piece.push('?');
            at += 1;
        } else {
            pieces.push(std::mem::take(&mut piece));
        }
    }
    pieces.push(piece);
    pieces
}

/// The statement with `mark(n)` in the place of its `n`th mark, counted from 1.
pub(super) fn join(pieces: &[String], mark: impl Fn(usize) -> String) -> String {
    let marked = pieces
        .iter()
        .enumerate()
        .map(|(n, piece)| if n == 0 { piece.clone() } else { mark(n) + piece });
    marked.collect()
}

/// The length of the literal, quoted name or comment that `rest` starts with.
fn quoted_or_comment(before: &str, rest: &str, dialect: Dialect) -> Option<usize> {
    let through = |from: usize, end: &str| {
        rest[from..].find(end).map_or(rest.len(), |at| from + at + end.len())
    };
    let in_word = |text: &str| text.ends_with(|c: char| c.is_alphanumeric() || c == '_');
    Some(match (rest.as_bytes(), dialect) {
        ([b'\'' | b'"', ..], Dialect::MySql) => with_backslashes(rest),
        ([b'\'', ..], Dialect::Postgres)
            if before.strip_suffix(['e', 'E']).is_some_and(|before| !in_word(before)) =>
        {
            with_backslashes(rest)
        }
        ([b'\'' | b'"', ..], _) | ([b'`', ..], Dialect::MySql | Dialect::Sqlite) => {
            through(1, &rest[..1])
        }
        ([b'[', ..], Dialect::Sqlite) => through(1, "]"),
        ([b'-', b'-', next, ..], Dialect::MySql) if !next.is_ascii_whitespace() => return None,
        ([b'-', b'-', ..], _) | ([b'#', ..], Dialect::MySql) => through(1, "\n"),
        ([b'/', b'*', ..], Dialect::Postgres) => nested_comment(rest),
        ([b'/', b'*', ..], _) => through(2, "*/"),
        ([b'$', next, ..], Dialect::Postgres) if !next.is_ascii_digit() && !in_word(before) => {
            let tag = rest[1..].find(|c: char| !c.is_alphanumeric() && c != '_')? + 2;
            through(tag, rest.get(..tag).filter(|tag| tag.ends_with('$'))?)
        }
        _ => return None,
    })
}

fn with_backslashes(literal: &str) -> usize {
    let (bytes, mut at) = (literal.as_bytes(), 1);
    while let Some(&byte) = bytes.get(at) {
        match byte {
            _ if byte == bytes[0] && bytes.get(at + 1) != Some(&byte) => return at + 1,
            _ if byte == bytes[0] || byte == b'\\' => at += 2,
            _ => at += 1,
        }
    }
    literal.len()
}

fn nested_comment(comment: &str) -> usize {
    let (bytes, mut at, mut depth) = (comment.as_bytes(), 0, 0);
    while let Some(pair) = bytes.get(at..at + 2) {
        match pair {
            b"*/" if depth == 1 => return at + 2,
            b"*/" => (at, depth) = (at + 2, depth - 1),
            b"/*" => (at, depth) = (at + 2, depth + 1),
            _ => at += 1,
        }
    }
    comment.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_question_mark_in_quotes_or_in_a_comment_is_no_mark() {
        use Dialect::*;
        for (dialect, sql) in [
            (
                Postgres,
                "/* who's /* this? */ ? */ E'\\'?' $a$?$a$ $$'$$ '\\' \"?\" a ?? b = ? -- why?",
            ),
            (MySql, "/* who's this? */ '\\'?' `?` \"?\" 1--? # why?"),
            (Sqlite, "/* who's this? */ 'it''s?' [?] '\\' ? -- why?\n'né"),
        ] {
            assert_eq!(split(sql, dialect).len(), 2, "{sql}");
        }
        assert_eq!(join(&split("a ?? ? ?", Postgres), |n| format!("${n}")), "a ? $1 $2");
    }
}
