//! An evaluation of the property over one of the orders that the calls may have had.

use std::sync::Arc;

use foldhash::HashMap;

use super::call::{Flow, PendingCall};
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
        if let Some(flow) = call.flow {
            self.balance(flow);
        }
    }

    #[inline]
    fn balance(&mut self, Flow { channel, amount, is_put, .. }: Flow) {
        match self.balances.get_mut(&channel) {
            Some(held) if is_put => *held = held.saturating_add(amount),
            Some(held) if *held > amount => *held -= amount,
            Some(_) => _ = self.balances.remove(&channel),
            None => {
                if self.balances.len() >= CHANNEL_LIMIT {
                    self.balances.clear();
                }
                if is_put && amount > 0 {
                    self.balances.insert(channel, amount);
                }
            }
        }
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

    /// Whether `other` is certain to reach the same verdicts from the same further calls.
    pub(super) fn has_same_state(&self, other: &Self) -> bool {
        self.under_way.is_empty()
            && other.under_way.is_empty()
            && self.evaluation.has_same_state(&other.evaluation)
    }

    pub(super) fn conclusion(&self) -> Option<&Outcome> {
        self.evaluation.reports.first().map(|report| &report.outcome)
    }
}
