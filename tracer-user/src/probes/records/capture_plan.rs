//! What is to be captured: everything for a listing, and otherwise what the properties need.

use monitor::function::Function;
use monitor::internal::Field;
use monitor::internal::row::EventSource;
use monitor::offload::KernelFilter;
use monitor::trace::Header;
use monitor::{Kind, Needs, Property, Spec, Unit};
use syscalls::Errno;
use tracer_ebpf::maps::{CaptureConfig, SHOWN, timing};
use tracer_ebpf::record::{kind, missed};

use crate::probes::kernel::Setup;
use crate::probes::kinds::records_where;

/// The evidence that no probe records.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Inquiries {
    /// The kinds of event that surveys are to give.
    pub(crate) backlogs: bool,
    pub(crate) hangups: bool,
    /// Whether a contact is described by the process's hosts file and its resolver's configuration.
    pub(crate) names: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct CapturePlan<'a> {
    pub(crate) spec: &'a Spec,
    pub(crate) functions: &'a [Function],
    pub(crate) is_listing: bool,
    pub(crate) setup: Setup,
}

impl CapturePlan<'_> {
    pub(crate) fn includes(self, kind: Kind) -> bool {
        let needs = |property: &Property| {
            // A connection's monitor ends at the close, and needs the other three kinds to know
            // that it has seen the whole connection.
            let bounds = matches!(kind, Kind::Open | Kind::Connect | Kind::Accept | Kind::Close);
            property.needs().kind(kind) || bounds && property.unit() == Unit::Conn
        };
        let is_needed = self.spec.properties().iter().any(needs);
        match kind {
            _ if matches!(kind.row().source, EventSource::Lifecycle) => true,
            Kind::Call => !self.functions.is_empty() && (self.is_listing || is_needed),
            Kind::Return => self.functions.iter().any(|function| self.includes_return(function)),
            // Ciphertext in either direction reveals unseen plaintext, and the close ends that gap.
            Kind::Send | Kind::Recv | Kind::Close => {
                self.is_listing || is_needed || self.setup.has_tls
            }
            _ => self.is_listing || is_needed,
        }
    }

    /// Whether any event that is captured can concern a descriptor.
    pub(crate) fn has_descriptors(self) -> bool {
        let is_of_process = |kind: Kind| {
            kind == Kind::Signal || matches!(kind.row().source, EventSource::Lifecycle)
        };
        Kind::ALL.iter().any(|&kind| self.includes(kind) && !is_of_process(kind))
            || self.config().exec_descriptors != 0
    }

    /// A return probe can harm the process, so even a listing places one only where a result is
    /// declared.
    pub(crate) fn includes_return(self, function: &Function) -> bool {
        let is_needed =
            |property| KernelFilter::new(property).concerns(Kind::Return, &function.name);
        self.is_listing && function.result.is_some() || self.spec.properties().iter().any(is_needed)
    }

    fn timing(self) -> u64 {
        let for_order = |property: &Property| match property.unit() {
            _ if !property.depends_on_overlaps() => timing::NONE,
            Unit::Process | Unit::Conn => timing::THREADS,
            _ => timing::ALL,
        };
        let of = |property: &Property| {
            for_order(property).max(if property.awaits_answers() {
                timing::SENDS
            } else {
                timing::NONE
            })
        };
        let listed = if self.is_listing { timing::ALL } else { timing::NONE };
        self.spec.properties().iter().map(of).fold(listed, u64::max)
    }

    /// What the workers have to find out themselves.
    pub(crate) fn inquiries(self) -> Inquiries {
        let reads =
            |field| self.spec.properties().iter().any(|property| property.needs().reads(field));
        Inquiries {
            backlogs: self.includes(Kind::Backlog),
            hangups: self.includes(Kind::Hangup),
            names: self.is_listing || reads(Field::HostsLines),
        }
    }

    pub(crate) fn config(self) -> CaptureConfig {
        let needs = || self.spec.properties().iter().map(Property::needs);
        let payload = |kind| {
            let tested = needs().map(|needs| needs.payload(kind)).fold(SHOWN as usize, usize::max);
            let wanted =
                if self.is_listing { u32::MAX } else { tested.try_into().unwrap_or(u32::MAX) };
            wanted.min(self.setup.capture)
        };
        let mapped = u64::from(self.setup.has_function_probes()) * missed::record(kind::MAPPED);
        // An event that shows its path whole is about that path, so an explanation needs it.
        let is_about_path =
            |&kind: &Kind| kind.row().is_about_place && kind.row().fields.contains(&Field::Path);
        let shows_files = |needs: &Needs| {
            [Field::Path, Field::Origin, Field::Inode].into_iter().any(|field| needs.reads(field))
                || Kind::ALL.iter().any(|kind| is_about_path(kind) && needs.kind(*kind))
        };
        let filters: Vec<_> = self.spec.properties().iter().map(KernelFilter::new).collect();
        let is_error_needed = |number| {
            let is_read = |name| filters.iter().any(|filter| filter.concerns_error(name));
            self.is_listing || Errno::new(number).name().is_none_or(is_read)
        };
        let is_read = |field| u32::from(self.is_listing || needs().any(|needs| needs.reads(field)));
        CaptureConfig {
            records: records_where(|kind| self.includes(kind)) | mapped,
            timing: self.timing(),
            errors: [0, 64].map(|first| {
                (0..64)
                    .filter(|bit| is_error_needed(first + bit))
                    .fold(0, |all, bit| all | 1 << bit)
            }),
            file_closes: (self.is_listing
                || filters.iter().any(KernelFilter::concerns_closes_of_files))
            .into(),
            given_paths: is_read(Field::Given),
            exec_descriptors: is_read(Field::Fds),
            sent: payload(Kind::Send),
            received: payload(Kind::Recv),
            paths: (self.is_listing || needs().any(shows_files)).into(),
            positions: (self.is_listing || needs().any(Needs::messages)).into(),
            bodies: (self.is_listing
                || self.setup.keeps_bodies
                || needs().any(|needs| needs.tested() > SHOWN as usize))
            .into(),
            waits: (self.includes(Kind::Backlog)
                || [Field::Waited, Field::Unread, Field::Unserved]
                    .into_iter()
                    .any(|field| is_read(field) != 0))
            .into(),
            ..CaptureConfig::default()
        }
    }

    pub(crate) fn header(self) -> Header {
        let kinds = Kind::ALL.iter().copied().filter(|&kind| self.includes(kind));
        let mut header = Header::new(kinds, self.setup.capture.into());
        (header.tls, header.open) = (self.setup.has_tls, self.setup.has_cgroup);
        header.timed = self.timing() == timing::ALL;
        header.functions = self.functions.iter().map(ToString::to_string).collect();
        let returns = self.functions.iter().filter(|function| self.includes_return(function));
        header.returns = returns.map(|function| function.name.clone()).collect();
        header
    }
}
