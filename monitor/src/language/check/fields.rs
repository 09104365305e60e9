//! Which fields an expression can read, depending on where it is written.

use super::{Checked, Checker};
use crate::event::{Declared, Field, Function, Kind, NoticeKind, Type};
use crate::language::logic::{Expr, Layer, Read};
use crate::language::modules::library;
use crate::language::syntax::ast::{self, Term};
use crate::language::syntax::{Fault, Span, closest};
use crate::protocol::MessageKind;

/// Where an expression is written, which decides the fields that it can read.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    /// After `with`.
    Selector,
    /// In a condition or an argument, where there is no current event.
    Formula,
    BuiltIn(Kind),
    /// In a `call` or `return` of one of these functions.
    Probed(Kind, &'a [Function]),
    Declared(&'a Declared),
    Any,
    /// After `per key` or `except`.
    Key,
}

impl Place<'_> {
    pub(super) fn has_payload(self) -> bool {
        matches!(self, Self::Any | Self::Key | Self::BuiltIn(Kind::Send | Kind::Recv))
    }
}

pub(super) fn is_via(expr: &Expr) -> bool {
    *expr == Expr::Read(Read::Field(Field::Via))
}

impl Checker<'_> {
    pub(super) fn field(&self, name: &str, span: Span, place: Place<'_>) -> Checked<(Read, Type)> {
        // A field that the user has declared does not hide a built-in field from the library.
        let mut fields = match place {
            Place::Any | Place::Key if self.modules.is_library(span) => {
                [built_in_fields(Field::ALL, place), self.fields(place)].concat()
            }
            Place::Declared(kind)
                if self.modules.is_library(span) && library::can_lack(&kind.name, name) =>
            {
                let of_message = || MessageKind::named(&kind.name)?.schema().type_of(name);
                let ty =
                    Field::named(name).map(Field::ty).or_else(of_message).unwrap_or(Type::Bool);
                [self.fields(place), vec![(name, own(name, ty), ty)]].concat()
            }
            _ => self.fields(place),
        };
        if let Some(found) = fields.iter().position(|(field, ..)| *field == name) {
            let (_, read, ty) = fields.swap_remove(found);
            return Ok((read, ty));
        }
        let message = match place {
            Place::Selector => format!("`with` cannot select by `{name}`"),
            Place::Formula => format!("`{name}` cannot be read outside a pattern"),
            Place::Probed(kind, [only]) => {
                format!("a `{}` of `{}` has no field `{name}`", kind.name(), only.name)
            }
            Place::BuiltIn(kind) | Place::Probed(kind, _) => {
                format!("`{}` has no field `{name}`", kind.name())
            }
            Place::Declared(kind) => format!("`{}` has no field `{name}`", kind.name),
            Place::Any | Place::Key => format!("no kind has a field `{name}`"),
        };
        let mut met = foldhash::HashSet::default();
        let known: Vec<_> =
            fields.iter().map(|(field, ..)| *field).filter(|&field| met.insert(field)).collect();
        let owners: Vec<_> = Kind::ALL
            .iter()
            .filter(|kind| kind.fields().iter().any(|field| field.name() == name))
            .map(|kind| format!("`{}`", kind.name()))
            .collect();
        let help = match place {
            _ if self.find_variable(name).is_some() => format!("did you mean `${name}`?"),
            Place::Formula => {
                format!("bind it in a pattern first, as in `[recv(${name} = {name})] ...`")
            }
            _ if Layer::named(name).is_some() && place.has_payload() => {
                format!(r#"write `{name} contains "text"`"#)
            }
            Place::BuiltIn(Kind::Connect | Kind::Send | Kind::Fail) | Place::Any if name == "host" => {
                "a contact's host is in its `host_contact`, as in `never host_contact(host == \"example.org\")`".to_owned()
            }
            Place::BuiltIn(_) if !owners.is_empty() => {
                let (last, others) =
                    (&owners[owners.len() - 1], owners[..owners.len() - 1].join(", "));
                format!(
                    "`{name}` is a field of {others}{}{last}",
                    if others.is_empty() { "" } else { " and " }
                )
            }
            _ if closest(name, &known).is_some() => {
                return Err(Fault::unknown(span, message, name, &known));
            }
            _ => format!("the fields are {}; a string takes double quotes", known.join(", ")),
        };
        Err(Fault::new(span, message, help))
    }

    /// The layer that `subject contains x` searches, if `subject` is `stream` or `plaintext`.
    pub(super) fn layer(&self, subject: &ast::Expr, place: Place<'_>) -> Option<Layer> {
        let Term::Field(name) = &subject.term else { return None };
        let is_field = || self.fields(place).iter().any(|(field, ..)| field == name);
        Layer::named(name)
            .filter(|&layer| place.has_payload() && (layer == Layer::Stream || !is_field()))
    }

    /// The fields that can be read at `place`. If two have the same name, the first counts.
    fn fields<'a>(&'a self, place: Place<'a>) -> Vec<(&'a str, Read, Type)> {
        let (built_in, declared): (&[Field], &[Declared]) = match place {
            Place::Formula => return Vec::new(),
            Place::Selector => {
                return Field::IDENTITY.iter().map(|&field| built_in(field)).collect();
            }
            Place::BuiltIn(kind) => (kind.fields(), &[]),
            Place::Probed(kind, functions) => {
                let parameters = functions.iter().flat_map(|function| function.fields(kind));
                let own = parameters.map(|(name, ty)| (name, own(name, ty), ty));
                return own.chain(self.fields(Place::BuiltIn(kind))).collect();
            }
            Place::Key => {
                let messages = MessageKind::all().map(|kind| -> &Declared { kind.schema() });
                let derived = messages.chain(NoticeKind::ALL.iter().map(|kind| kind.schema()));
                let probed =
                    [Kind::Call, Kind::Return].map(|kind| Place::Probed(kind, self.functions));
                let places =
                    probed.into_iter().chain([Place::Any]).chain(derived.map(Place::Declared));
                return places.flat_map(|place| self.fields(place)).collect();
            }
            Place::Declared(kind) => (&[], std::slice::from_ref(kind)),
            Place::Any => (Field::ALL, self.declared),
        };
        let own = declared
            .iter()
            .flat_map(|kind| &kind.fields)
            .map(|(name, ty)| (name.as_str(), own(name, *ty), *ty));
        own.chain(built_in_fields(built_in, place)).collect()
    }
}

/// `fields`, and the fields that every event at `place` has.
fn built_in_fields(fields: &[Field], place: Place<'_>) -> Vec<(&'static str, Read, Type)> {
    let seen = place.has_payload().then_some(("seen", Read::Seen, Type::Str));
    let all = fields.iter().chain(Field::STAMP).chain(Field::IDENTITY);
    all.map(|&field| built_in(field)).chain(seen).collect()
}

fn built_in(field: Field) -> (&'static str, Read, Type) {
    let read = match field {
        Field::Data => Read::Data,
        Field::Len => Read::Len,
        _ if Field::IDENTITY.contains(&field) => Read::Identity(field),
        _ if field.ty() == Type::Bool => Read::Flag(field),
        _ => Read::Field(field),
    };
    (field.name(), read, field.ty())
}

/// How to read a declared field. Events store a field that has a built-in name under the built-in
/// number, whoever declared it.
fn own(name: &str, ty: Type) -> Read {
    match (Field::named(name), ty) {
        (Some(field), Type::Bool) => Read::Flag(field),
        (Some(field), _) => Read::Field(field),
        (None, Type::Bool) => Read::OwnFlag(name.into()),
        (None, _) => Read::Own(name.into()),
    }
}
