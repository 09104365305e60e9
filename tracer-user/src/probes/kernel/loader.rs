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
use tracer_ebpf::arch::OBJECT;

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

/// The probes' object, with those of its maps that hold no settings. None of this depends on the kernel's BTF.
pub(super) struct Unlinked {
    object: Object,
    maps: HashMap<String, MapData>,
}

impl Unlinked {
    /// `sizes` gives the sizes of maps that differ from the object's.
    pub(super) fn new(sizes: &[(&str, u32)]) -> Result<Self> {
        // An ELF parser reads its input in place, so the input has to be aligned.
        let mut words = vec![0_u64; OBJECT.len().div_ceil(size_of::<u64>())];
        bytemuck::cast_slice_mut(&mut words)[..OBJECT.len()].copy_from_slice(OBJECT);
        let object = Object::parse(bytemuck::cast_slice(&words))?;
        let create = |(name, map): (&String, &aya_obj::Map)| {
            let mut map = map.clone();
            if let Some(&(_, size)) = sizes.iter().find(|&&(own, _)| own == name) {
                map.set_max_entries(size);
            }
            Ok((name.clone(), MapData::create(map, name, None)?))
        };
        // The kernel fills each map with zeros, so two threads each take the next one.
        let left = Mutex::new(object.maps.iter().filter(|(_, map)| map.data().is_empty()));
        let create_some = || {
            let own = std::iter::from_fn(|| locked(&left).next());
            own.map(create).collect::<Result<Vec<_>>>()
        };
        let (one, other) = in_parallel(create_some, create_some);
        let maps = one?.into_iter().chain(other?).collect();
        Ok(Self { object, maps })
    }
}

impl Loader {
    /// `settings` are the values of the probes' constants, by name.
    pub(super) fn new(
        Unlinked { mut object, mut maps }: Unlinked,
        settings: &[(&str, &[u8])],
        direct_loads: Option<DirectLoads>,
    ) -> Result<Self> {
        if let Some(loads) = direct_loads {
            object.functions.values_mut().for_each(|own| loads.link(&mut own.instructions));
        }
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
