//! Splits a specification into tokens.

use super::{Fault, Span};
use crate::event::{Duration, Escaped};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'s> {
    Word(&'s str),
    Symbol(&'static str),
    Variable(&'s str),
    Int(i128),
    Duration(u64),
    Str(Vec<u8>),
    Regex(String),
    End,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: &[&str] = &[
    "->", "==", "!=", "<=", ">=", "..", "(", ")", "[", "]", "<", ">", ",", ".", ":", "=", "+", "-",
    "*", "/", "%", "~", "@",
];

/// Symbols from other languages, each with advice on what to write instead.
const FOREIGN: &[(&str, &str)] = &[
    ("&&", "write `and`"),
    ("||", "write `or`"),
    ("=>", "write `->`"),
    ("=~", "write `~`"),
    ("//", "a comment starts with `#`"),
    ("&", "write `and`"),
    ("|", "write `or`"),
    ("!", "write `not`"),
    ("'", "strings take double quotes"),
    ("\u{201c}", "strings take straight double quotes"),
    ("{", "a pattern is written `send(fd == 1)`, and grouping takes parentheses"),
];

/// The tokens of `text`, of which the last is [`Token::End`].
pub(super) fn tokens(text: &str, source: usize) -> Result<Vec<(Token<'_>, Span)>, Fault> {
    let mut lexer = Lexer { text, source, start: 0, at: 0 };
    let mut tokens: Vec<(Token<'_>, Span)> = Vec::new();
    while let Some(first) = lexer.skip_layout() {
        let after_tilde = matches!(tokens.last(), Some((Token::Symbol("~"), _)));
        let token = match first {
            '"' => lexer.string()?,
            '/' if after_tilde => lexer.regex()?,
            '$' => lexer.variable()?,
            '0'..='9' => lexer.number()?,
            'a'..='z' | 'A'..='Z' | '_' => Token::Word(lexer.take_while(is_word)),
            _ => lexer.symbol(first)?,
        };
        tokens.push((token, lexer.span()));
    }
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, Span { source, start: end, end }));
    Ok(tokens)
}

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

struct Lexer<'s> {
    text: &'s str,
    source: usize,
    /// Where the current token began.
    start: usize,
    at: usize,
}

impl<'s> Lexer<'s> {
    fn rest(&self) -> &'s str {
        &self.text[self.at..]
    }

    fn span(&self) -> Span {
        Span { source: self.source, start: self.start, end: self.at }
    }

    fn next_on_line(&mut self) -> Option<char> {
        let next = self.rest().chars().next().filter(|&c| c != '\n')?;
        self.at += next.len_utf8();
        Some(next)
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'s str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// Moves to the next token, and gives its first character.
    fn skip_layout(&mut self) -> Option<char> {
        loop {
            self.take_while(char::is_whitespace);
            self.start = self.at;
            match self.rest().chars().next()? {
                '#' => self.take_while(|c| c != '\n' && c != '\r'),
                first => return Some(first),
            };
        }
    }

    fn symbol(&mut self, first: char) -> Result<Token<'s>, Fault> {
        let rest = self.rest();
        let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
        let foreign = FOREIGN
            .iter()
            .find(|(text, _)| rest.starts_with(text) && text.len() > symbol.map_or(0, |s| s.len()));
        let (len, help) = match (symbol, foreign) {
            (_, Some((text, help))) => (text.len(), *help),
            (Some(symbol), None) => {
                self.at += symbol.len();
                return Ok(Token::Symbol(symbol));
            }
            (None, None) => (first.len_utf8(), "remove it, or put it in a string"),
        };
        self.at += len;
        Err(Fault::new(
            self.span(),
            format!("unexpected `{}`", Escaped(&rest.as_bytes()[..len])),
            help,
        ))
    }

    fn variable(&mut self) -> Result<Token<'s>, Fault> {
        self.at += 1;
        match self.take_while(is_word) {
            "" => Err(Fault::new(
                self.span(),
                "expected a name after `$`",
                "a variable is written `$name`",
            )),
            name => Ok(Token::Variable(name)),
        }
    }

    fn number(&mut self) -> Result<Token<'s>, Fault> {
        if self.rest().starts_with("0x") {
            let digits = self.take_while(is_word)[2..].replace('_', "");
            let int = i128::from_str_radix(&digits, 16);
            return int.map(Token::Int).map_err(|_| {
                Fault::new(
                    self.span(),
                    "invalid hexadecimal integer",
                    "write up to 31 of the digits 0-9 and a-f after `0x`",
                )
            });
        }
        if self.rest().starts_with("0o") {
            let int = i128::from_str_radix(&self.take_while(is_word)[2..], 8);
            let help = "write the digits 0-7 after `0o`, as in 0o644";
            return int
                .map(Token::Int)
                .map_err(|_| Fault::new(self.span(), "invalid octal integer", help));
        }
        let is_digit = |c: char| c.is_ascii_digit() || c == '_';
        let whole = self.take_while(is_digit);
        let mut fraction = String::new();
        if self
            .rest()
            .strip_prefix('.')
            .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        {
            self.at += 1;
            fraction = self.take_while(is_digit).replace('_', "");
        }
        let unit = self.take_while(|c| is_word(c) || c == 'µ');
        let too_large =
            || Fault::new(self.span(), "this number is too large", "write a smaller one");
        let digits: i128 = (whole.replace('_', "") + &fraction).parse().map_err(|_| too_large())?;
        match unit {
            "" if fraction.is_empty() => Ok(Token::Int(digits)),
            "" => Err(Fault::new(
                self.span(),
                "numbers are integers",
                "only a duration can have a fraction, as in `1.5s`",
            )),
            _ => {
                let scale = u32::try_from(fraction.len())
                    .ok()
                    .and_then(|places| 10_i128.checked_pow(places));
                let nanoseconds = digits
                    .checked_mul(self.unit(unit)?.into())
                    .zip(scale)
                    .map(|(all, scale)| all / scale);
                nanoseconds
                    .and_then(|all| u64::try_from(all).ok())
                    .map(Token::Duration)
                    .ok_or_else(too_large)
            }
        }
    }

    fn unit(&self, unit: &str) -> Result<u64, Fault> {
        let spelled = match unit {
            "µs" => "us",
            "min" => "m",
            _ => unit,
        };
        Duration::UNITS.iter().find(|(name, _)| *name == spelled).map(|&(_, size)| size).ok_or_else(
            || {
                Fault::new(
                    self.span(),
                    format!("unknown unit `{unit}`"),
                    "the units are ns, us, ms, s, m and h",
                )
            },
        )
    }

    fn string(&mut self) -> Result<Token<'s>, Fault> {
        self.at += 1;
        let mut bytes = Vec::new();
        loop {
            match self.next_on_line() {
                Some('"') => return Ok(Token::Str(bytes)),
                Some('\\') => bytes.push(self.escape()?),
                Some(c) => bytes.extend(c.encode_utf8(&mut [0; 4]).as_bytes()),
                None => {
                    let help =
                        r#"close it with `"` on the same line; a line break is written `\n`"#;
                    return Err(Fault::new(self.span(), "this string does not end", help));
                }
            }
        }
    }

    fn escape(&mut self) -> Result<u8, Fault> {
        let start = self.at - 1;
        let byte = match self.next_on_line() {
            Some('n') => Some(b'\n'),
            Some('r') => Some(b'\r'),
            Some('t') => Some(b'\t'),
            Some('0') => Some(0),
            Some('"') => Some(b'"'),
            Some('\'') => Some(b'\''),
            Some('\\') => Some(b'\\'),
            Some('x') => {
                let digits = self
                    .rest()
                    .get(..2)
                    .filter(|digits| digits.bytes().all(|c| c.is_ascii_hexdigit()));
                digits
                    .and_then(|digits| u8::from_str_radix(digits, 16).ok())
                    .inspect(|_| self.at += 2)
            }
            _ => None,
        };
        let help = r#"the escapes are \n, \r, \t, \0, \", \\ and \x with two hexadecimal digits"#;
        byte.ok_or_else(|| Fault::new(Span { start, ..self.span() }, "unknown escape", help))
    }

    fn regex(&mut self) -> Result<Token<'s>, Fault> {
        self.at += 1;
        loop {
            match self.next_on_line() {
                Some('/') => break,
                Some('\\') => _ = self.next_on_line(),
                Some(_) => {}
                None => {
                    let help = "close it with `/` on the same line";
                    return Err(Fault::new(
                        self.span(),
                        "this regular expression does not end",
                        help,
                    ));
                }
            }
        }
        let pattern = &self.text[self.start + 1..self.at - 1];
        if self.take_while(is_word).is_empty() {
            return Ok(Token::Regex(pattern.to_owned()));
        }
        let help = r"write `\/` for a slash, and flags at the start, as in `/(?i)get/`";
        Err(Fault::new(self.span(), "text follows this regular expression", help))
    }
}
