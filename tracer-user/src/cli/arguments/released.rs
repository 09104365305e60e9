//! The command line keeps all that it was released with.

use clap::builder::ValueParser;
use clap::error::{ContextKind, ContextValue};
use clap::{Arg, Command, CommandFactory};

use super::Cli;
use crate::pipeline::Status;

#[test]
fn the_command_line_is_as_released() {
    let mut root = Cli::command();
    root.build();
    let statuses = [
        Status::Clean,
        Status::Violated,
        Status::Error,
        Status::Inconclusive,
        Status::CommandFailed,
    ];
    let mut lines = statuses.map(|status| format!("exit {} {status:?}", status as u8)).to_vec();
    let commands = root.get_subcommands().filter(|command| command.get_name() != "help");
    for command in commands.chain([&root]) {
        lines.extend(describe(command).iter().map(|fact| format!("{} {fact}", command.get_name())));
    }
    tests::assert_kept("command-line", lines);
}

/// What would break a caller if it grew is on one line, and the rest on a line each.
fn describe(command: &Command) -> Vec<String> {
    let groups = || command.get_groups().filter(|group| group.is_required_set());
    let required = command.get_arguments().filter(|arg| arg.is_required_set()).map(name);
    let choices = groups().map(|group| format!("a {}", group.get_id()));
    let mut facts =
        vec![format!("requires [{}]", required.chain(choices).collect::<Vec<_>>().join(", "))];
    facts.extend(command.get_all_aliases().map(|alias| format!("is also {alias}")));
    for arg in command.get_arguments() {
        let roles = groups().filter(|group| group.get_args().any(|id| id == arg.get_id()));
        let roles = roles.map(|group| format!("is a {}", group.get_id()));
        let own = describe_argument(command, arg).into_iter().chain(roles);
        facts.extend(own.map(|fact| format!("{} {fact}", name(arg))));
    }
    facts
}

fn describe_argument(command: &Command, arg: &Arg) -> Vec<String> {
    let counts = arg.get_num_args().unwrap_or_default();
    // A value that needs `=` and can be left out changes nothing for those who use the option as a switch.
    let is_switch = counts.min_values() == 0 && arg.is_require_equals_set();
    let mut shape = if is_switch {
        "SetTrue(0), by default false".to_owned()
    } else {
        format!("{:?}({counts})", arg.get_action())
    };
    let defaults: Vec<_> =
        arg.get_default_values().iter().map(|own| own.to_string_lossy()).collect();
    // A default that is worked out later is only in the help.
    let help = arg.get_help().map(ToString::to_string).unwrap_or_default();
    let described = help.split_once("[default: ").and_then(|(_, rest)| rest.split(']').next());
    let default = defaults.first().map(|default| &**default).or(described);
    let needs = needs(command, arg);
    let traits = [
        default.map(|default| format!(", by default {default}")),
        arg.get_value_delimiter().map(|delimiter| format!(", split at {delimiter:?}")),
        arg.is_trailing_var_arg_set().then(|| ", takes the rest".to_owned()),
        (!needs.is_empty()).then(|| format!(", needs {}", needs.join(" "))),
    ];
    shape.extend(traits.into_iter().flatten());

    let shorts = arg.get_short_and_visible_aliases().into_iter().flatten();
    let longs = arg.get_all_aliases().into_iter().flatten();
    let conflicts = command.get_arg_conflicts_with(arg).into_iter().map(name);
    let values = arg.get_possible_values();
    std::iter::once(shape)
        .chain(shorts.map(|short| format!("is also -{short}")))
        .chain(longs.map(|long| format!("is also --{long}")))
        .chain(values.iter().map(|value| format!("can be {}", value.get_name())))
        .chain(conflicts.map(|other| format!("excludes {other}")))
        .collect()
}

/// The other arguments that an option cannot do without. Clap tells that only when it parses.
fn needs(command: &Command, arg: &Arg) -> Vec<String> {
    let Some(long) = arg.get_long() else { return Vec::new() };
    let takes_value = arg.get_action().takes_values();
    let lacking = |words: &[String]| {
        let lenient = command.clone().mut_args(|own| {
            let takes_value = own.get_action().takes_values();
            if takes_value { own.value_parser(ValueParser::string()) } else { own }
        });
        let error = lenient.no_binary_name(true).try_get_matches_from(words).err();
        match error.as_ref().and_then(|error| error.get(ContextKind::InvalidArg)) {
            Some(ContextValue::Strings(usages)) => usages.clone(),
            _ => Vec::new(),
        }
    };
    let word = format!("--{long}{}", if takes_value { "=x" } else { "" });
    let (always, mut own) = (lacking(&[]), lacking(&[word]));
    own.retain(|usage| !always.contains(usage));
    own.iter().filter_map(|usage| usage.split(' ').next()).map(str::to_owned).collect()
}

fn name(arg: &Arg) -> String {
    let position = || format!("argument {}", arg.get_index().unwrap_or_default());
    arg.get_long().map_or_else(position, |long| format!("--{long}"))
}
