//! An evaluation of the property over one of the orders that the calls may have had.

use std::sync::Arc;

use foldhash::HashMap;

use super::call::PendingCall;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, PropertyGap};
use crate::runtime::explain::Outcome;

/// At this many channels all balances are cleared, since data sent to an untraced process is never
/// seen to leave its channel.
const CHANNEL_LIMIT: usize = 256;

/// An [`Evaluation`] over one order of the calls, with the channels' contents in that order.
#[derive(Clone, Debug)]
pub(super) struct OrderedEvaluation {
    pub(super) evaluation: Box<Evaluation>,
    /// How much each non-empty channel holds.
    balances: HashMap<u64, u64>,
    /// A gap for each call in progress, which may take effect between any two other calls until it
    /// returns.
    under_way: Vec<Arc<PropertyGap>>,
}

impl OrderedEvaluation {
    pub(super) fn new(evaluation: Box<Evaluation>) -> Self {
        Self { evaluation, balances: HashMap::default(), under_way: Vec::new() }
    }

    /// Applies the gap `hidden` now and after each call, until a
    /// [`Queued::Returned`](super::Queued::Returned) arrives.
    pub(super) fn allow_for(&mut self, compiled: &CompiledProperty, hidden: Arc<PropertyGap>) {
        self.evaluation.take_gap(compiled, &hidden);
        self.under_way.push(hidden);
    }

    /// Evaluates `call`, which takes effect at `now` in this order.
    pub(super) fn take(
        &mut self,
        compiled: &CompiledProperty,
        call: &PendingCall,
        now: u64,
        is_contested: bool,
    ) {
        if self.evaluation.needs_advance_before(now) {
            self.evaluation.advance(compiled, now);
        }
        call.apply(&mut self.evaluation, compiled, is_contested);
        self.under_way.extend(call.begins_a_gap().cloned());
        if call.ends_a_gap() {
            self.under_way.pop();
        } else if let Some(hidden) = self.under_way.last() {
            self.evaluation.take_gap(compiled, hidden);
        }
        let Some(flow) = call.flow else { return };
        let held = self.balances.remove(&flow.channel).unwrap_or(0);
        let held = if flow.is_put {
            held.saturating_add(flow.amount)
        } else {
            held.saturating_sub(flow.amount)
        };
        if self.balances.len() >= CHANNEL_LIMIT {
            self.balances.clear();
        }
        self.balances.extend((held > 0).then_some((flow.channel, held)));
    }

    /// Whether `call` takes more out of its channel than has been put in.
    pub(super) fn starves(&self, call: &PendingCall) -> bool {
        self.starves_after(call, std::iter::empty())
    }

    /// Whether `call` takes more out of its channel than is left after `others` have taken their share.
    pub(super) fn starves_after<'a>(
        &self,
        call: &PendingCall,
        others: impl Iterator<Item = &'a PendingCall>,
    ) -> bool {
        call.flow.is_some_and(|flow| {
            let takers = others
                .filter_map(|other| other.flow)
                .filter(|other| !other.is_put && other.channel == flow.channel);
            let needed = takers.map(|other| other.amount).fold(flow.amount, u64::saturating_add);
            self.balances.get(&flow.channel).copied().unwrap_or(0) < needed
        })
    }

    pub(super) fn conclusion(&self) -> Option<&Outcome> {
        self.evaluation.reports.first().map(|report| &report.outcome)
    }
}
