//! Finds functions in a program or library, and what would make probing them unsafe.

use std::cell::OnceCell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use gimli::{BaseAddresses, EhFrame, NativeEndian, UnwindSection};
use monitor::Escaped;
use monitor::function::Start;
use object::read::elf::{
    Dyn, ElfFile64, ElfSymbol64, FileHeader, ProgramHeader, SectionHeader, Sym,
};
use object::{Endianness, Object, ObjectSection, ObjectSymbol, ReadCache, SymbolKind, elf};
use tracer_ebpf::arch;

use super::go::FunctionTable;

pub(super) const UNKNOWN_GO: &str = "its version of Go is older than 1.18, or newer than Onlooker";

/// No function of Go's is larger.
const GO_FUNCTION_LIMIT: u64 = 16 << 20;

type Cache<'a> = ReadCache<&'a File>;

pub(super) struct Elf<'a> {
    file: &'a File,
    parsed: ElfFile64<'a, Endianness, &'a Cache<'a>>,
    go_table: OnceCell<Option<FunctionTable<'a>>>,
}

impl<'a> Elf<'a> {
    /// Gives `act` the contents of `file`. They are read as needed, since a program can be huge.
    pub(super) fn with<T>(file: &File, act: impl FnOnce(&Elf<'_>) -> Result<T>) -> Result<T> {
        let cache = ReadCache::new(file);
        let parsed = ElfFile64::<Endianness, _>::parse(&cache).ok();
        let parsed = parsed
            .filter(|parsed| parsed.elf_header().e_machine(parsed.endian()) == arch::ELF_MACHINE);
        let parsed =
            parsed.with_context(|| format!("it is no {} program or library", arch::NAME))?;
        act(&Elf { file, parsed, go_table: OnceCell::new() })
    }

    pub(super) fn is_go(&self) -> bool {
        [".go.buildinfo", ".note.go.buildid", ".gopclntab"]
            .iter()
            .any(|name| self.parsed.section_by_name(name).is_some())
    }

    /// The table of functions, if this is a Go program whose table is of a known version.
    pub(super) fn go_table(&self) -> Option<&FunctionTable<'a>> {
        let sections = |names: &'static [&str]| {
            let found = names.iter().filter_map(|name| self.parsed.section_by_name(name));
            found.filter_map(|section| Some((section.address(), section.data().ok()?)))
        };
        let find = || {
            let data = || sections(&[".go.module", ".noptrdata"]).map(|(_, data)| data);
            // A C linker merges the table with other data.
            sections(&[".gopclntab", ".data.rel.ro.gopclntab", ".data.rel.ro"])
                .find_map(|section| FunctionTable::find(section, data()))
        };
        self.go_table.get_or_init(|| self.is_go().then(find)?).as_ref()
    }

    /// The addresses and the code of the Go function that starts at `address`.
    pub(super) fn go_function(&self, address: u64) -> Result<(Range<u64>, Vec<u8>)> {
        let table = self.go_table().context(UNKNOWN_GO)?;
        let own = table
            .around(address)
            .filter(|own| own.start == address && own.end - address < GO_FUNCTION_LIMIT);
        let own = own.context("it is not among the program's functions that are written in Go")?;
        let mut code = vec![0; usize::try_from(own.end - address)?];
        self.file.read_exact_at(&mut code, self.offset_of(address)?)?;
        Ok((own, code))
    }

    /// The address at which the code starts.
    pub(super) fn code_start(&self) -> u64 {
        self.code().map(|(start, ..)| start).min().unwrap_or(0)
    }

    /// Whether the file's code takes part in C++ exceptions.
    pub(super) fn has_exceptions(&self) -> bool {
        self.mentions(b"__gxx_personality_v0") || self.mentions(b"__cxa_throw")
    }

    /// The directories in which the file asks the loader to look for libraries.
    pub(super) fn run_paths(&self) -> Option<Vec<Vec<u8>>> {
        let (endian, data, sections) =
            (self.parsed.endian(), self.parsed.data(), self.parsed.elf_section_table());
        let (entries, link) = sections.dynamic(endian, data).ok()??;
        let strings = sections.strings(endian, data, link).ok()?;
        let lists = entries
            .iter()
            .filter(|entry| [elf::DT_RPATH, elf::DT_RUNPATH].contains(&entry.tag(endian)));
        let lists = lists.filter_map(|entry| entry.string(endian, strings).ok());
        Some(lists.flat_map(|list| list.split(|&byte| byte == b':')).map(<[u8]>::to_vec).collect())
    }

    /// The addresses at which a function starts. There are several if several functions have the name.
    pub(super) fn locate(&self, start: &Start) -> Result<Vec<u64>> {
        let mut addresses = match start {
            Start::Symbol(name) => self.definitions(name)?,
            &Start::Address(address) => vec![self.function_at(address)?],
        };
        addresses.sort_unstable();
        addresses.dedup();
        Ok(addresses)
    }

    /// The offset in the file of the code at `address`.
    pub(super) fn offset_of(&self, address: u64) -> Result<u64> {
        let offset = self.code().find_map(|(start, offset, size)| {
            Some(offset + u64::checked_sub(address, start).filter(|&within| within < size)?)
        });
        offset.with_context(|| format!("{address:#x} is not in its code"))
    }

    /// The offset at which to probe the calls of the function at `address`.
    pub(super) fn entry_of(&self, address: u64) -> Result<u64> {
        let (offset, mut code) = (self.offset_of(address)?, [0; 64]);
        let len = if self.is_go() { self.file.read_at(&mut code, offset)? } else { 0 };
        let len = self.go_table().and_then(|table| table.around(address)).map_or(len, |own| {
            usize::try_from(own.end - address).map_or(len, |size| size.min(len))
        });
        Ok(offset + arch::go::prologue(&code[..len]) as u64)
    }

    fn all_symbols(&self) -> impl Iterator<Item = ElfSymbol64<'a, '_, Endianness, &'a Cache<'a>>> {
        self.parsed.dynamic_symbols().chain(self.parsed.symbols())
    }

    fn symbols(
        &self,
        name: &[u8],
    ) -> impl Iterator<Item = ElfSymbol64<'a, '_, Endianness, &'a Cache<'a>>> {
        // A symbol table can give a version after the name.
        let is_it = move |found: &[u8]| {
            found.strip_prefix(name).is_some_and(|rest| matches!(rest, [0 | b'@', ..]))
        };
        // Reading the names one by one would take a system call for each.
        let (endian, parsed) = (self.parsed.endian(), &self.parsed);
        let tables = [
            (parsed.elf_dynamic_symbol_table(), parsed.dynamic_symbols()),
            (parsed.elf_symbol_table(), parsed.symbols()),
        ];
        tables.into_iter().flat_map(move |(table, symbols)| {
            let section = parsed.elf_section_table().section(table.string_section()).ok();
            let names =
                section.and_then(|own| own.data(endian, parsed.data()).ok()).unwrap_or_default();
            symbols.filter(move |symbol| {
                names.get(symbol.elf_symbol().st_name(endian) as usize..).is_some_and(is_it)
            })
        })
    }

    /// Whether the file has or imports the symbol `name`.
    pub(super) fn mentions(&self, name: &[u8]) -> bool {
        self.symbols(name).next().is_some()
    }

    /// Whether the file imports `name`, or has it linked in without exporting it.
    pub(super) fn uses(&self, name: &[u8]) -> bool {
        let mut exported = self.parsed.dynamic_symbols().filter(ObjectSymbol::is_definition);
        let Some(symbol) = self.symbols(name).next() else { return false };
        symbol.is_undefined() || !exported.any(|own| own.address() == symbol.address())
    }

    pub(super) fn defines(&self, name: &[u8]) -> bool {
        self.symbols(name).any(|symbol| symbol.section_index().is_some())
            || name.contains(&b'.')
                && self.go_table().is_some_and(|table| table.named(name).next().is_some())
    }

    fn definitions(&self, name: &[u8]) -> Result<Vec<u64>> {
        let (shown, mut addresses) = (Escaped(name), Vec::new());
        for symbol in self.symbols(name).filter(|symbol| symbol.section_index().is_some()) {
            ensure!(
                symbol.elf_symbol().st_type() != elf::STT_GNU_IFUNC,
                "`{shown}` only chooses among versions of itself when the program starts\n\
                 help: probe the version that is chosen, by its address"
            );
            ensure!(symbol.kind() != SymbolKind::Data, "`{shown}` is a variable, not a function");
            addresses.push(symbol.address());
        }
        if let Some(table) = addresses.is_empty().then(|| self.go_table()).flatten() {
            addresses.extend(table.named(name).map(|own| own.start));
        }
        if addresses.is_empty() && self.mentions(name) {
            bail!(
                "it only imports `{shown}`\nhelp: name the library that has it; `ldd` lists them"
            );
        }
        ensure!(
            !addresses.is_empty(),
            "it has no symbol `{shown}`\nhelp: `nm` and `nm -D` list them; in a stripped file, give the address with `at`"
        );
        Ok(addresses)
    }

    /// Checks that `given`, an address or an offset, is not in the middle of a function, and
    /// returns the address. A probe inside an instruction, or a return probe inside a function,
    /// would break the program.
    fn function_at(&self, given: u64) -> Result<u64> {
        let as_address =
            self.code().find(|&(start, _, size)| given.wrapping_sub(start) < size).map(|_| given);
        let as_offset = || {
            let (start, offset, _) =
                self.code().find(|&(_, offset, size)| given.wrapping_sub(offset) < size)?;
            start.checked_add(given - offset)
        };
        let address = as_address.or_else(as_offset).ok_or_else(|| {
            anyhow!(
                "{given:#x} is not in its code\nhelp: give the address as `objdump -d` shows it"
            )
        })?;
        let is_around = |symbol: &ElfSymbol64<'_, '_, _, _>| {
            symbol.kind() == SymbolKind::Text
                && address.wrapping_sub(symbol.address()) < symbol.size().max(1)
        };
        let starts = self.all_symbols().filter(is_around).map(|symbol| symbol.address());
        let in_go = || Some(self.go_table()?.around(address)?.start);
        match starts.max().or_else(in_go).or_else(|| self.unwound_from(address)) {
            Some(start) if start != address => {
                bail!(
                    "{given:#x} is inside the function at {start:#x}\nhelp: only the start of a function can be probed"
                )
            }
            _ => Ok(address),
        }
    }

    /// The start of the function around `address`, according to `.eh_frame`, which stripping leaves
    /// in place.
    fn unwound_from(&self, address: u64) -> Option<u64> {
        let section = self.parsed.section_by_name(".eh_frame")?;
        let frames = EhFrame::new(section.data().ok()?, NativeEndian);
        let bases = BaseAddresses::default().set_eh_frame(section.address());
        Some(
            frames
                .fde_for_address(&bases, address, EhFrame::cie_from_offset)
                .ok()?
                .initial_address(),
        )
    }

    /// The address, offset and size of each segment of code.
    fn code(&self) -> impl Iterator<Item = (u64, u64, u64)> {
        let endian = self.parsed.endian();
        let segments = self.parsed.elf_program_headers().iter();
        segments
            .filter(move |segment| {
                segment.p_type(endian) == elf::PT_LOAD && segment.p_flags(endian) & elf::PF_X != 0
            })
            .map(move |segment| {
                (segment.p_vaddr(endian), segment.p_offset(endian), segment.p_filesz(endian))
            })
            .filter(|&(_, offset, size)| offset.checked_add(size).is_some())
    }
}
