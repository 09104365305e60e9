//! Picks events out of a trace with a single pattern, without a monitor.

use std::sync::Arc;

use bumpalo::Bump;

use crate::event::{Event, Gap, Kind, Missing, Process};
use crate::language::eval::{Context, Streams, Truth};
use crate::language::logic::KindId;
use crate::protocol::{Detail, Subscription, TraceDecoder};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::engine::{Input, passes_filters};

/// Picks the events that match a pattern. [`Builder::filter`](crate::Builder::filter) makes one.
///
/// ```
/// use monitor::{Event, Process, Source, Spec};
///
/// let mut filter = Spec::builder().filter(&Source::new("example", "send(len > 3)"), false)?;
/// let mut picked = 0;
/// for data in ["no", "yes, this"] {
///     filter.pick(&Process::new(), &Event::new("send").with("data", data), |_| picked += 1);
/// }
/// assert_eq!(picked, 1);
/// # Ok::<(), monitor::Diagnostic>(())
/// ```
#[derive(Debug)]
pub struct Filter {
    compiled: Arc<CompiledProperty>,
    streams: Option<Streams>,
    decoder: Option<Box<TraceDecoder>>,
    arena: Bump,
    doubts: Option<(u64, Missing)>,
}

impl Filter {
    pub(crate) fn new(compiled: Arc<CompiledProperty>, has_plaintext: bool) -> Self {
        let symbols = &compiled.definition.symbols;
        let shown = Subscription {
            details: [Detail::Host].into_iter().collect(),
            ..Subscription::default()
        };
        Self {
            streams: (!symbols.needles.is_empty())
                .then(|| Streams::new(&symbols.needles, has_plaintext)),
            decoder: TraceDecoder::new(compiled.subscription.union(shown), has_plaintext),
            compiled,
            arena: Bump::new(),
            doubts: None,
        }
    }

    /// Calls `take` with the event if it matches, and then with each matching message in the event.
    pub fn pick(&mut self, process: &Process, event: &Event, mut take: impl FnMut(&Event)) {
        let mut doubts = self.doubts;
        self.judge(process, event, |event, doubt| match doubt {
            None => take(event),
            Some(cause) => doubts.get_or_insert((0, cause)).0 += 1,
        });
        self.doubts = doubts;
    }

    /// Calls `take` with the event and each message in it that matches or may match. For an
    /// uncertain match, `take` also gets what is missing.
    #[doc(hidden)]
    pub fn judge(
        &mut self,
        process: &Process,
        event: &Event,
        mut take: impl FnMut(&Event, Option<Missing>),
    ) {
        self.offer(process, event, None, &mut take);
        self.streams.iter_mut().for_each(|streams| streams.extend(event));
        if let Some(messages) = self.decoder.as_mut().map(|decoder| decoder.take(event)) {
            let wanted = self.compiled.subscription;
            messages.each(wanted, |message, doubt| self.offer(process, message, doubt, &mut take));
        }
    }

    fn offer(
        &mut self,
        process: &Process,
        event: &Event,
        doubt: Option<Missing>,
        take: &mut impl FnMut(&Event, Option<Missing>),
    ) {
        let kind = self.compiled.definition.symbols.kind_of(event).unwrap_or(KindId(usize::MAX));
        let context =
            Context { event, process, streams: self.streams.as_ref(), arena: &self.arena };
        match (passes_filters(&self.compiled.program, &Input::unnumbered(context, kind)), doubt) {
            (Truth::False, _) => {}
            (Truth::True, None) => take(event, None),
            (_, Some(cause)) | (Truth::Unknown(cause), _) => take(event, Some(cause)),
        }
        self.arena.reset();
    }

    /// Says that events may be missing here.
    pub fn gap(&mut self, gap: &Gap) {
        if gap.hides(Kind::Send) || gap.hides(Kind::Recv) {
            self.streams.iter_mut().for_each(|streams| streams.interrupt(gap.extent(), gap.cause));
            self.decoder.iter_mut().for_each(|decoder| decoder.gap(gap));
        }
    }

    /// How many events were left out because the pattern was unknown on them, and the cause for the
    /// first.
    pub fn doubts(&self) -> Option<(u64, Missing)> {
        self.doubts
    }

    /// Whether the pattern asks for `via == "tls"`.
    pub fn needs_tls(&self) -> bool {
        self.compiled.needs.tls()
    }
}
