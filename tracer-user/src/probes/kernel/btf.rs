//! Looks up the offsets of structure members in the kernel's BTF.
//!
//! aya keeps member offsets private, and general BTF libraries build every one of a kernel's
//! hundred thousand types. This reads the few that are asked for, in place. The format is that
//! of the kernel's Documentation/bpf/btf.rst.

use std::hash::BuildHasher;

use anyhow::{Context, Result, bail, ensure};
use foldhash::fast::FixedState;

const MAGIC: u32 = 0xeb9f;
const STRUCT: u32 = 4;
const UNION: u32 = 5;
const ENUM: u32 = 6;
const TYPEDEF: u32 = 8;
const FUNCTION: u32 = 12;
/// Typedef, volatile, const, restrict and type tag, which all stand for another type.
const ALIASES: [u32; 5] = [8, 9, 10, 11, 18];
/// A type's header, and a member, are each three words.
const ENTRY: usize = 12;
/// No kernel nests aliases or anonymous members this deep.
const DEPTH_LIMIT: usize = 32;

/// An index of the types in the kernel's BTF.
pub(super) struct Layouts<'a> {
    section: &'a [u8],
    strings: &'a [u8],
    /// Where each type starts in the section, indexed by its id minus one.
    starts: Vec<u32>,
    /// The hash of the name of each structure and enumeration, and its id. They are sorted.
    names: Vec<(u64, u32)>,
}

#[derive(Clone, Copy)]
struct Type {
    name: u32,
    kind: u32,
    /// How many members the type has.
    count: usize,
    /// Whether the members' offsets share their word with a bit-field's size.
    has_bit_fields: bool,
    /// What an alias stands for.
    target: u32,
    /// Where the type's members start in the section.
    members: usize,
}

impl Type {
    #[inline]
    fn at(section: &[u8], at: usize) -> Result<Self> {
        let info = word(section, at + 4)?;
        Ok(Self {
            name: word(section, at)?,
            kind: info >> 24 & 0x1f,
            count: (info & 0xffff) as usize,
            has_bit_fields: info >> 31 == 1,
            target: word(section, at + 8)?,
            members: at + ENTRY,
        })
    }
}

fn hash(name: &[u8]) -> u64 {
    FixedState::default().hash_one(name)
}

#[inline]
fn word(bytes: &[u8], at: usize) -> Result<u32> {
    let word = bytes.get(at..).and_then(|rest| rest.first_chunk()).context("it is cut short")?;
    Ok(u32::from_ne_bytes(*word))
}

impl<'a> Layouts<'a> {
    pub(super) fn parse(btf: &'a [u8]) -> Result<Self> {
        ensure!(word(btf, 0)? & 0xffff == MAGIC, "it does not start as BTF does");
        let part = |at| -> Result<_> {
            let start = word(btf, 4)? as usize + word(btf, at)? as usize;
            btf.get(start..start + word(btf, at + 4)? as usize).context("it is cut short")
        };
        let (section, strings) = (part(8)?, part(16)?);
        let (mut starts, mut names, mut at) = (Vec::new(), Vec::new(), 0);
        while at < section.len() {
            let Type { name, kind, count, .. } = Type::at(section, at)?;
            starts.push(u32::try_from(at)?);
            if kind == STRUCT || kind == ENUM {
                let name = strings
                    .get(name as usize..)
                    .and_then(|text| text.split(|&byte| byte == 0).next());
                names.push((hash(name.unwrap_or_default()), u32::try_from(starts.len())?));
            }
            at += ENTRY
                + match kind {
                    2 | 7..=12 | 16 | 18 => 0,
                    1 | 14 | 17 => 4,
                    3 => 12,
                    ENUM | 13 => 8 * count,
                    STRUCT | UNION | 15 | 19 => 12 * count,
                    _ => bail!("it has a type of the unknown kind {kind}"),
                };
        }
        names.sort_unstable();
        Ok(Self { section, strings, starts, names })
    }

    fn get(&self, id: u32) -> Option<Type> {
        let start = *self.starts.get((id as usize).checked_sub(1)?)?;
        Type::at(self.section, start as usize).ok()
    }

    /// Every type, with its id.
    fn types(&self) -> impl Iterator<Item = (u32, Type)> {
        (1..).map_while(|id| Some((id, self.get(id)?)))
    }

    /// The structures that have this name, with their ids.
    fn structures(&self, name: &str) -> impl Iterator<Item = (u32, Type)> {
        self.named(name).filter(|(_, ty)| ty.kind == STRUCT)
    }

    fn named(&self, name: &str) -> impl Iterator<Item = (u32, Type)> {
        let wanted = hash(name.as_bytes());
        let from = &self.names[self.names.partition_point(|&(own, _)| own < wanted)..];
        let ids = from.iter().take_while(move |&&(own, _)| own == wanted);
        ids.filter_map(|&(_, id)| Some((id, self.get(id)?)))
            .filter(move |(_, ty)| self.is_named(ty.name, name))
    }

    /// The offset in bytes of the member at `path` in `struct name`.
    pub(super) fn offset(&self, name: &str, path: &[&str]) -> Result<u32> {
        // Drivers reuse names such as `file` and `mount`, so take the structure that has the members.
        let follow = |(_, start): (_, Type)| {
            path.iter().try_fold((start, 0), |(outer, sum), name| {
                self.member(outer, name, 0).map(|(ty, offset)| (ty, sum + offset))
            })
        };
        let found = self.structures(name).find_map(follow).map(|(_, offset)| offset);
        found.with_context(|| format!("it has no `{name}.{}`", path.join(".")))
    }

    /// The id of the kernel's function `name`.
    pub(super) fn function(&self, name: &str) -> Option<u32> {
        let mut functions = self.types().filter(|(_, ty)| ty.kind == FUNCTION);
        functions.find(|(_, ty)| self.is_named(ty.name, name)).map(|(id, _)| id)
    }

    /// The value of the constant `name` in `enum group`.
    pub(super) fn constant(&self, group: &str, name: &str) -> Option<u32> {
        let (_, ty) = self.named(group).find(|(_, ty)| ty.kind == ENUM)?;
        let mut entries = (0..ty.count).map(|index| ty.members + 8 * index);
        let is_named =
            |&at: &usize| word(self.section, at).is_ok_and(|own| self.is_named(own, name));
        word(self.section, entries.find(is_named)? + 4).ok()
    }

    /// The id of `struct name`.
    pub(super) fn structure(&self, name: &str) -> Option<u32> {
        self.structures(name).next().map(|(id, _)| id)
    }

    /// The id by which a program names each of the tracepoints `names`.
    pub(super) fn tracepoints<const COUNT: usize>(
        &self,
        names: [&str; COUNT],
    ) -> [Option<u32>; COUNT] {
        const PREFIX: &str = "btf_trace_";
        let is_tracepoint = |ty: &Type| {
            ty.kind == TYPEDEF
                && self
                    .strings
                    .get(ty.name as usize..)
                    .is_some_and(|name| name.starts_with(PREFIX.as_bytes()))
        };
        let all: Vec<_> = self.types().filter(|(_, ty)| is_tracepoint(ty)).collect();
        names.map(|name| {
            let name = format!("{PREFIX}{name}");
            all.iter().find(|(_, ty)| self.is_named(ty.name, &name)).map(|&(id, _)| id)
        })
    }

    fn is_named(&self, at: u32, name: &str) -> bool {
        // The test of the length comes first, since it rules out most names without a call.
        let text = self.strings.get(at as usize..).unwrap_or_default();
        text.get(name.len()) == Some(&0) && text.starts_with(name.as_bytes())
    }

    fn resolve(&self, id: u32) -> Option<Type> {
        std::iter::successors(self.get(id), |ty| self.get(ty.target))
            .take(DEPTH_LIMIT)
            .find(|ty| !ALIASES.contains(&ty.kind))
    }

    /// The type and offset of a member of `outer`, or of an anonymous member of it.
    fn member(&self, outer: Type, name: &str, depth: usize) -> Option<(Type, u32)> {
        if !matches!(outer.kind, STRUCT | UNION) || depth > DEPTH_LIMIT {
            return None;
        }
        (0..outer.count).find_map(|index| {
            let field =
                |number: usize| word(self.section, outer.members + ENTRY * index + 4 * number).ok();
            let (own_name, ty) = (field(0)?, self.resolve(field(1)?)?);
            let offset =
                (field(2)? & if outer.has_bit_fields { 0x00ff_ffff } else { u32::MAX }) / 8;
            if own_name == 0 {
                return self.member(ty, name, depth + 1).map(|(ty, inner)| (ty, offset + inner));
            }
            self.is_named(own_name, name).then_some((ty, offset))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `struct outer { int a; const union { struct { int a, b; } inner; }; }`
    fn sample() -> Vec<u8> {
        let strings = b"\0int\0outer\0a\0b\0inner\0";
        let types: &[&[u32]] = &[
            &[1, 1 << 24, 4, 32],
            &[0, STRUCT << 24 | 2, 8, 11, 1, 0, 13, 1, 32],
            &[0, UNION << 24 | 1, 8, 15, 2, 0],
            &[0, 10 << 24, 3],
            &[5, STRUCT << 24 | 2, 16, 11, 1, 0, 0, 4, 64],
        ];
        let types = types.concat();
        let size = u32::try_from(4 * types.len()).unwrap();
        let header = [MAGIC | 1 << 16, 24, 0, size, size, u32::try_from(strings.len()).unwrap()];
        header.iter().chain(&types).flat_map(|word| word.to_ne_bytes()).chain(*strings).collect()
    }

    #[test]
    fn members_are_found_through_anonymous_and_qualified_types() {
        let btf = sample();
        let layouts = Layouts::parse(&btf).unwrap();
        assert_eq!(layouts.offset("outer", &["a"]).unwrap(), 0);
        assert_eq!(layouts.offset("outer", &["inner", "b"]).unwrap(), 12);
        assert_eq!(layouts.offset("outer", &["b"]).unwrap_err().to_string(), "it has no `outer.b`");
    }

    #[test]
    fn any_cut_is_an_error() {
        let btf = sample();
        assert!((0..btf.len()).all(|len| Layouts::parse(&btf[..len]).is_err()));
    }
}
