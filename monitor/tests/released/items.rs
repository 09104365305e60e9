//! A line for each thing in a crate that other crates can rely on.
//!
//! What would break them if it grew is on one line: the variants of an enum that they can match in
//! full, and the fields of a struct that they can write out.

use quote::{ToTokens, quote};
use syn::punctuated::Punctuated;
use syn::{Attribute, Fields, FnArg, ImplItem, Item, ItemImpl, Signature, Token, Type};

use crate::sources::{Crate, Place, has, is_public};

pub(crate) fn lines(all: &Crate) -> Vec<String> {
    let (exports, mut lines) = (all.exports(&[], ""), Vec::new());
    for (path, place) in &exports {
        let mut facts = definition(all.item(place));
        for (module, items) in &all.modules {
            let is_private = |word: &str| {
                let found = all.resolve(module, &[word.to_owned()]);
                let is_item = |place: &Place| !place.is_empty() && !all.modules.contains_key(place);
                found.filter(is_item).is_some_and(|found| exports.iter().all(|own| own.1 != found))
            };
            for item in items {
                if let Item::Impl(block) = item
                    && subject(&block.self_ty).and_then(|own| all.resolve(module, &own)).as_ref()
                        == Some(place)
                {
                    facts.extend(implementation(block, &is_private));
                }
            }
        }
        lines.extend(facts.iter().map(|fact| format!("{path}: {fact}")));
    }
    lines
}

fn definition(item: &Item) -> Vec<String> {
    let is_open = |attributes: &[Attribute]| {
        attributes.iter().any(|attribute| attribute.path().is_ident("non_exhaustive"))
    };
    let (shape, attributes, is_open, parts): (_, _, _, Vec<_>) = match item {
        Item::Mod(_) => return vec!["mod".to_owned()],
        Item::Fn(function) => return vec![signature(&function.sig)],
        Item::Const(constant) => return vec![format!("const {}", text(&constant.ty))],
        Item::Struct(own) => {
            let fields = own.fields.iter().enumerate();
            let public = fields.filter(|(_, field)| is_public(&field.vis, &field.attrs));
            let public: Vec<_> = public.map(field).collect();
            let is_open = is_open(&own.attrs) || public.len() < own.fields.len();
            (format!("struct{}", text(&own.generics)), &own.attrs, is_open, public)
        }
        Item::Enum(own) => {
            let variants = own.variants.iter().filter(|own| !has(&own.attrs, "doc", "hidden"));
            let variants = variants.map(|own| variant(own, is_open(&own.attrs))).collect();
            (format!("enum{}", text(&own.generics)), &own.attrs, is_open(&own.attrs), variants)
        }
        other => panic!("this test cannot describe {}", text(other)),
    };
    let mut facts = derived(attributes);
    if is_open {
        facts.push(format!("{shape} {{ .. }}"));
        facts.extend(parts.iter().map(|part| format!("has {part}")));
    } else {
        facts.push(format!("{shape} {{ {} }}", parts.join(", ")));
    }
    facts
}

fn field((position, field): (usize, &syn::Field)) -> String {
    let name = field.ident.as_ref().map_or(position.to_string(), ToString::to_string);
    format!("{name}: {}", text(&field.ty))
}

fn variant(variant: &syn::Variant, is_open: bool) -> String {
    let fields = variant.fields.iter().enumerate().map(field);
    let fields: Vec<_> = fields.chain(is_open.then(|| "..".to_owned())).collect();
    match (&variant.ident, &variant.fields, &variant.discriminant) {
        (name, _, Some((_, value))) => format!("{name} = {}", text(value)),
        (name, Fields::Unit, _) if !is_open => name.to_string(),
        (name, ..) => format!("{name} {{ {} }}", fields.join(", ")),
    }
}

fn derived(attributes: &[Attribute]) -> Vec<String> {
    let lists = attributes.iter().filter(|attribute| attribute.path().is_ident("derive"));
    let parse = Punctuated::<syn::Path, Token![,]>::parse_terminated;
    let traits = lists.flat_map(|list| list.parse_args_with(parse).unwrap());
    traits.map(|path| format!("impl {}", last(&path))).collect()
}

fn implementation(block: &ItemImpl, is_private: &dyn Fn(&str) -> bool) -> Vec<String> {
    let bounds = text(&block.generics) + &text(&block.generics.where_clause);
    let bounds = if bounds.contains(':') { format!(", for {bounds}") } else { String::new() };
    if let Some((_, path, _)) = &block.trait_ {
        let types = block.items.iter().filter_map(|item| match item {
            ImplItem::Type(own) => Some(format!(", {} = {}", own.ident, text(&own.ty))),
            _ => None,
        });
        let name = last(path);
        let is_seen = !has(&block.attrs, "doc", "hidden")
            && !name.split(|letter: char| !letter.is_alphanumeric()).any(is_private);
        let fact = format!("impl {name}{}{bounds}", types.collect::<String>());
        return is_seen.then_some(fact).into_iter().collect();
    }
    let member = |item: &ImplItem| match item {
        ImplItem::Fn(own) if is_public(&own.vis, &own.attrs) => Some(signature(&own.sig)),
        ImplItem::Const(own) if is_public(&own.vis, &own.attrs) => {
            Some(format!("const {}: {}", own.ident, text(&own.ty)))
        }
        _ => None,
    };
    block.items.iter().filter_map(member).map(|fact| fact + &bounds).collect()
}

/// Without the names of its parameters, which no caller sees.
fn signature(signature: &Signature) -> String {
    let Signature { constness, asyncness, unsafety, ident, generics, output, .. } = signature;
    let inputs = signature.inputs.iter().map(|input| match input {
        FnArg::Receiver(own) if own.reference.is_none() => quote!(self),
        FnArg::Receiver(own) => quote!(#own),
        FnArg::Typed(own) => own.ty.to_token_stream(),
    });
    let bounds = &generics.where_clause;
    text(
        &quote!(#constness #asyncness #unsafety fn #ident #generics (#(#inputs),*) #output #bounds),
    )
}

fn subject(ty: &Type) -> Option<Place> {
    let Type::Path(ty) = ty else { return None };
    Some(ty.path.segments.iter().map(|segment| segment.ident.to_string()).collect())
}

fn last(path: &syn::Path) -> String {
    text(&path.segments.last())
}

/// Much as rustfmt would write it.
fn text(tokens: &impl ToTokens) -> String {
    let mut text = tokens.to_token_stream().to_string();
    for tight in [" <", "< ", " >", "& ", " ,", " ::", ":: ", " :", " ;", "? "] {
        text = text.replace(tight, tight.trim());
    }
    text.replace(" (", "(").replace("->(", "-> (").replace(",(", ", (").replace("=(", "= (")
}
