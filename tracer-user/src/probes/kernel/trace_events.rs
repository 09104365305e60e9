//! Probes on functions that a child inherits.
//!
//! A trace event is a site that is defined in tracefs. Its program runs in the processes that have a perf
//! event for it, and the kernel copies such a perf event to a child before the child runs.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use aya_obj::generated::{perf_event_attr, perf_event_sample_format as sample, perf_type_id};
use rustix::fs::OFlags;
use tracer_ebpf::functions::Cookie;

use super::links;
use super::perf::{event_of_type, open_event};
use super::tracefs::Tracefs;

/// From this version on, a perf event can keep the kernel from swapping the events of a parent and its child.
/// After a swap, the end of one would take the probes of the other away.
pub(super) const SINCE: [u32; 3] = [6, 12, 0];

const GROUP: &str = "onlooker";
const DEFINITIONS: &str = "uprobe_events";

/// A trace event with its program. Dropping this waits for the kernel, and meanwhile no process that has a perf event
/// for a trace event can fork or end.
pub(crate) struct TraceEvent {
    pub(crate) id: u32,
    link: Option<OwnedFd>,
    name: String,
    tracefs: Arc<Tracefs>,
}

/// Opens the list of definitions. Its lock keeps other runs of Onlooker from removing an event that is not in use yet.
fn locked_definitions(tracefs: &Tracefs) -> Result<File> {
    let file = tracefs.file(DEFINITIONS, OFlags::RDWR | OFlags::APPEND)?;
    file.lock()?;
    Ok(file)
}

/// Removes the events of runs that were killed. The kernel refuses to remove one that is in use.
pub(super) fn remove_unused(tracefs: &Tracefs) -> Result<()> {
    let file = locked_definitions(tracefs)?;
    let mut listed = Vec::new();
    io::copy(&mut &file, &mut listed)?;
    let listed = String::from_utf8_lossy(&listed);
    let mut names: Vec<_> =
        listed.lines().filter_map(|line| line.split([':', ' ']).nth(1)).collect();
    names.dedup();
    for name in names.iter().filter(|name| name.split('/').next() == Some(GROUP)) {
        _ = (&file).write_all(format!("-:{name}\n").as_bytes());
    }
    Ok(())
}

impl TraceEvent {
    /// Defines an event for `program` at `offset` in the file at `path`. No process has it yet.
    ///
    /// An event must have only one site. The kernel removes the sites of a larger one even while it is in use, and
    /// then crashes at their next hit.
    pub(super) fn define(
        tracefs: &Arc<Tracefs>,
        program: BorrowedFd<'_>,
        (path, offset): (&str, u64),
        is_return: bool,
        time: u64,
    ) -> Result<Self> {
        let definitions = locked_definitions(tracefs)?;
        let name = format!("{GROUP}/p{}_{time}", std::process::id());
        let mut event = Self { id: 0, link: None, name, tracefs: Arc::clone(tracefs) };
        let sort = if is_return { 'r' } else { 'p' };
        (&definitions)
            .write_all(format!("{sort}:{} {path}:{offset:#x}\n", event.name).as_bytes())?;
        event.id = tracefs.id_of(&event.name)?;
        // The program needs a perf event that lasts. That of a thread which has ended puts probes into no process.
        let mut attr = attributes(event.id)?;
        attr.set_enable_on_exec(1);
        // SAFETY: the request has no pointers.
        let open = move || unsafe { open_event(&attr, Some(0), None) };
        let holder = std::thread::Builder::new()
            .spawn(open)?
            .join()
            .map_err(|_| anyhow!("a thread has failed"))??;
        let cookie = Cookie { pid: event.id, function: 0, flags: Cookie::INDIRECT };
        event.link = Some(links::to_perf_event(program, holder.as_fd(), bytemuck::cast(cookie))?);
        Ok(event)
    }
}

impl Drop for TraceEvent {
    fn drop(&mut self) {
        self.link = None;
        if let Ok(mut file) = self.tracefs.file(DEFINITIONS, OFlags::WRONLY | OFlags::APPEND) {
            _ = file.write_all(format!("-:{}\n", self.name).as_bytes());
        }
    }
}

/// Puts the event with this `id` into the process `pid` and into its later descendants, until the result is dropped.
pub(super) fn open(id: u32, pid: u32) -> Result<OwnedFd> {
    // SAFETY: the request has no pointers.
    unsafe { open_event(&attributes(id)?, Some(pid.try_into()?), None) }
}

/// The perf event stays disabled and takes no samples, which does not keep the program from running.
fn attributes(id: u32) -> Result<perf_event_attr> {
    let mut attr = event_of_type(perf_type_id::PERF_TYPE_TRACEPOINT as u32)?;
    attr.config = id.into();
    attr.set_disabled(1);
    attr.set_inherit(1);
    // This is what prevents the swap.
    attr.sample_type = sample::PERF_SAMPLE_READ as u64 | sample::PERF_SAMPLE_TID as u64;
    Ok(attr)
}
