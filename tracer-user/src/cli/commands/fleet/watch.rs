//! `onlooker fleet`.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use anyhow::{Context, Result};
use fleet::nats::{Watcher, Watching};
use fleet::{FleetUpdate, Layout, Observer, Strategy};
use foldhash::HashSet;
use monitor::systems::Systems;
use nix::sys::signal::Signal;

use super::systems;
use crate::cli::arguments::FleetArgs;
use crate::cli::commands::inputs::{self, OutputTarget};
use crate::os::console::print_note;
use crate::os::{Signals, same_file};
use crate::output::report::FleetReport;
use crate::pipeline::Status;

pub(crate) fn fleet(arguments: &FleetArgs) -> Result<Status> {
    let spec = inputs::declarations(&arguments.spec)?;
    let plan = |system| {
        let of = |strategy| Layout::of(Systems::of(&spec), system, strategy);
        let layout = of(Strategy::Orchestration)
            .or_else(|error| of(Strategy::Choreography).or(Err(error)))?;
        Ok(layout.plan().clone())
    };
    let mut observer =
        Observer::new(systems(&spec).map(plan).collect::<Result<_>>()?, arguments.strategy);
    let server = arguments.server.resolve().context("--nats is missing")?;
    let mut used = inputs::files(&spec);
    used.extend(arguments.server.files());
    let mut seen = arguments.seen.as_deref().map(|path| Seen::open(path, &used)).transpose()?;
    used.extend(arguments.seen.clone());
    let output = OutputTarget::new(arguments.report.output.as_deref(), false, &used)?;
    let (signals, watcher) = (count_signals()?, Watcher::connect(&server)?);
    let mut report = FleetReport::new(output.claim()?, arguments.report.format, &spec, true);
    print_note(format_args!("watching the fleet `{}`", server.fleet));

    let mut show = |observer: &mut Observer| {
        for update in observer.take_updates() {
            match (&update, &mut seen) {
                (
                    FleetUpdate::Finding { id, .. }
                    | FleetUpdate::SystemVerdict { id, .. }
                    | FleetUpdate::Loss { id, .. },
                    Some(seen),
                ) => {
                    let id = id.clone();
                    report.take_shown(update, !seen.ids.contains(&id));
                    report.flush();
                    seen.add(id);
                }
                _ => report.take(update),
            }
        }
        report.flush();
        match () {
            () if arguments.fail_fast && report.has_violation() => Watching::Stop,
            () if report.has_no_reader() => Watching::Finish,
            () => Watching::On,
        }
    };
    let end = arguments.duration.and_then(|duration| Instant::now().checked_add(duration));
    let result = watcher.watch(&mut observer, |observer| {
        match (show(observer), signals.load(Ordering::Relaxed)) {
            (Watching::Stop, _) | (_, 2..) => Watching::Stop,
            (Watching::On, 0) if !arguments.once && end.is_none_or(|end| Instant::now() < end) => {
                Watching::On
            }
            _ => Watching::Finish,
        }
    });
    let totals = observer.finish();
    show(&mut observer);
    Ok(report.close(totals, result.and(seen.map_or(Ok(()), |seen| seen.result))))
}

/// Starts a thread that counts the signals that ask Onlooker to end.
fn count_signals() -> Result<Arc<AtomicU32>> {
    let (signals, count) = (Signals::block(false)?, Arc::new(AtomicU32::new(0)));
    let shared = Arc::clone(&count);
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        while let Some(received) = signals.next() {
            shared.fetch_add((received.signal != Signal::SIGCHLD).into(), Ordering::Relaxed);
        }
    })?;
    Ok(count)
}

/// The file of `--seen`, which has one line for the id of each verdict already shown.
struct Seen {
    file: File,
    ids: HashSet<String>,
    result: Result<()>,
}

impl Seen {
    /// `others` are the files that the same command reads.
    fn open(path: &Path, others: &[std::path::PathBuf]) -> Result<Self> {
        let (name, mut text) = (path.display(), String::new());
        anyhow::ensure!(
            !others.iter().any(|other| same_file(path, other))
                && path.metadata().map_or(true, |own| own.is_file()),
            "will not add to {name}\nhelp: give --seen a file of its own"
        );
        let file = File::options().read(true).append(true).create(true).open(path);
        let file = file.and_then(|mut file| file.read_to_string(&mut text).map(|_| file));
        let ids = text.lines().map(str::to_owned).collect();
        Ok(Self { file: file.with_context(|| format!("cannot use {name}"))?, ids, result: Ok(()) })
    }

    /// Appends `id` to the file if it is new. An id occurs once in a stream, so `ids` need not keep it.
    fn add(&mut self, id: String) {
        if self.result.is_ok() && !self.ids.remove(&id) {
            self.result = self
                .file
                .write_all((id + "\n").as_bytes())
                .context("cannot write to the file of --seen");
        }
    }
}
