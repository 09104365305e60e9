//! The modules of a crate, read from its sources, and what their names refer to.
//!
//! Rustdoc could say all this, but gives JSON only on nightly.

use std::collections::BTreeMap;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::{Attribute, Item, UseTree, Visibility, parse_quote};

/// The names that lead from the root of the crate to a module or an item.
pub(crate) type Place = Vec<String>;

#[derive(Default)]
pub(crate) struct Crate {
    pub(crate) modules: BTreeMap<Place, Vec<Item>>,
}

impl Crate {
    pub(crate) fn read(root: &Path) -> Self {
        let mut all = Self::default();
        all.add(&[], parse(root), root.parent().unwrap());
        all
    }

    fn add(&mut self, place: &[String], items: Vec<Item>, directory: &Path) {
        let items = items.into_iter().flat_map(expand).filter(|item| !is_for_tests(item));
        let items: Vec<_> = items.collect();
        for item in &items {
            let Item::Mod(module) = item else { continue };
            let name = module.ident.to_string();
            let (inner, flat) = (directory.join(&name), directory.join(format!("{name}.rs")));
            let file = if flat.exists() { flat } else { inner.join("mod.rs") };
            let content = module.content.clone().map_or_else(|| parse(&file), |(_, items)| items);
            self.add(&[place, &[name]].concat(), content, &inner);
        }
        self.modules.insert(place.to_vec(), items);
    }

    /// Where the item is defined that `path` names in `module`, unless that is in another crate.
    pub(crate) fn resolve(&self, module: &[String], path: &[String]) -> Option<Place> {
        path.iter().try_fold(module.to_vec(), |mut place, name| match name.as_str() {
            "crate" => Some(Vec::new()),
            "self" => Some(place),
            "super" => place.pop().map(|_| place),
            _ => self.look_up(&place, name),
        })
    }

    fn look_up(&self, module: &[String], name: &str) -> Option<Place> {
        let items = self.modules.get(module)?;
        if items.iter().filter_map(head).any(|(own, ..)| own == name) {
            return Some([module, &[name.to_owned()]].concat());
        }
        let (_, path) = items.iter().flat_map(imports).find(|(own, _)| own == name)?;
        // `use libc;` names itself.
        (path[0] != name).then(|| self.resolve(module, &path))?
    }

    pub(crate) fn item(&self, place: &[String]) -> &Item {
        let (name, module) = place.split_last().unwrap();
        let is_it = |item: &&Item| head(item).is_some_and(|(own, ..)| own == *name);
        self.modules[module].iter().find(is_it).unwrap()
    }

    /// Each documented item that other crates can name: by which path, and where it is defined.
    pub(crate) fn exports(&self, module: &[String], path: &str) -> Vec<(String, Place)> {
        let mut all = Vec::new();
        for item in &self.modules[module] {
            let names = match (item, head(item)) {
                (Item::Use(usage), _) if is_public(&usage.vis, &usage.attrs) => {
                    imports(item).into_iter().map(|(name, _)| name).collect()
                }
                (_, Some((name, visibility, attributes))) if is_public(visibility, attributes) => {
                    vec![name]
                }
                _ => Vec::new(),
            };
            for name in names {
                let place = self.look_up(module, &name);
                let place = place.unwrap_or_else(|| panic!("cannot follow `pub use` to `{name}`"));
                if head(self.item(&place)).is_some_and(|(_, own, marks)| is_public(own, marks)) {
                    if self.modules.contains_key(&place) {
                        all.extend(self.exports(&place, &format!("{path}{name}::")));
                    }
                    all.push((format!("{path}{name}"), place));
                }
            }
        }
        all
    }
}

pub(crate) fn is_public(visibility: &Visibility, attributes: &[Attribute]) -> bool {
    matches!(visibility, Visibility::Public(_)) && !has(attributes, "doc", "hidden")
}

/// Whether there is an attribute `#[name(argument)]`.
pub(crate) fn has(attributes: &[Attribute], name: &str, argument: &str) -> bool {
    let mut lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    lists.any(|list| list.path.is_ident(name) && list.tokens.to_string() == argument)
}

fn parse(file: &Path) -> Vec<Item> {
    syn::parse_file(&std::fs::read_to_string(file).unwrap()).unwrap().items
}

fn is_for_tests(item: &Item) -> bool {
    match item {
        Item::Impl(block) => has(&block.attrs, "cfg", "test"),
        _ => head(item).is_some_and(|(.., attributes)| has(attributes, "cfg", "test")),
    }
}

/// Writes out the macros that make public items.
fn expand(item: Item) -> Vec<Item> {
    match &item {
        Item::Macro(call) if call.mac.path.is_ident("named") => {
            let mut named: syn::ItemEnum = call.mac.parse_body().unwrap();
            named.attrs.push(parse_quote!(#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]));
            let (visibility, name) = (&named.vis, &named.ident);
            let methods = parse_quote!(impl #name {
                #visibility const ALL: &[Self] = &[];
                #visibility const fn name(self) -> &'static str {}
                #visibility fn named(name: &str) -> Option<Self> {}
            });
            vec![named.into(), methods]
        }
        Item::Macro(call) if call.mac.path.is_ident("table") => {
            let named = without_rows(&call.mac.tokens.clone().into_iter().collect::<Vec<_>>());
            expand(parse_quote!(named! { #(#named)* }))
        }
        Item::Macro(call) if call.mac.path.is_ident("from_integers") => {
            let integers = call.mac.tokens.clone().into_iter();
            integers.map(|int| parse_quote!(impl From<#int> for Value<'_> {})).collect()
        }
        _ => vec![item],
    }
}

/// The body of a `table!` as that of a `named!`: without the type of its rows, and without each `=> ROW`.
fn without_rows(tokens: &[TokenTree]) -> Vec<TokenTree> {
    let [head @ .., _colon, _row_type, TokenTree::Group(body)] = tokens else {
        panic!("this test cannot read that `table!`")
    };
    let is =
        |token: &TokenTree, mark| matches!(token, TokenTree::Punct(own) if own.as_char() == mark);
    let body: Vec<_> = body.stream().into_iter().collect();
    let variants = body.split(|token| is(token, ',')).filter_map(|row| {
        let arrow = row.windows(2).position(|pair| is(&pair[0], '=') && is(&pair[1], '>'))?;
        Some(row[..arrow].iter().cloned().collect::<TokenStream>())
    });
    head.iter().cloned().chain(quote!({ #(#variants,)* })).collect()
}

fn head(item: &Item) -> Option<(String, &Visibility, &[Attribute])> {
    let (name, visibility, attributes) = match item {
        Item::Const(own) => (&own.ident, &own.vis, &own.attrs),
        Item::Enum(own) => (&own.ident, &own.vis, &own.attrs),
        Item::Fn(own) => (&own.sig.ident, &own.vis, &own.attrs),
        Item::Mod(own) => (&own.ident, &own.vis, &own.attrs),
        Item::Static(own) => (&own.ident, &own.vis, &own.attrs),
        Item::Struct(own) => (&own.ident, &own.vis, &own.attrs),
        Item::Trait(own) => (&own.ident, &own.vis, &own.attrs),
        Item::Type(own) => (&own.ident, &own.vis, &own.attrs),
        _ => return None,
    };
    Some((name.to_string(), visibility, attributes))
}

/// Each name that `item` brings in, with its path. That of a glob is `*`, which leads nowhere.
fn imports(item: &Item) -> Vec<(String, Place)> {
    fn leaves(tree: &UseTree, prefix: &[String]) -> Vec<(String, Place)> {
        let path = |last: &syn::Ident| [prefix, &[last.to_string()]].concat();
        match tree {
            UseTree::Path(step) => leaves(&step.tree, &path(&step.ident)),
            UseTree::Name(own) if own.ident == "self" => {
                vec![(prefix[prefix.len() - 1].clone(), prefix.to_vec())]
            }
            UseTree::Name(own) => vec![(own.ident.to_string(), path(&own.ident))],
            UseTree::Rename(own) => vec![(own.rename.to_string(), path(&own.ident))],
            UseTree::Group(all) => all.items.iter().flat_map(|tree| leaves(tree, prefix)).collect(),
            UseTree::Glob(_) => vec![("*".to_owned(), vec!["*".to_owned()])],
        }
    }
    if let Item::Use(usage) = item { leaves(&usage.tree, &[]) } else { Vec::new() }
}
