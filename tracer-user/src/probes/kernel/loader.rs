//! Creates the maps of the probes' object, and loads its programs.
//!
//! aya's own loader parses all of the kernel's BTF, which takes longer than the rest of a short run. It
//! also loads a program only once, and only as the type that its section names.

use std::collections::HashMap;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::Mutex;

use anyhow::{Context, Result};
use aya::maps::MapData;
use aya_obj::generated::{BPF_F_SLEEPABLE, bpf_attach_type, bpf_insn, bpf_prog_type};
use aya_obj::{EbpfSectionKind, Object, ProgramSection};

use super::bpf::{self, ProgramRequest};
use super::direct_loads::DirectLoads;
use crate::os::{in_parallel, locked};

/// What a program is loaded as.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// For the tracepoint that has this id in the kernel's BTF.
    BtfTracepoint(u32),
    PerfTracepoint,
    RawTracepoint,
    Uprobe,
    UprobeMulti,
}

/// The probes' object, with its maps created and its code linked to them.
pub(super) struct Loader {
    programs: HashMap<String, Program>,
    types: OwnedFd,
    /// The code names each map by its descriptor here.
    maps: HashMap<String, MapData>,
}

/// What is kept of a linked program. The whole object would take megabytes.
struct Program {
    code: Box<[bpf_insn]>,
    /// The types of its functions, and the size of each one's record.
    functions: (Box<[u8]>, usize),
    can_sleep: bool,
}

/// Creates the maps that hold no settings. `sizes` gives the sizes that differ from the object's.
pub(super) fn create_maps(sizes: &[(&str, u32)]) -> Result<HashMap<String, MapData>> {
    let maps = parse(None)?.maps.into_iter().filter(|(_, map)| map.data().is_empty());
    let create = |(name, mut map): (String, aya_obj::Map)| {
        if let Some(&(_, size)) = sizes.iter().find(|&&(own, _)| own == name) {
            map.set_max_entries(size);
        }
        Ok((name.clone(), MapData::create(map, &name, None)?))
    };
    // The kernel fills each map with zeros, so two threads each take the next one.
    let maps = Mutex::new(maps);
    let create_some = || {
        let own = std::iter::from_fn(|| locked(&maps).next());
        own.map(create).collect::<Result<Vec<_>>>()
    };
    let (one, other) = in_parallel(create_some, create_some);
    Ok(one?.into_iter().chain(other?).collect())
}

fn parse(direct_loads: Option<DirectLoads>) -> Result<Object> {
    Ok(Object::parse(bytemuck::cast_slice(&DirectLoads::object(direct_loads)))?)
}

impl Loader {
    /// `maps` are those of [`create_maps`], and `settings` the values of the probes' constants by name.
    pub(super) fn new(
        mut maps: HashMap<String, MapData>,
        settings: &[(&str, &[u8])],
        direct_loads: Option<DirectLoads>,
    ) -> Result<Self> {
        let mut object = parse(direct_loads)?;
        object.patch_map_data(
            settings.iter().map(|&(name, value)| (name, (value, true))).collect(),
        )?;
        let features = aya::features().btf().context("the kernel takes no BTF")?;
        let types = object.fixup_and_sanitize_btf(features)?.context("the probes have no BTF")?;
        let types = bpf::load_btf(&types.to_bytes())?;

        let definitions = std::mem::take(&mut object.maps);
        for (name, section) in definitions.iter().filter(|(_, map)| !map.data().is_empty()) {
            let map = MapData::create(section.clone(), name, None)?;
            let is_constant = section.section_kind() == EbpfSectionKind::Rodata;
            // SAFETY: the map of a section has one value, which is as long as the section.
            unsafe { bpf::fill(map.fd().as_fd(), section.data(), is_constant) }?;
            maps.insert(name.clone(), map);
        }
        let linked = definitions.iter().filter_map(|(name, definition)| {
            Some((name.as_str(), maps.get(name)?.fd().as_fd().as_raw_fd(), definition))
        });
        let code = object.functions.keys().map(|&(section, _)| section).collect();
        object.relocate_maps(linked, &code)?;
        object.relocate_calls(&code)?;
        let keep = |(name, program): (&String, &aya_obj::Program)| {
            let function = object.functions.get(&program.function_key())?;
            let program = Program {
                code: function.instructions[..].into(),
                functions: (
                    function.func_info.func_info_bytes()[..].into(),
                    function.func_info_rec_size,
                ),
                can_sleep: matches!(
                    program.section,
                    ProgramSection::UProbe { sleepable: true }
                        | ProgramSection::URetProbe { sleepable: true }
                ),
            };
            Some((name.clone(), program))
        };
        Ok(Self { programs: object.programs.iter().filter_map(keep).collect(), types, maps })
    }

    /// The map of this name, as one of aya's types.
    pub(super) fn map<T>(&self, name: &str) -> Result<T>
    where
        T: TryFrom<aya::maps::Map, Error = aya::maps::MapError>,
    {
        Ok(aya::maps::Map::from_map_data(self.map_data(name)?)?.try_into()?)
    }

    pub(super) fn map_data(&self, name: &str) -> Result<MapData> {
        let map = self.maps.get(name).with_context(|| format!("the probes have no map {name}"))?;
        Ok(MapData::from_fd(map.fd().as_fd().try_clone_to_owned()?)?)
    }

    pub(super) fn load(&self, name: &str, purpose: Purpose) -> Result<OwnedFd> {
        use {bpf_attach_type as Attach, bpf_prog_type as Type};

        let Program { code, functions, can_sleep } = self
            .programs
            .get(name)
            .with_context(|| format!("the probes have no program {name}"))?;
        let (kind, attach_type, target) = match purpose {
            Purpose::BtfTracepoint(id) => {
                (Type::BPF_PROG_TYPE_TRACING, Attach::BPF_TRACE_RAW_TP as u32, id)
            }
            Purpose::PerfTracepoint => (Type::BPF_PROG_TYPE_TRACEPOINT, 0, 0),
            Purpose::RawTracepoint => (Type::BPF_PROG_TYPE_RAW_TRACEPOINT, 0, 0),
            Purpose::Uprobe => (Type::BPF_PROG_TYPE_KPROBE, 0, 0),
            Purpose::UprobeMulti => {
                (Type::BPF_PROG_TYPE_KPROBE, Attach::BPF_TRACE_UPROBE_MULTI as u32, 0)
            }
        };
        let mut request = ProgramRequest::new(kind, code, name)?;
        request.set_target(attach_type, target, if *can_sleep { BPF_F_SLEEPABLE } else { 0 });
        request.describe(self.types.as_fd(), &functions.0, functions.1)?;
        request.load()
    }
}
