//! The library's options as `--kebab-case` flags, made from its table.

use std::marker::PhantomData;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use kronreg::{OptionInfo, Options, Task};

/// Names the options that a subcommand takes.
pub trait HasTask {
    const TASK: Task;
}

pub struct Flags<T> {
    pub options: Options,
    task: PhantomData<T>,
}

fn table<T: HasTask>() -> impl Iterator<Item = OptionInfo> {
    Options::describe().into_iter().filter(|option| option.tasks.contains(&T::TASK))
}

fn flag(option: OptionInfo) -> Arg {
    let OptionInfo { name, help, default, choices, .. } = option;
    let check = move |text: &str| Options::new().set(name, text).map(|()| text.to_owned());
    let flag = Arg::new(name)
        .long(name.replace('_', "-"))
        .value_parser(check)
        .help_heading("Solver options");
    match choices {
        ["false", "true"] => flag.help(help).num_args(0).default_missing_value("true"),
        [] => flag
            .help(format!("{help} [default: {default}]"))
            .value_name("N")
            .allow_hyphen_values(true),
        _ => flag
            .help(format!("{help} [default: {default}] [one of: {}]", choices.join(", ")))
            .value_name("WORD"),
    }
}

impl<T: HasTask> Args for Flags<T> {
    fn augment_args(command: Command) -> Command {
        command.args(table::<T>().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T: HasTask> FromArgMatches for Flags<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self { options: Options::new(), task: PhantomData };
        flags.update_from_arg_matches(matches).map(|()| flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for OptionInfo { name, .. } in table::<T>() {
            if let Some(text) = matches.get_one::<String>(name) {
                let refuse = |error| clap::Error::raw(clap::error::ErrorKind::InvalidValue, error);
                self.options.set(name, text).map_err(refuse)?;
            }
        }
        Ok(())
    }
}
