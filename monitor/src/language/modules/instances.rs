//! Which properties are checked, and under which names.

use super::{Modules, SourceOrigin, library};
use crate::language::syntax::ast::{Property, Use};
use crate::language::syntax::{Fault, Span, closest};

/// A property, with the `use` that gives its arguments if there is one.
pub(crate) struct Instance<'a> {
    pub(crate) name: String,
    /// The full name of the property as it is defined, before any `as` or numbering.
    pub(crate) template: String,
    pub(crate) property: &'a Property,
    pub(crate) usage: Option<&'a Use>,
}

struct Template<'a> {
    name: String,
    origin: SourceOrigin,
    property: &'a Property,
}

impl Modules {
    /// The properties to check. A user's property is checked once for each `use` of it, or as written if
    /// no `use` names it.
    ///
    /// Also returns a warning for each property that is not checked because an argument is missing.
    pub(crate) fn instances(&self) -> Result<(Vec<Instance<'_>>, Vec<Fault>), Fault> {
        let (templates, mut warnings) = (self.templates()?, Vec::new());
        let mut used = Vec::new();
        for usage in self.files().flat_map(|file| &file.uses) {
            used.extend(
                self.targets(usage, &templates)?
                    .into_iter()
                    .map(|template| (template, Some(usage))),
            );
        }
        let mut without_use = Vec::new();
        for template in
            templates.iter().filter(|template| !matches!(template.origin, SourceOrigin::Library(_)))
        {
            match self.unset_parameter(template.property) {
                _ if used.iter().any(|(other, _)| other.name == template.name) => {}
                None => without_use.push((template, None)),
                Some(parameter) if template.origin == SourceOrigin::Given => {
                    let (name, span) =
                        (&template.name, template.property.name.as_ref().map(|name| name.span));
                    warnings.push(Fault::new(
                        span.unwrap_or(template.property.span),
                        format!("`{name}` is not checked, since `${parameter}` has no value"),
                        format!(
                            "give it one with `use {name}(...)`, or with --set {parameter}=..."
                        ),
                    ));
                }
                Some(_) => {}
            }
        }
        let mut instances: Vec<Instance<'_>> = Vec::new();
        let mut taken = foldhash::HashSet::default();
        for (&Template { name: ref template, property, .. }, usage) in
            without_use.into_iter().chain(used)
        {
            let name = match usage.and_then(|usage| usage.alias.as_ref()) {
                Some(alias) if taken.contains(&alias.text) => {
                    return Err(duplicate(&alias.text, alias.span));
                }
                Some(alias) => alias.text.clone(),
                None => numbered(template).find(|name| !taken.contains(name)).unwrap_or_default(),
            };
            taken.insert(name.clone());
            instances.push(Instance { name, template: template.clone(), property, usage });
        }
        Ok((instances, warnings))
    }

    fn templates(&self) -> Result<Vec<Template<'_>>, Fault> {
        let (mut templates, mut bare) = (Vec::new(), numbered("inline"));
        let mut taken = foldhash::HashSet::default();
        for text in &self.texts {
            for property in &text.file.properties {
                let (name, span) = match &property.name {
                    Some(name) => (text.origin.qualify(&name.text), name.span),
                    None => (bare.next().unwrap_or_default(), property.formula.span),
                };
                if !taken.insert(name.clone()) {
                    return Err(duplicate(&name, span));
                }
                templates.push(Template { name, origin: text.origin, property });
            }
        }
        Ok(templates)
    }

    /// The property that `usage` names, or those members of a module that need no argument.
    fn targets<'t, 'a>(
        &self,
        usage: &Use,
        templates: &'t [Template<'a>],
    ) -> Result<Vec<&'t Template<'a>>, Fault> {
        let name = &usage.target.name;
        if let Some(template) = templates.iter().find(|template| template.name == name.text) {
            return Ok(vec![template]);
        }
        let Some((module, _)) = library::module(&name.text) else {
            let entries = library::entries();
            let built_in = entries.iter().map(library::Entry::name);
            let known: Vec<_> =
                templates.iter().map(|template| template.name.as_str()).chain(built_in).collect();
            let ending = format!(".{}", name.text.rsplit('.').next().unwrap_or_default());
            let meant = known
                .iter()
                .copied()
                .find(|known| known.ends_with(&ending))
                .or_else(|| closest(&name.text, &known));
            let help = meant.map_or_else(
                || r#"`onlooker list` shows the library; a file is used as `use "FILE"`, or with -f"#.to_owned(),
                |meant| format!("did you mean `{meant}`?"),
            );
            return Err(Fault::new(name.span, format!("unknown property `{}`", name.text), help));
        };
        let members =
            templates.iter().filter(|template| library::is_member(module, &template.name));
        let ready: Vec<_> =
            members.filter(|template| self.unset_parameter(template.property).is_none()).collect();
        if ready.is_empty() || usage.alias.is_some() || !usage.target.items.is_empty() {
            let help = format!("name one of its properties; `onlooker list {module}` shows them");
            return Err(Fault::new(
                usage.target.span,
                format!("the module `{module}` cannot be used like this"),
                help,
            ));
        }
        Ok(ready)
    }

    /// The first parameter that has neither a default nor a setting.
    fn unset_parameter<'a>(&self, property: &'a Property) -> Option<&'a str> {
        let bare = property.parameters.iter().filter(|parameter| parameter.default.is_none());
        bare.map(|parameter| parameter.name.text.as_str()).find(|name| self.setting(name).is_none())
    }
}

/// `name`, `name_2`, `name_3` and so on.
fn numbered(name: &str) -> impl Iterator<Item = String> {
    (1..).map(move |count| if count == 1 { name.to_owned() } else { format!("{name}_{count}") })
}

fn duplicate(name: &str, span: Span) -> Fault {
    Fault::new(
        span,
        format!("there is already a property named `{name}`"),
        "give one of them another name",
    )
}
