//! Reads an event from a line of JSON.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiter::{Jiter, JiterError, JiterErrorType, Peek};

use super::plain;
use crate::event::{
    Declared, Escaped, Event, Field, Function, Kind, List, Missing, Plain, Position, Type, Value,
};

/// What a line turned out to be.
pub(super) enum Line {
    Event,
    /// An event whose kind is neither built in nor declared, so that no property can see it.
    Foreign,
    Metadata,
}

/// Reads lines into events, reusing its buffers.
#[derive(Default)]
pub(super) struct Parser {
    /// The JSON reader's buffer for unescaping strings.
    tape: Vec<u8>,
    key: String,
    bytes: Vec<u8>,
    /// `sent`, `received` and `is_full` collect the [`Position`] of the line that is being read.
    sent: Option<u64>,
    received: Option<u64>,
    is_full: bool,
    /// The fields that the line calls incomplete or redacted. They can come after that key.
    marks: Vec<(String, Missing)>,
    /// A key in the last line that is not a field of the line's kind.
    pub(super) stray: Option<String>,
}

/// The kind of an event, as far as it fixes the types of its fields.
#[derive(Clone, Copy)]
enum KindSchema<'a> {
    BuiltIn,
    /// A `call` or `return`, whose function can give it fields of any name and type.
    Probed,
    Declared(&'a Declared),
    Foreign,
}

struct Problem(String);

impl From<JiterError> for Problem {
    fn from(error: JiterError) -> Self {
        match error.error_type {
            JiterErrorType::JsonError(cause) => {
                Self(format!("invalid JSON at column {}: {cause}", error.index + 1))
            }
            JiterErrorType::WrongType { expected, actual } => Self(format!(
                "expected a JSON {expected} at column {}, found {actual}",
                error.index + 1
            )),
        }
    }
}

impl Parser {
    /// Fills `event` from `line`. If the line has no `time`, `event` keeps its previous time.
    #[inline]
    pub(super) fn parse(
        &mut self,
        line: &[u8],
        declared: &[Declared],
        event: &mut Event,
    ) -> Result<Line, String> {
        let time = event.time();
        if plain::parse(line, &mut self.bytes, event)
            .is_some_and(|kind| declared.iter().all(|own| own.name != kind.name()))
        {
            return consistent(event).map(|()| Line::Event).map_err(|Problem(problem)| problem);
        }
        event.set_field(Field::Time, time.into());
        self.parse_in_general(line, declared, event)
    }

    pub(super) fn parse_in_general(
        &mut self,
        line: &[u8],
        declared: &[Declared],
        event: &mut Event,
    ) -> Result<Line, String> {
        let mut json = Jiter::with_tape(line, std::mem::take(&mut self.tape));
        let parsed = self.object(&mut json, line, declared, event);
        self.tape = json.into_tape();
        parsed.map_err(|Problem(problem)| problem)
    }

    fn object(
        &mut self,
        json: &mut Jiter<'_>,
        line: &[u8],
        declared: &[Declared],
        event: &mut Event,
    ) -> Result<Line, Problem> {
        let time = event.time();
        // The kind decides how the other fields are read, and nearly always comes first.
        let mut key = json.next_object()?;
        if key == Some("event") {
            event.reset(json.next_str()?);
            key = json.next_key()?;
        } else if !find_kind(line, event)? {
            return Ok(Line::Metadata);
        }
        event.set_field(Field::Time, time.into());
        let shape =
            match (declared.iter().find(|kind| kind.name == event.kind_name()), event.kind()) {
                (Some(kind), _) => KindSchema::Declared(kind),
                (None, Some(Kind::Call | Kind::Return)) => KindSchema::Probed,
                (None, Some(_)) => KindSchema::BuiltIn,
                (None, None) => KindSchema::Foreign,
            };
        (self.sent, self.received, self.is_full) = (None, None, false);
        self.marks.clear();
        while let Some(name) = key {
            let field = Field::named(name).filter(|field| field.is_original());
            if let (Some(field), KindSchema::BuiltIn) = (field, shape) {
                let value = value(json, &mut self.bytes, field.name(), field.ty(), false)?;
                event.set_field(field, in_range(field, value)?);
            } else {
                name.clone_into(&mut self.key);
                self.unusual_field(json, shape, event)?;
            }
            key = json.next_key()?;
        }
        json.finish()?;
        for (name, cause) in &self.marks {
            mark_incomplete(event, name, *cause);
        }
        let position = |(sent, received)| Position { sent, received, is_full: self.is_full };
        event.set_position(self.sent.zip(self.received).map(position));
        match shape {
            KindSchema::BuiltIn => consistent(event).map(|()| Line::Event),
            KindSchema::Foreign => Ok(Line::Foreign),
            KindSchema::Probed | KindSchema::Declared(_) => Ok(Line::Event),
        }
    }

    fn unusual_field(
        &mut self,
        json: &mut Jiter<'_>,
        shape: KindSchema<'_>,
        event: &mut Event,
    ) -> Result<(), Problem> {
        let peek = json.peek()?;
        let scalar = match peek {
            Peek::String => Some(Type::Str),
            Peek::True | Peek::False => Some(Type::Bool),
            peek => peek.is_num().then_some(Type::Int),
        };
        let apparent = scalar.unwrap_or(Type::Int);
        let type_of = |name: &str| {
            let built_in = Field::named(name);
            let common = built_in
                .filter(|field| Field::STAMP.contains(field) || Field::IDENTITY.contains(field))
                .filter(|field| field.is_original() || matches!(scalar, None | Some(Type::Int)));
            match shape {
                KindSchema::BuiltIn => built_in.map(Field::ty),
                KindSchema::Probed if Function::is_reserved(name) => built_in.map(Field::ty),
                KindSchema::Probed if matches!(name, "incomplete" | "redacted") => None,
                KindSchema::Probed => Some(apparent),
                KindSchema::Declared(kind) => kind.type_of(name).or(common.map(Field::ty)),
                KindSchema::Foreign => {
                    built_in.filter(|field| Field::STAMP.contains(field)).map(Field::ty)
                }
            }
        };
        let encoded =
            self.key.strip_suffix("_base64").and_then(|name| Some((name, type_of(name)?, true)));
        let known = type_of(&self.key).map(|ty| (self.key.as_str(), ty, false));
        // A key that is newer than the first release can have any type in another tool's trace.
        let is_built_in = matches!(shape, KindSchema::BuiltIn);
        let is_later =
            is_built_in && Field::named(&self.key).is_some_and(|field| !field.is_original());
        let known = known.filter(|&(_, ty, _)| {
            !is_later || Some(ty) == scalar || ty == Type::List && peek == Peek::Array
        });
        let is_count = is_built_in && scalar == Some(Type::Int);
        if self.key == "began" && known.is_none() {
            event.set_began(unsigned(json, "began")?);
        } else if self.key == "sent" && is_count {
            self.sent = count(json)?;
        } else if self.key == "received" && is_count {
            self.received = count(json)?;
        } else if self.key == "full" && is_built_in && scalar == Some(Type::Bool) {
            self.is_full = json.next_bool()?;
        } else if let Some((name, ty, base64)) =
            known.or(encoded.filter(|&(_, ty, _)| matches!(ty, Type::Str | Type::List)))
        {
            let value = value(json, &mut self.bytes, &self.key, ty, base64)?;
            event.set(name, Field::named(name).map_or(Ok(value), |field| in_range(field, value))?);
        } else if matches!(&*self.key, "incomplete" | "redacted")
            && !matches!(shape, KindSchema::Foreign)
        {
            let cause = Missing::named(&self.key).unwrap_or(Missing::Field);
            if let Value::List(names) = value(json, &mut self.bytes, &self.key, Type::List, false)?
            {
                names
                    .items()
                    .filter_map(|name| str::from_utf8(name).ok())
                    .filter(|name| type_of(name).is_some())
                    .for_each(|name| self.marks.push((name.to_owned(), cause)));
            }
        } else {
            json.next_skip()?;
            if self.key != "event" && !matches!(shape, KindSchema::Foreign) {
                self.stray = Some(self.key.clone());
            }
        }
        Ok(())
    }
}

/// Reads a count of bytes. A number that is not a `u64` is ignored.
fn count(json: &mut Jiter<'_>) -> Result<Option<u64>, Problem> {
    Ok(str::from_utf8(json.next_number_bytes()?).ok().and_then(|digits| digits.parse().ok()))
}

/// Whether `line` may have been cut off. A crash can leave any bytes after the cut, but a `first`
/// line must at least start a value.
pub(super) fn is_unfinished(line: &[u8], is_first: bool) -> bool {
    let parsed = serde_json::from_slice::<serde::de::IgnoredAny>(line);
    parsed.is_err_and(|error| error.is_eof() || !is_first)
}

/// Resets `event` to the kind that `line` gives, or gives false if the line is metadata.
fn find_kind(line: &[u8], event: &mut Event) -> Result<bool, Problem> {
    let (mut json, mut has_type) = (Jiter::new(line), false);
    let mut key = json.next_object()?;
    while let Some(name) = key {
        has_type |= name == "type";
        if name == "event" && json.peek()? == Peek::String {
            event.reset(json.known_str()?);
            return Ok(true);
        }
        json.next_skip()?;
        key = json.next_key()?;
    }
    if has_type {
        Ok(false)
    } else {
        Err(Problem(
            r#"no "event" key; a line looks like {"event":"send","data":"hello"}"#.to_owned(),
        ))
    }
}

#[inline]
fn value<'a>(
    json: &'a mut Jiter<'_>,
    buffer: &'a mut Vec<u8>,
    name: &str,
    ty: Type,
    base64: bool,
) -> Result<Value<'a>, Problem> {
    let wrong = |what: &str| Problem(format!("`{}` must be {what}", Escaped(name.as_bytes())));
    Ok(match (ty, json.peek()?) {
        (Type::Int, peek) if peek.is_num() => {
            integer(json.known_number_bytes(peek)?).ok_or_else(|| wrong("an integer"))?
        }
        (Type::Str, Peek::String) if !base64 => json.known_str()?.into(),
        (Type::Bool, peek @ (Peek::True | Peek::False)) => json.known_bool(peek)?.into(),
        (_, Peek::Null) => json.known_null().map(|()| Value::None)?,
        (Type::Str, Peek::String) => {
            buffer.clear();
            STANDARD.decode_vec(json.known_str()?, buffer).map_err(|_| wrong("base64"))?;
            Value::Bytes(buffer)
        }
        (Type::List, Peek::Array) => {
            buffer.clear();
            let mut next = json.known_array()?;
            while let Some(peek) = next {
                let start = buffer.len();
                match peek {
                    Peek::String if base64 => STANDARD
                        .decode_vec(json.known_str()?, buffer)
                        .map_err(|_| wrong("base64"))?,
                    Peek::String => buffer.extend_from_slice(json.known_str()?.as_bytes()),
                    _ => return Err(wrong("a list of strings")),
                }
                if buffer[start..].contains(&0) {
                    return Err(wrong("free of NUL bytes"));
                }
                buffer.push(0);
                next = json.array_step()?;
            }
            List::new(buffer, true).into()
        }
        _ => return Err(wrong(&ty.to_string())),
    })
}

fn unsigned(json: &mut Jiter<'_>, name: &str) -> Result<Option<u64>, Problem> {
    match value(json, &mut Vec::new(), name, Type::Int, false)? {
        Value::None => Ok(None),
        int => int
            .as_int()
            .map(Some)
            .ok_or_else(|| Problem(format!("`{name}` must be from 0 to {}", u64::MAX))),
    }
}

#[inline]
fn integer(digits: &[u8]) -> Option<Value<'static>> {
    // Up to 19 digits cannot overflow, which spares the usual case every check.
    if digits.len() <= 19 && digits.iter().all(u8::is_ascii_digit) {
        return Some(digits.iter().fold(0, |int, digit| int * 10 + u64::from(digit - b'0')).into());
    }
    str::from_utf8(digits).ok()?.parse().ok().map(Value::Int)
}

/// Refuses a time or an id that an event cannot hold.
#[inline]
pub(super) fn check_range(field: Field, value: Value<'_>) -> Result<Value<'_>, String> {
    let limit = match field {
        Field::Time => u64::MAX,
        Field::Pid | Field::Tid => u32::MAX.into(),
        _ => return Ok(value),
    };
    match value {
        Value::Int(int) if !(0..=limit.into()).contains(&int) => {
            Err(format!("`{}` must be from 0 to {limit}", field.name()))
        }
        _ => Ok(value),
    }
}

#[inline]
fn in_range(field: Field, value: Value<'_>) -> Result<Value<'_>, Problem> {
    check_range(field, value).map_err(Problem)
}

#[inline]
fn consistent(event: &Event) -> Result<(), Problem> {
    if event.began().is_some_and(|began| began > event.time()) {
        return Err(Problem(
            "`began` is later than `time`, which is when the call returned".into(),
        ));
    }
    if let (Some(Plain::Int(_)), Some(_)) = (event.plain(Field::Len), event.plain_data()) {
        return Ok(());
    }
    let (Value::Int(len), true) = (event.field(Field::Len), event.is_transfer()) else {
        return Ok(());
    };
    let captured = event.field(Field::Data).as_bytes().map_or(0, <[u8]>::len);
    if (captured as i128..=u32::MAX.into()).contains(&len) {
        return Ok(());
    }
    Err(Problem(format!(
        "`len` is {len}, but must be from {captured}, the length of `data` in bytes, to {}",
        u32::MAX
    )))
}

fn mark_incomplete(event: &mut Event, name: &str, cause: Missing) {
    match event.get(name) {
        Value::List(list) => {
            let items = list.bytes.to_vec();
            event.set(name, List::new(&items, false))
        }
        _ => event.set(name, Value::Unknown(cause)),
    };
}
