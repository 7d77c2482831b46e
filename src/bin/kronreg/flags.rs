//! The library's options as `--kebab-case` flags, made from its table.

use std::path::PathBuf;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use kronreg::{OptionInfo, OptionKind, Options};

use crate::failure::Failure;
use crate::files::{Input, Reader, model};
use crate::output::progress::with_bar;

/// The options of one [`kronreg::Task`]. It is given by its number, since a parameter cannot be an enum.
pub struct Flags<const TASK: usize> {
    options: Options<'static>,
    /// The options that are arrays, with their files.
    files: Vec<(&'static str, Vec<PathBuf>)>,
    samples: bool,
}

/// Stands in a list of files for an axis that has none.
const NO_FILE: &str = "none";

/// The arrays of each option that has files.
pub type Arrays = Vec<Vec<Option<Input>>>;

impl<const TASK: usize> Flags<TASK> {
    /// Whether a sample is asked for, and no pass.
    pub fn samples(&self) -> bool {
        self.samples
    }

    /// Those that are not arrays.
    pub fn options(&self) -> &Options<'static> {
        &self.options
    }

    pub fn open(&self, reader: &Reader) -> Result<Arrays, Failure> {
        let open = |(name, paths): &(&str, Vec<PathBuf>)| match &paths[..] {
            [path]
                if *name == "start"
                    && path.extension().is_some_and(|end| end == "npz" || end == "krz") =>
            {
                Ok(model::open_factors(path, reader)?.into_iter().map(Some).collect())
            }
            _ => paths
                .iter()
                .map(|path| (path.as_os_str() != NO_FILE).then(|| reader.open(path)).transpose())
                .collect(),
        };
        self.files.iter().map(open).collect()
    }

    /// Runs `work` with the options, under a progress bar if it is `shown`.
    pub fn run<R>(
        &self,
        arrays: &Arrays,
        shown: bool,
        work: impl FnOnce(&Options) -> kronreg::Result<R>,
    ) -> Result<R, Failure> {
        let mut options = self.options.clone();
        for ((name, _), inputs) in self.files.iter().zip(arrays) {
            let tensors = inputs.iter().map(|input| input.as_ref().map(Input::tensor).into());
            options.set_arrays(name, tensors.collect())?;
        }
        Ok(if shown { with_bar(options, work) } else { work(&options) }?)
    }
}

fn table(task: usize) -> impl Iterator<Item = OptionInfo> {
    Options::describe()
        .into_iter()
        .filter(move |option| option.tasks.iter().any(|&own| own as usize == task))
}

fn flag(option: OptionInfo) -> Arg {
    let OptionInfo { name, kind, help, default, choices, .. } = option;
    let flag = Arg::new(name).long(name.replace('_', "-")).help_heading("Solver options");
    if kind != OptionKind::Text {
        let flag = flag.help(help).value_parser(clap::value_parser!(PathBuf));
        return match kind {
            OptionKind::Array => flag.value_name("FILE"),
            OptionKind::NumberOrArray => flag.value_name("N|FILE").allow_hyphen_values(true),
            _ => flag.value_name(format!("FILE|{NO_FILE},...")).value_delimiter(','),
        };
    }
    let flag = flag
        .value_parser(move |text: &str| Options::new().set(name, text).map(|()| text.to_owned()));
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

impl<const TASK: usize> Args for Flags<TASK> {
    fn augment_args(command: Command) -> Command {
        command.args(table(TASK).map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const TASK: usize> FromArgMatches for Flags<TASK> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self { options: Options::new(), files: Vec::new(), samples: false };
        flags.update_from_arg_matches(matches).map(|()| flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        let text = |name| matches.try_get_one::<String>(name).ok().flatten().map(String::as_str);
        let positive = |name| {
            text(name).is_some_and(|text| text.parse().is_ok_and(|number: f64| number > 0.0))
        };
        let asked = text("method")
            .map_or(["epsilon", "samples", "bound_scale"].into_iter().any(positive), |method| {
                method.starts_with('s')
            });
        self.samples = asked && text("exact_loss") != Some("true");
        for OptionInfo { name, kind, .. } in table(TASK) {
            let path =
                matches.try_get_one::<PathBuf>(name).ok().flatten().and_then(|path| path.to_str());
            let is_number = kind == OptionKind::NumberOrArray
                && path.is_some_and(|text| self.options.set(name, text).is_ok());
            if is_number {
                continue;
            } else if kind != OptionKind::Text {
                self.files
                    .extend(matches.get_many(name).map(|paths| (name, paths.cloned().collect())));
            } else if let Some(text) = matches.get_one::<String>(name) {
                let refuse = |error| clap::Error::raw(clap::error::ErrorKind::InvalidValue, error);
                self.options.set(name, text).map_err(refuse)?;
            }
        }
        Ok(())
    }
}
