//! The `kronreg` command. Results go to files, the report to standard output, and progress to
//! standard error on a terminal.

mod commands;
mod failure;
mod files;
mod flags;
mod output;
mod selection;
mod system;
mod team;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use commands::{ask_tell, codec, demo, reconstruct, smooth, solve, splines, tucker};
use failure::Failure;
use files::{LabelRule, Reader};
use output::report;
use team::Team;

/// Kronecker regression, smoothing of grids, Tucker decomposition and compression.
#[derive(Parser)]
#[command(name = "kronreg", version, max_term_width = 100)]
#[command(after_help = "Examples:
  kronreg solve A1.npy A2.npy --response b.npy --ridge 1e-3 -o x.npy
  kronreg smooth z.csv -o fitted.csv
  kronreg tucker data.mat:X --rank 16,16,8 -o model.npz
  kronreg reconstruct model.npz -o Xhat.npy
  kronreg compress X.npy --max-error 0.01 -o X.krz

Inputs are .npy, .npz, .mat, HDF5, netCDF, NIfTI, TIFF, .tns, CSV or TSV files.
FILE:NAME picks one of several arrays.
Outputs are .npy, .npz, .csv or .tsv files.
Exit status: 0 for success, 2 for bad input or usage, 1 otherwise.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the report as one JSON object
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
    /// Where one CSV or TSV input, or every one, has labels that look like numbers: auto (the
    /// default), none, row, column or both
    #[arg(long, global = true, value_name = "[FILE=]WHERE", help_heading = "General")]
    labels: Vec<LabelRule>,
}

#[derive(Subcommand)]
enum Command {
    Solve(solve::Solve),
    Path(solve::Path),
    Smooth(smooth::Smooth),
    Tucker(tucker::Tucker),
    Reconstruct(reconstruct::Reconstruct),
    Compress(codec::Compress),
    Decompress(codec::Decompress),
    #[command(flatten)]
    Smoothing(splines::Smoothing),
    Ask(ask_tell::Ask),
    Tell(ask_tell::Tell),
    /// Show the versions, the OpenBLAS kernel, the SIMD level and the number of threads
    Info,
    /// Show regression, smoothing, Tucker decomposition and compression on generated data
    Demo,
    /// Print a script that completes kronreg's arguments in a shell
    #[command(after_help = "Example:\n  source <(kronreg completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn run(command: Command, json: bool, reader: &Reader, team: &Team) -> Result<(), Failure> {
    let fields = match command {
        Command::Solve(solve) => solve.run(reader, team)?,
        Command::Path(path) => path.run(reader, team)?,
        Command::Tucker(tucker) => tucker.run(reader, team)?,
        _ if !team.is_first() => return Ok(()),
        Command::Reconstruct(reconstruct) => reconstruct.run(reader)?,
        Command::Compress(compress) => compress.run(reader)?,
        Command::Decompress(decompress) => decompress.run(reader)?,
        Command::Smooth(smooth) => smooth.run(reader)?,
        Command::Smoothing(smoothing) => smoothing.run(reader)?,
        Command::Ask(ask) => ask.run(reader)?,
        Command::Tell(tell) => tell.run(reader)?,
        Command::Info => kronreg::info(),
        Command::Demo => return demo::run(json),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "kronreg", &mut script);
            return report::say(&String::from_utf8_lossy(&script));
        }
    };
    if !team.is_first() {
        return Ok(());
    }
    report::print(report::with_warnings([fields, team.fields()].concat(), reader.notes()), json)
}

fn main() -> ExitCode {
    let Arguments { command, json, labels } = Arguments::parse();
    let reader = Reader::new(labels);
    // A failure is announced while the team stands, since `mpirun` ends all processes with the first.
    match Team::join() {
        Ok(team) => match run(command, json, &reader, &team) {
            Ok(()) => ExitCode::SUCCESS,
            Err(failure) => failure.with_notes(&reader.notes()).announce(),
        },
        Err(failure) => failure.announce(),
    }
}
