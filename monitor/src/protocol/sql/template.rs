//! A statement without its literals and its comments.

use memchr::memmem;

/// How a server reads quotes and comments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::protocol) struct Dialect {
    /// Whether the server is MySQL or MariaDB, and not PostgreSQL.
    pub(in crate::protocol) is_mysql: bool,
    /// Whether a backslash in an ordinary string escapes the next byte.
    pub(in crate::protocol) has_escapes: bool,
}

/// Appends to `template` the `statement` with a `?` for each literal, and one space for each run of white
/// space and comments. A literal or a comment that does not end takes the rest with it.
pub(in crate::protocol) fn write(mut statement: &[u8], dialect: Dialect, template: &mut Vec<u8>) {
    while !statement.is_empty() {
        let (token, len) = next(statement, dialect);
        let (text, rest) = statement.split_at(len.min(statement.len()));
        match token {
            Token::Kept => template.extend_from_slice(text),
            Token::Literal => template.push(b'?'),
            Token::Space if template.last().is_none_or(|&last| last == b' ') => {}
            Token::Space => template.push(b' '),
        }
        statement = rest;
    }
    template.pop_if(|last| *last == b' ');
}

enum Token {
    Kept,
    Literal,
    Space,
}

/// The first token of `text`, which is not empty, and its length.
fn next(text: &[u8], Dialect { is_mysql, has_escapes }: Dialect) -> (Token, usize) {
    let ends_line = |&byte: &u8| byte == b'\n' || byte == b'\r' && !is_mysql;
    let line = || text.iter().position(ends_line).unwrap_or(text.len());
    match text {
        [first, ..] if first.is_ascii_whitespace() => (Token::Space, 1),
        [b'-', b'-', after @ ..] if !is_mysql || after.first().is_none_or(|&byte| byte <= b' ') => {
            (Token::Space, line())
        }
        [b'#', ..] if is_mysql => (Token::Space, line()),
        [b'/', b'*', ..] => (Token::Space, comment(text, !is_mysql)),
        [b'\'', ..] => (Token::Literal, quoted(text, has_escapes)),
        [b'"', ..] if is_mysql => (Token::Literal, quoted(text, has_escapes)),
        [b'"' | b'`', ..] => (Token::Kept, quoted(text, false)),
        [b'e' | b'E', b'\'', ..] if !is_mysql => (Token::Literal, 1 + escaped(&text[1..])),
        [b'b' | b'B' | b'n' | b'N' | b'x' | b'X', b'\'', ..] => {
            (Token::Literal, 1 + quoted(&text[1..], has_escapes))
        }
        [b'$', ..] if !is_mysql && let Some(len) = dollar_quoted(text) => (Token::Literal, len),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Token::Literal, number(text)),
        _ => (Token::Kept, text.iter().take_while(|&&byte| is_in_word(byte)).count().max(1)),
    }
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

/// The length of the string that starts `text`, in which a doubled quote stands for one.
fn quoted(text: &[u8], has_escapes: bool) -> usize {
    let (quote, mut at) = (text[0], 1);
    while let Some(&byte) = text.get(at) {
        let is_pair =
            byte == b'\\' && has_escapes || byte == quote && text.get(at + 1) == Some(&quote);
        at += 1 + usize::from(is_pair);
        if byte == quote && !is_pair {
            break;
        }
    }
    at
}

/// The length of PostgreSQL's string with escapes that starts `text`. A string on the next line goes on with it.
fn escaped(text: &[u8]) -> usize {
    let mut end = quoted(text, true);
    while let Some(rest @ [b'\'', ..]) = text.get(end..).map(<[u8]>::trim_ascii_start) {
        end = text.len() - rest.len() + quoted(rest, true);
    }
    end
}

/// The length of the string such as `$tag$…$tag$` that starts `text`, if one does.
fn dollar_quoted(text: &[u8]) -> Option<usize> {
    let name = text[1..].iter().take_while(|&&byte| is_in_word(byte) && byte != b'$').count();
    let (tag, rest) = text.split_at_checked(name + 2)?;
    let is_tag = tag.ends_with(b"$") && !tag[1].is_ascii_digit();
    is_tag.then(|| memmem::find(rest, tag).map_or(text.len(), |end| end + 2 * tag.len()))
}

fn comment(text: &[u8], can_nest: bool) -> usize {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 && at < text.len() {
        (depth, at) = match text[at..] {
            [b'*', b'/', ..] => (depth - 1, at + 2),
            [b'/', b'*', ..] if can_nest => (depth + 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    at
}

fn number(text: &[u8]) -> usize {
    let goes_on = |pair: &&[u8; 2]| {
        is_in_word(pair[1]) || matches!(pair, [_, b'.'] | [b'e' | b'E', b'+' | b'-'])
    };
    1 + text.array_windows().take_while(goes_on).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_literal_and_no_comment_is_left() {
        let postgres = Dialect { is_mysql: false, has_escapes: false };
        let mysql = Dialect { is_mysql: true, has_escapes: true };
        for (dialect, statement, expected) in [
            (
                postgres,
                " SELECT a1,\n\t\"b 2\" FROM t WHERE x = 'it''s' AND y>-1.5e+3 ",
                "SELECT a1, \"b 2\" FROM t WHERE x = ? AND y>-?",
            ),
            (
                postgres,
                r"SELECT 'a\', E'b\'c', x'ff', .5, 0x1f, $1, a$1",
                "SELECT ?, ?, ?, ?, ?, $1, a$1",
            ),
            (postgres, "DO $f$ a $$ 'b $f$; SELECT $$c$$, $1||$2", "DO ?; SELECT ?, $1||$2"),
            (postgres, "a /* b /* c */ 'd */ e -- 'f\ng #> h", "a e g #> h"),
            (postgres, "ALTER USER u PASSWORD 'not ended", "ALTER USER u PASSWORD ?"),
            (postgres, "a E'b'\n'c\\' d' e -- f\r'g\nh'", "a ? e ?"),
            (postgres, "SELECT name'x', $", "SELECT name?, $"),
            (
                mysql,
                r#"SELECT `a 1`, "b\"c", 'd\'e', _utf8'f', ?"#,
                "SELECT `a 1`, ?, ?, _utf8?, ?",
            ),
            (mysql, "a--1 # 'b\nc -- d\ne /* f /* g */ h", "a--? c e h"),
            (Dialect { has_escapes: false, ..mysql }, r"SELECT 'a\', 'b'", "SELECT ?, ?"),
        ] {
            let mut template = Vec::new();
            write(statement.as_bytes(), dialect, &mut template);
            assert_eq!(str::from_utf8(&template), Ok(expected));
        }
    }
}
