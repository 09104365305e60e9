//! Resolves a path that a call was given, as the kernel has just done.
//!
//! No tracepoint gives the result of a look-up. But the call has left each directory on the way in the kernel's
//! cache of names, so the probe follows the same way there, through `..`, symbolic links and mounts.

use aya_ebpf::helpers::generated::bpf_probe_read_kernel_str;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, LruHashMap};
use tracer_ebpf::calls::last;

use super::atomic::{at_most, load_word, shared};
use super::kernel::{
    copy_from_kernel, copy_string, file_at, load, offset, optional_offset, read, repeat,
    repeat_with,
};
use super::maps::setting;
use super::once::verified_once;
use super::path::{self, PATH_MAX};
use super::scratch::{CHUNK, Scratch};
use super::tracee::Tracee;

const S_IFMT: u16 = 0o170_000;
const S_IFLNK: u16 = 0o120_000;
const STOP: u64 = 1;
/// The longest name of a file.
pub(crate) const NAME_MAX: u32 = 255;
const NAME_WORDS: usize = 32;
/// Where the path goes in `Scratch::chunk`. The targets of links are put in front of it.
const START: u32 = CHUNK - PATH_MAX - 32;
/// The kernel follows no more links than this in one path.
const LINK_LIMIT: u32 = 40;
/// How many entries of a directory, or mounts on a mount, are searched. This bounds the call's delay.
const SEARCH_LIMIT: u32 = 1 << 16;
const RECENT_BITS: u32 = 14;

#[repr(C)]
struct Hint {
    dentry: u64,
}

/// Directory entries that were found lately, by a hash of their directory and name. They are only hints.
#[map]
static RECENT: Array<Hint> = Array::with_max_entries(1 << RECENT_BITS, 0);

/// The symbolic links that traced processes have made, by inode, unless the kernel has their text at hand. The
/// last word of each is its [`identity`].
#[map]
static TARGETS: LruHashMap<u64, [u64; NAME_WORDS + 1]> = LruHashMap::with_max_entries(1 << 10, 0);

/// Zeros, with which an entry of [`TARGETS`] starts.
#[map]
static NO_TARGET: Array<[u64; NAME_WORDS + 1]> = Array::with_max_entries(1, 0);

/// How a look-up stands.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Progress {
    Failed,
    Going,
    /// `Lookup::at` is the file.
    Found,
    /// `Lookup::at` is the directory, and `Lookup::name` is the file's name in it.
    Named,
}

#[repr(C)]
pub(crate) struct Lookup {
    /// A mount and a directory entry.
    pub(crate) at: [u64; 2],
    root: [u64; 2],
    /// The directory entry to be examined, and the node of a list that comes after that.
    candidate: u64,
    next: u64,
    /// The current component, padded with zeros.
    pub(crate) name: [u64; NAME_WORDS + 1],
    /// A name to compare it with, or the target of a link.
    other: [u64; NAME_WORDS + 1],
    pub(crate) component: Component,
    /// Non-zero if `candidate` has the current name.
    is_found: u32,
    /// Where the rest of the path starts in `Scratch::chunk`.
    position: u32,
    pub(crate) progress: Progress,
    /// One of [`last`].
    last: u32,
    /// How many links have been followed, and how many `..`.
    pub(crate) links: u32,
    pub(crate) climbs: u32,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Component {
    start: u32,
    pub(crate) len: u32,
    hash: u32,
    /// Its value, if it is a decimal number.
    number: u32,
    /// Non-zero if a slash follows it.
    has_slash: u32,
}

/// Resolves the path at `scratch.source`. `last` is one of [`last`]. `scratch.lookup` has the outcome.
#[inline(always)]
pub(crate) fn resolve(tracee: &Tracee, directory: u32, last: u32) {
    begin(tracee, directory, last);
    repeat_with(PATH_MAX, each_step, tracee);
}

verified_once! {
    fn begin(tracee: &Tracee, directory: u32, last: u32) {
        let Scratch { lookup, chunk, source, .. } = tracee.scratch();
        let text = &mut chunk[START as usize..=(START + PATH_MAX) as usize];
        // A null pointer stands for the directory itself, as an empty path does.
        text[0] = 0;
        let is_read = source.address == 0 || copy_string(text, source.address).is_some();
        (lookup.at, lookup.root) = (path::base(text[0] == b'/', directory), path::base(true, 0));
        (lookup.position, lookup.last, lookup.links, lookup.climbs) = (START, last, 0, 0);
        lookup.progress = if is_read && lookup.at[1] != 0 { Progress::Going } else { Progress::Failed };
    }
}

/// Whether the process has Onlooker's root directory, so that a path means the same to both.
#[inline(always)]
pub(crate) fn has_own_root(tracee: &Tracee) -> bool {
    let [mount, dentry] = tracee.scratch().lookup.root;
    mount == shared!(tracee.control => root[0]).get()
        && dentry == shared!(tracee.control => root[1]).get()
}

/// Tells an inode from earlier ones at its address.
#[inline(always)]
fn identity(inode: u64) -> u64 {
    read::<u64>(inode + offset!(inode_number))
        ^ u64::from(read::<u32>(inode + offset!(inode_generation))) << 32
}

verified_once! {
    /// Remembers that the string at `scratch.source` is the text of the link that the last look-up has found.
    pub(crate) fn note_target(tracee: &Tracee) {
        let Scratch { lookup, source, .. } = tracee.scratch();
        let inode: u64 = read(lookup.at[1] + offset!(dentry_inode));
        if lookup.progress != Progress::Found || read::<u64>(inode + offset!(inode_target)) != 0 {
            return;
        }
        // Linux 6.1 takes a new value only from the stack or from a map, so the text is put in afterwards.
        _ = NO_TARGET.get(0).map(|empty| TARGETS.insert(inode, empty, 0));
        // SAFETY: a map's values stay mapped while a program runs, and no other program uses this one before it
        // has its identity.
        if let Some([text @ .., own]) = TARGETS.get_ptr_mut(inode).map(|known| unsafe { &mut *known })
            && copy_string(bytemuck::cast_slice_mut(text), source.address).is_some()
        {
            *own = identity(inode);
        }
    }
}

extern "C" fn each_step(_: u32, tracee: &Tracee) -> u64 {
    if tracee.scratch().lookup.progress != Progress::Going {
        return STOP;
    }
    step(tracee);
    0
}

verified_once! {
    /// Takes one component of the path.
    fn step(tracee: &Tracee) {
        let scratch = tracee.scratch();
        scratch.lookup.progress = take_component(scratch).unwrap_or(Progress::Failed);
    }
}

struct Looking<'a>(&'a mut Scratch);

#[inline(always)]
fn take_component(scratch: &mut Scratch) -> Option<Progress> {
    let is_descriptor = skip_descriptors(scratch);
    scratch.lookup.component = Component { start: 0, len: 0, hash: 0, number: 0, has_slash: 0 };
    repeat(CHUNK, scan, &mut Looking(scratch));
    let Component { start, len, number, has_slash, .. } = scratch.lookup.component;
    if len == 0 || len > NAME_MAX {
        return (len == 0 && !is_descriptor).then_some(Progress::Found);
    }
    let text = scratch.chunk.as_ptr() as u64 + u64::from(start);
    copy_name(&mut scratch.lookup.name, len, text);
    let how = match scratch.lookup.last as u8 {
        _ if word_at(scratch, scratch.lookup.position) as u8 != 0 => last::FOLLOWED,
        last::ITSELF if has_slash != 0 => last::FOLLOWED,
        how => how,
    };
    let lookup = &mut scratch.lookup;
    match lookup.name[0].to_le_bytes() {
        _ if is_descriptor => {
            (lookup.at, lookup.links) = (path::place_of(file_at(number)), lookup.links + 1);
            return (how == last::FOLLOWED && lookup.at[1] != 0).then_some(Progress::Going);
        }
        [b'.', 0, ..] => return Some(Progress::Going),
        [b'.', b'.', 0, ..] => climb(lookup)?,
        // The working directory may itself have moved, which would lead `..` astray. So after a `..`, the
        // new name of a file has to be found.
        _ if how == last::NAME || how == last::MOVED && lookup.climbs == 0 => {
            return Some(Progress::Named);
        }
        _ => {
            let Some(child) = find_child(scratch) else {
                return (how == last::ITSELF).then_some(Progress::Named);
            };
            let inode: u64 = load(child + offset!(dentry_inode));
            let is_link = load::<u16>(inode + offset!(inode_mode)) & S_IFMT == S_IFLNK;
            match how {
                last::MOVED => return Some(Progress::Named),
                last::FOLLOWED if is_link => return follow(scratch, inode),
                _ => scratch.lookup.at[1] = child,
            }
        }
    }
    scratch.lookup.next = 0;
    repeat(SEARCH_LIMIT, enter_mount, &mut Looking(scratch));
    (scratch.lookup.next == 0).then_some(Progress::Going)
}

#[inline(always)]
fn word_at(scratch: &Scratch, position: u32) -> u64 {
    // SAFETY: the word is within the chunk.
    unsafe { load_word(scratch.chunk.as_ptr().add(at_most::<{ CHUNK - 8 }>(position) as usize)) }
}

/// Skips `/proc/self/fd/` if the path goes on so. The links there have no text that could be followed.
#[inline(always)]
fn skip_descriptors(scratch: &mut Scratch) -> bool {
    let position = scratch.lookup.position;
    let is_there = word_at(scratch, position) == u64::from_le_bytes(*b"/proc/se")
        && word_at(scratch, position + 6) == u64::from_le_bytes(*b"self/fd/");
    scratch.lookup.position += 14 * u32::from(is_there);
    is_there
}

/// Takes one byte of a component, or of the slashes around it.
extern "C" fn scan(_: u32, Looking(scratch): &mut Looking<'_>) -> u64 {
    let byte = word_at(scratch, scratch.lookup.position) as u8;
    let Lookup { component, position, .. } = &mut scratch.lookup;
    match byte {
        0 => return STOP,
        b'/' => component.has_slash = component.len,
        _ if component.has_slash != 0 => return STOP,
        _ => {
            component.start = *position - component.len;
            component.len += 1;
            component.hash = component.hash.wrapping_mul(31).wrapping_add(byte.into());
            component.number = component.number.wrapping_mul(10).wrapping_add((byte & 0xf).into());
        }
    }
    *position += 1;
    0
}

#[inline(always)]
fn copy_name(to: &mut [u64; NAME_WORDS + 1], len: u32, from: u64) {
    let len = at_most::<NAME_MAX>(len);
    // SAFETY: the longest name fits, and so does the word in which it ends.
    unsafe {
        *to.get_unchecked_mut(len as usize / 8) = 0;
        copy_from_kernel(to.as_mut_ptr().cast(), len, from);
    }
}

/// Goes to the parent directory, which can be in another mount.
#[inline(always)]
fn climb(lookup: &mut Lookup) -> Option<()> {
    /// How many mounts can be on top of each other.
    const STACKED: usize = 4;
    lookup.climbs += 1;
    for _ in 0..STACKED {
        let [vfsmount, dentry] = lookup.at;
        let mount = vfsmount - offset!(mount_vfsmount);
        if vfsmount == lookup.root[0] && dentry == lookup.root[1] {
            return Some(());
        }
        if dentry != read(vfsmount + offset!(vfsmount_root)) {
            lookup.at[1] = read(dentry + offset!(dentry_parent));
            return Some(());
        }
        let outer: u64 = read(mount + offset!(mount_parent));
        lookup.at = [outer + offset!(mount_vfsmount), read(mount + offset!(mount_point))];
    }
    None
}

/// Where a directory entry has the list of its children, and its node in its parent's list.
#[inline(always)]
fn child_list() -> Option<(u64, u64)> {
    optional_offset!(dentry_children).zip(optional_offset!(dentry_sibling)).or_else(|| {
        optional_offset!(dentry_children_before_6_8)
            .zip(optional_offset!(dentry_sibling_before_6_8))
    })
}

/// The entry of the current directory that has the current name.
#[inline(always)]
fn find_child(scratch: &mut Scratch) -> Option<u64> {
    let lookup = &mut scratch.lookup;
    let hash =
        (lookup.at[1] ^ u64::from(lookup.component.hash)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let slot = RECENT.get_ptr_mut((hash >> (64 - RECENT_BITS)) as u32)?;
    lookup.candidate = shared!(slot => dentry).get();
    lookup.next = load(lookup.at[1] + child_list()?.0);
    lookup.is_found = 0;
    repeat(SEARCH_LIMIT, examine_child, &mut Looking(scratch));
    let found = (scratch.lookup.is_found != 0).then_some(scratch.lookup.candidate)?;
    shared!(slot => dentry).set(found);
    Some(found)
}

extern "C" fn examine_child(_: u32, Looking(scratch): &mut Looking<'_>) -> u64 {
    let (lookup, Some((children, sibling))) = (&mut scratch.lookup, child_list()) else {
        return STOP;
    };
    if is_wanted_child(lookup) {
        lookup.is_found = 1;
        return STOP;
    }
    let node = lookup.next;
    (lookup.candidate, lookup.next) = (node.wrapping_sub(sibling), load(node));
    u64::from(node == 0 || node == lookup.at[1] + children)
}

#[inline(always)]
fn is_wanted_child(lookup: &mut Lookup) -> bool {
    let (dentry, len) = (lookup.candidate, lookup.component.len);
    // An entry that has been removed is no longer hashed, and one for a missing file has no inode.
    if load::<u32>(dentry + offset!(dentry_name_len)) != len
        || load::<u64>(dentry + offset!(dentry_parent)) != lookup.at[1]
        || load::<u64>(dentry + offset!(dentry_inode)) == 0
        || load::<u64>(dentry + offset!(dentry_hashed)) == 0
    {
        return false;
    }
    copy_name(&mut lookup.other, len, load(dentry + offset!(dentry_name)));
    (0..NAME_WORDS)
        .take_while(|&index| 8 * index as u32 <= len)
        .all(|index| lookup.name[index] == lookup.other[index])
}

/// Replaces the current component by the target of the link `inode`. The kernel has that text at hand only
/// for short links, and not on every file system.
#[inline(always)]
fn follow(scratch: &mut Scratch, inode: u64) -> Option<Progress> {
    let lookup = &mut scratch.lookup;
    let target = match read::<u64>(inode + offset!(inode_target)) {
        // SAFETY: the value is only copied, and a map's values stay mapped while a program runs.
        0 => unsafe { TARGETS.get(inode) }
            .filter(|known| known[NAME_WORDS] == identity(inode))?
            .as_ptr() as u64,
        target => target,
    };
    let room = size_of_val(&lookup.other);
    // SAFETY: the helper writes no more than the buffer holds, and checks the address.
    let size = unsafe {
        bpf_probe_read_kernel_str(lookup.other.as_mut_ptr().cast(), room as u32, target as _)
    };
    let len = u32::try_from(size - 1).ok().filter(|&len| (1..=NAME_MAX).contains(&len))?;
    lookup.position = (lookup.component.start + lookup.component.len).checked_sub(len)?;
    lookup.links += 1;
    if lookup.other[0] as u8 == b'/' {
        lookup.at = lookup.root;
    }
    let position = at_most::<{ CHUNK - 1 }>(lookup.position) as usize;
    // SAFETY: the target ends where the component did. The verifier cannot see that, but more of the scratch
    // buffer follows the chunk.
    unsafe {
        copy_from_kernel(scratch.chunk.as_mut_ptr().add(position), at_most::<NAME_MAX>(len), target)
    };
    (scratch.lookup.links <= LINK_LIMIT).then_some(Progress::Going)
}

/// Examines one of the mounts on the current mount, and enters it if it is mounted on the current entry.
/// `Lookup::next` is 0 between such searches.
extern "C" fn enter_mount(_: u32, Looking(scratch): &mut Looking<'_>) -> u64 {
    let lookup = &mut scratch.lookup;
    let [vfsmount, dentry] = lookup.at;
    let list = vfsmount - offset!(mount_vfsmount) + offset!(mount_children);
    if lookup.next == 0 && load::<u32>(dentry + offset!(dentry_flags)) & setting!(mounted_flag) == 0
    {
        return STOP;
    }
    lookup.next = load(if lookup.next == 0 { list } else { lookup.next });
    // The mount on this entry is in another namespace.
    if lookup.next == list {
        lookup.next = 0;
        return STOP;
    }
    let mount = lookup.next - offset!(mount_sibling);
    if load::<u64>(mount + offset!(mount_point)) == dentry {
        let vfsmount = mount + offset!(mount_vfsmount);
        (lookup.at, lookup.next) = ([vfsmount, load(vfsmount + offset!(vfsmount_root))], 0);
    }
    0
}
