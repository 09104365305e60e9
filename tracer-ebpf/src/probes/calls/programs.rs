//! The programs that run as a system call begins and as it returns.
//!
//! Each attached program slows every call on the host. So each tracepoint has a program for each of its
//! two jobs, and a third that does both.

use super::call::Call;
use super::timing::{self, ExitProgram};
use super::{close, outcome, transfer};
use crate::base::tracepoint::{TracepointArguments, tracepoint};

tracepoint! {
    on "sys_enter" fn entering(arguments: &TracepointArguments) {
        _ = timing::enter(arguments);
    }
}

tracepoint! {
    on "sys_enter" fn closing(arguments: &TracepointArguments) {
        close::enter(arguments);
    }
}

tracepoint! {
    on "sys_enter" fn any_entry(arguments: &TracepointArguments) {
        if timing::enter(arguments).is_some_and(close::matters) {
            close::enter(arguments);
        }
    }
}

tracepoint! {
    on "sys_exit" fn transfer(arguments: &TracepointArguments) {
        let Some(call) = Call::current(arguments) else { return };
        transfer::examine(call, call.result());
        timing::end(arguments, ExitProgram::Transfer);
    }
}

tracepoint! {
    on "sys_exit" fn outcome(arguments: &TracepointArguments) {
        let Some(call) = Call::current(arguments) else { return };
        outcome::examine(call, call.result());
        timing::end(arguments, ExitProgram::Outcome);
    }
}

tracepoint! {
    on "sys_exit" fn any_exit(arguments: &TracepointArguments) {
        let Some(call) = Call::current(arguments) else { return };
        outcome::examine(call, call.result());
        // Looking the call up again keeps the verifier from exploring each pair of paths.
        let Some(call) = Call::current(arguments) else { return };
        transfer::examine(call, call.result());
        timing::end(arguments, ExitProgram::Both);
    }
}
