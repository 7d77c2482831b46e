//! The `kronreg` command. Results go to files, the report to standard output, and progress to
//! standard error on a terminal.

mod demo;
mod failure;
mod flags;
mod input;
mod measure;
mod model;
mod npz;
mod output;
mod progress;
mod reconstruct;
mod report;
mod solve;
mod tucker;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;

/// Kronecker regression and Tucker decomposition, exact or by leverage-score sampling.
#[derive(Parser)]
#[command(name = "kronreg", version, max_term_width = 100)]
#[command(after_help = "Exit status: 0 for success, 2 for bad input or usage, 1 otherwise.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the report as one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Solve(solve::Solve),
    Tucker(tucker::Tucker),
    Reconstruct(reconstruct::Reconstruct),
    Ask(measure::Ask),
    Tell(measure::Tell),
    /// Show the versions, the OpenBLAS kernel, the SIMD level and the number of threads
    Info,
    /// Solve generated problems, and show the loss, the entries read and the time
    Demo,
}

fn run(Arguments { command, json }: Arguments) -> Result<(), Failure> {
    match command {
        Command::Solve(solve) => report::print(solve.run()?, json),
        Command::Tucker(tucker) => report::print(tucker.run()?, json),
        Command::Reconstruct(reconstruct) => report::print(reconstruct.run()?, json),
        Command::Ask(ask) => report::print(ask.run()?, json),
        Command::Tell(tell) => report::print(tell.run()?, json),
        Command::Info => report::print(kronreg::info(), json),
        Command::Demo => demo::run(json),
    }
}

fn main() -> ExitCode {
    run(Arguments::parse()).map_or_else(Failure::announce, |()| ExitCode::SUCCESS)
}
