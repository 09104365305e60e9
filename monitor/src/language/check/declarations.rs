//! The kinds that a specification declares.

use super::Checked;
use crate::event::{Declared, Field, Type};
use crate::language::syntax::ast::Declaration;
use crate::language::syntax::{Fault, KEYWORDS};

const FIELD_LIMIT: usize = 1_000;

/// Adds `declaration` to `declared`. Several files may declare one kind if they agree.
pub(crate) fn declare(declaration: &Declaration, declared: &mut Vec<Declared>) -> Checked<()> {
    let name = &declaration.name;
    if KEYWORDS.contains(&name.text.as_str()) {
        return Err(Fault::new(
            name.span,
            format!("`{}` is a keyword", name.text),
            "give the kind another name",
        ));
    }
    if declaration.fields.len() > FIELD_LIMIT {
        return Err(Fault::new(
            name.span,
            format!("a kind can have {FIELD_LIMIT} fields"),
            "leave out those that no property reads",
        ));
    }
    let mut kind = Declared { name: name.text.clone(), fields: Vec::new() };
    for (field, ty) in &declaration.fields {
        let text = &field.text;
        if kind.type_of(text).is_some() {
            return Err(Fault::new(
                field.span,
                format!("the field `{text}` is declared twice"),
                "remove one of them",
            ));
        }
        if ["event", "incomplete", "redacted", "true", "false", "not"].contains(&text.as_str()) {
            return Err(Fault::new(
                field.span,
                format!("`{text}` is reserved"),
                "give the field another name",
            ));
        }
        if *ty != Type::Int && Field::named(text).is_some_and(|field| Field::STAMP.contains(&field))
        {
            let help = "declare it as `int`, or give the field another name";
            return Err(Fault::new(
                field.span,
                format!("every event's `{text}` is an integer"),
                help,
            ));
        }
        kind.fields.push((text.clone(), *ty));
    }
    match declared.iter().find(|other| other.name == kind.name) {
        None => declared.push(kind),
        Some(other) if *other == kind => {}
        Some(_) => {
            let message = format!("`{}` is already declared with other fields", name.text);
            return Err(Fault::new(
                name.span,
                message,
                "make the declarations agree, or remove one",
            ));
        }
    }
    Ok(())
}
