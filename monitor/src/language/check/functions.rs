//! The functions that a specification declares.

use super::Checked;
use crate::event::function::{Function, Length, Parameter, Shape};
use crate::language::syntax::Fault;
use crate::language::syntax::ast::{self, Item, Name, Reading, Relation, Term};

/// Only six arguments are passed in registers. Later arguments are on the stack.
const ARGUMENT_LIMIT: usize = 6;
const FUNCTION_LIMIT: usize = 256;

/// Adds `function` to `declared`. Several files may declare one function if they agree.
pub(crate) fn declare_function(
    function: &ast::Function,
    declared: &mut Vec<Function>,
) -> Checked<()> {
    if let Some((name, _)) = function.arguments.get(ARGUMENT_LIMIT) {
        return Err(Fault::new(
            name.span,
            "only the first six arguments can be read",
            "leave out the rest",
        ));
    }
    let mut names = Vec::new();
    for (Name { text, span }, _) in function.arguments.iter().chain(&function.result) {
        if Function::is_reserved(text) {
            let message = format!("`{text}` means something else in a pattern");
            return Err(Fault::new(*span, message, "give the parameter another name"));
        }
        if text != "_" && names.contains(&text) {
            return Err(Fault::new(
                *span,
                format!("`{text}` is declared twice"),
                "rename one of them",
            ));
        }
        names.push(text);
    }
    let parameter = |(name, reading): &(Name, Reading)| {
        let shape = match reading {
            Reading::Settled(shape) => *shape,
            Reading::BytesOf(holder) => Shape::Bytes(length(function, holder)?),
        };
        Ok(Parameter { name: name.text.clone(), shape })
    };
    let Name { text, span } = &function.name;
    let function = Function {
        name: text.clone(),
        arguments: function.arguments.iter().map(parameter).collect::<Checked<_>>()?,
        result: function.result.as_ref().map(parameter).transpose()?,
        file: function.file.clone(),
        start: function.start.clone(),
    };
    match declared.iter().find(|other| other.name == function.name) {
        Some(other) if *other == function => {}
        Some(_) => {
            let help = r#"make the declarations agree, or rename one and give its symbol with `at "SYMBOL"`"#;
            return Err(Fault::new(*span, format!("`{text}` is already declared otherwise"), help));
        }
        None if declared.len() == FUNCTION_LIMIT => {
            let message = format!("there can be {FUNCTION_LIMIT} functions");
            return Err(Fault::new(*span, message, "leave out those that no property needs"));
        }
        None => declared.push(function),
    }
    Ok(())
}

fn length(function: &ast::Function, holder: &Name) -> Checked<Length> {
    let holds_it = |(name, reading): &(Name, Reading)| {
        name.text == holder.text
            && name.text != "_"
            && matches!(reading, Reading::Settled(Shape::Int { .. }))
    };
    let argument = (0..).zip(&function.arguments).find(|(_, argument)| holds_it(argument));
    match argument {
        Some((index, _)) => Ok(Length::Argument(index)),
        None if function.result.as_ref().is_some_and(holds_it) => Ok(Length::Result),
        None => Err(Fault::new(
            holder.span,
            format!("`{}` is no integer argument or result of this function", holder.text),
            "declare what holds the length, as in `size: u64` or `-> i32`",
        )),
    }
}

/// The functions whose events `atom` can match: one, if it tests `function == "NAME"`.
pub(super) fn candidates<'a>(atom: &ast::Atom, declared: &'a [Function]) -> &'a [Function] {
    let named = atom.items.iter().find_map(|item| {
        let Item::Test(ast::Expr { term: Term::Relation(Relation::Equal, left, right), .. }) = item
        else {
            return None;
        };
        match (&left.term, &right.term) {
            (Term::Field(field), Term::Str(name)) if field == "function" => {
                declared.iter().find(|function| function.name.as_bytes() == name)
            }
            _ => None,
        }
    });
    named.map_or(declared, std::slice::from_ref)
}
