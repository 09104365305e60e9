//! Literal paths, which must mean what their author means.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::expansion::BoundArgument;
use super::expr::TypedExpr;
use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Escaped, Field, Kind, Type};
use crate::files::{Places, as_bytes, as_path, resolved, tidy};
use crate::language::logic::{Expr, Function, Read, Under};
use crate::language::syntax::ast::{self, Relation};
use crate::language::syntax::{Fault, Span};

/// The field that `subject` reads, if that holds the path of a file on this machine.
fn file_field(subject: &Expr, place: Place<'_>) -> Option<Field> {
    use Field::{Cwd, Exe, Given, Origin, Path, Script, To, ToGiven, ToOrigin};
    match *subject {
        // A declared field and the path of a request are text like any other.
        _ if matches!(place, Place::Declared(_) | Place::Probed(..)) => None,
        Expr::Read(
            Read::Field(field @ (Path | To | Given | ToGiven | Origin | ToOrigin | Cwd | Script))
            | Read::Identity(field @ Exe),
        ) => Some(field),
        _ => None,
    }
}

impl Checker<'_> {
    /// Checks `under(path, places)`, which stands at `span`.
    pub(super) fn under(
        &mut self,
        [path, places]: [&ast::Expr; 2],
        span: Span,
        place: Place<'_>,
    ) -> Checked<Expr> {
        let (path, places) = (self.argument(path, place)?, self.argument(places, place)?);
        let (subject, literals, is_reversed) = match (literals(&path), literals(&places)) {
            (_, Some(literals)) => (path, literals, false),
            (Some(literals), None) => (places, literals, true),
            (None, None) => {
                let path = path.value()?.expect(&[Type::Str])?;
                let places = places.value()?.expect(&[Type::Str, Type::List])?;
                return Ok(Expr::Call(Function::Under, vec![path, places]));
            }
        };
        let subject = subject.value()?.expect(&[Type::Str])?;
        let field = file_field(&subject, place);
        let is_file =
            field.is_some() || self.modules.is_library(span) || matches!(subject, Expr::Var(_));
        let (mut written, mut absent) = (Vec::new(), Vec::new());
        for (text, at) in &literals {
            if text.is_empty() && (self.modules.is_library(span) || literals.len() > 1) {
                let help = "give a file or a directory; a shell variable that is not set gives an empty path";
                return Err(Fault::new(*at, "this path is empty", help));
            }
            self.note_path(text);
            written.push(as_path(text).to_owned());
            if is_file && !text.is_empty() {
                let full = self.absolute(text, *at)?;
                if full.symlink_metadata().is_err()
                    && !self.warn_of_glob(text, *at)
                    && is_absent(&full)
                {
                    absent.push((full.clone(), *at));
                }
                // A relative spelling is for the `path` of a `fail`, where `.` would hold every file.
                written.pop_if(|last| !matches!(as_bytes(&tidy(last)), [b'/', ..] | [_, _, ..]));
                written.push(full);
            }
        }
        let origin = match field {
            Some(Field::Path) => Some(Field::Origin),
            Some(Field::To) => Some(Field::ToOrigin),
            _ => None,
        };
        Ok(Expr::Under(Box::new(Under {
            subject,
            places: self.places(written),
            aliases: origin.map(|field| Expr::Read(Read::Field(field))).into_iter().collect(),
            is_reversed,
            is_guard: false,
            absent,
        })))
    }

    /// The tests of one list of places share what is found out about it.
    fn places(&mut self, written: Vec<PathBuf>) -> Arc<Places> {
        Arc::clone(
            self.places.entry(written).or_insert_with_key(|written| Places::new(written).into()),
        )
    }

    /// `text` as an absolute path. It can start from the user's home or from the working directory.
    pub(super) fn absolute(&self, text: &[u8], span: Span) -> Checked<PathBuf> {
        let refuse = |what: &str| {
            let message = format!("\"{}\" starts from {what}, which is not known", Escaped(text));
            Fault::new(span, message, "give an absolute path")
        };
        match text {
            [b'~'] | [b'~', b'/', ..] => {
                let home = self
                    .modules
                    .surroundings
                    .variable(b"HOME")
                    .filter(|home| home.starts_with(b"/"));
                Ok(as_path(&[home.ok_or_else(|| refuse("your home"))?, &text[1..]].concat())
                    .to_owned())
            }
            [b'~', ..] if !as_path(text).exists() => Err(refuse("another user's home")),
            _ => std::path::absolute(as_path(text)).map_err(|_| refuse("the working directory")),
        }
    }

    /// The other literals that `literal` stands for when `subject` is compared with it.
    pub(super) fn other_paths(
        &mut self,
        subject: &Expr,
        relation: Relation,
        literal: &TypedExpr,
        place: Place<'_>,
    ) -> Checked<Vec<Expr>> {
        let (Some(field), Some(text @ [first, ..])) =
            (file_field(subject, place), literal.literal())
        else {
            return Ok(Vec::new());
        };
        let (is_program, span) = (matches!(field, Field::Exe | Field::Script), literal.span);
        self.note_path(text);
        let is_given = matches!(place, Place::BuiltIn(Kind::Fail));
        if !is_given {
            self.warn_of_glob(text, span);
        }
        let is_anchored = matches!(relation, Relation::Equal | Relation::Starts);
        let is_home = text.starts_with(b"~/");
        // A list of programs can mix names and paths, and a file's name can start with `~`.
        let is_name = !text.contains(&b'/') && (is_program || *first == b'~');
        if !is_home && (!is_anchored || is_name || is_given) {
            return Ok(Vec::new());
        }
        let mut all = vec![self.absolute(text, span)?];
        if relation == Relation::Equal {
            let (full, real) = (tidy(&all[0]), resolved(&all[0]));
            if is_program || *first != b'/' {
                all = vec![full, real];
            } else if !is_given && !matches!(field, Field::Given | Field::ToGiven) {
                self.warn_of_link(&full, &real, span, place);
            }
        } else if is_anchored && *first != b'/' {
            // The last component can be a part of a name, and a final slash says that it is none.
            let (directory, rest) =
                text.split_at(memchr::memrchr(b'/', text).map_or(0, |slash| slash + 1));
            let directory = self.absolute(&[directory, b"."].concat(), span)?;
            all = [tidy, resolved].map(|clean| clean(&directory).join(as_path(rest))).into();
        }
        all.dedup();
        let others = all.iter().map(|path| as_bytes(path)).filter(|&other| other != text);
        Ok(others.map(Expr::constant).collect())
    }

    fn warn_of_glob(&mut self, text: &[u8], span: Span) -> bool {
        let is_glob = text.iter().any(|byte| b"*?".contains(byte)) && !as_path(text).exists();
        if is_glob {
            let message = format!("\"{}\" is not expanded as a glob", Escaped(text));
            let help = r"name a directory in `under`, or use a regular expression, as in `path ~ /\.pem$/`";
            self.warn("glob", Fault::new(span, message, help));
        }
        is_glob
    }

    fn warn_of_link(&mut self, path: &Path, real: &Path, span: Span, place: Place<'_>) {
        // These act on a name, so they can be about the link itself.
        let is_about_name =
            matches!(place, Place::BuiltIn(Kind::Rename | Kind::Unlink | Kind::Link));
        if path != real && (!is_about_name || path.parent().is_some_and(|own| resolved(own) != own))
        {
            let [path, real] = [path, real].map(|path| Escaped(as_bytes(path)));
            let message =
                format!("\"{path}\" leads through a link, and an event has the path \"{real}\"");
            self.warn(
                "link",
                Fault::new(span, message, "test it with `under`, which follows links"),
            );
        }
    }

    /// Warns of the places of a guard that do not exist, since a misspelt place would pass.
    pub(super) fn warn_of_absent(&mut self, guard: &Under) {
        for (path, span) in &guard.absent {
            let message = format!("\"{}\" does not exist", Escaped(as_bytes(path)));
            let help = "check its spelling; it is guarded all the same, in case it is made later or is a container's";
            self.warn("no_such_path", Fault::new(*span, message, help));
        }
    }
}

/// Whether there is certainly no file at `path`, as opposed to one that this user cannot see.
fn is_absent(path: &Path) -> bool {
    matches!(path.try_exists(), Ok(false))
}

/// The strings of `argument` with their places, if it is a literal string or a list of them.
fn literals(argument: &BoundArgument) -> Option<Vec<(Vec<u8>, Span)>> {
    let each = |items: &[TypedExpr]| {
        items.iter().map(|item| Some((item.literal()?.to_vec(), item.span))).collect()
    };
    match argument {
        BoundArgument::List(items, _) => each(items),
        BoundArgument::Either(whole, items) if is_several(whole.literal()?, items) => each(items),
        BoundArgument::Either(only, _) | BoundArgument::Value(only) => {
            each(std::slice::from_ref(only))
        }
        BoundArgument::Duration(_) => None,
    }
}

/// Whether a `--set` value is the paths between its commas, and not one path that has a comma.
fn is_several(whole: &[u8], items: &[TypedExpr]) -> bool {
    let starts_path = |item: &TypedExpr| matches!(item.literal(), Some([b'/' | b'~' | b'.', ..]));
    items.len() > 1
        && !as_path(whole).exists()
        && (!whole.starts_with(b"/") || items[1..].iter().any(starts_path))
}
