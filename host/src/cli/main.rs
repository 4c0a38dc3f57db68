//! The `wrack` command: a thin user of the library's public API.

mod app;
mod build;
mod call;
mod check;
mod columns;
mod component;
mod consent;
mod db;
mod dev;
mod edits;
mod inspect;
mod log;
mod manage;
mod new;
mod pack;
mod routes;
mod serve;
mod signals;
mod state;
mod systemd;
mod template;
mod upgrade;
mod vendor;
mod wit;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser, Subcommand};
use tracing::Level;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Routes HTTP requests to sandboxed WebAssembly handlers, and swaps them with no restart.
#[derive(Parser)]
#[command(
    name = "wrack",
    version,
    after_help = "Example:\n  wrack new blog && cd blog && wrack dev"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// The least severe level to log: error, warn, info, debug or trace
    #[arg(long, global = true, value_name = "LEVEL")]
    log_level: Option<Level>,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Serve),
    Dev(dev::Dev),
    New(new::New),
    Upgrade(upgrade::Upgrade),
    Build(build::Build),
    Pack(pack::Pack),
    Check(check::Check),
    Routes(routes::Routes),
    Call(call::Call),
    Db(db::Db),
    State(state::State),
    Inspect(inspect::Inspect),
    Wit(wit::Wit),
    /// Print the JSON Schema of wrack.toml, for an editor
    #[command(after_help = "Example:\n  wrack schema > wrack.schema.json")]
    Schema,
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  source <(wrack completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
    #[command(flatten)]
    Manage(manage::Manage),
}

fn main() -> ExitCode {
    let Cli { command, log_level } = Cli::parse();
    let outcome = run(command, log_level);
    wrack::LogWriter::flush_all(Duration::from_secs(2));
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all it wants, as in `wrack routes | head`.
        Err(error)
            if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command, log_level: Option<Level>) -> anyhow::Result<()> {
    // `serve` and `dev` set up the log themselves, since the manifest may set its level.
    if !matches!(command, Command::Serve(_) | Command::Dev(_)) {
        log::for_command(log_level);
    }
    let inherited = systemd::InheritedSocket::take()?;
    // With one core, a scheduler that shares work between threads is pure cost.
    let mut runtime = match std::thread::available_parallelism().map(usize::from) {
        Ok(1) => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    let runtime = runtime.enable_all().build()?;
    let shutdown_timeout = match command {
        // SQLite needs time to checkpoint its write-ahead log as the last connection closes.
        Command::Db(_) => Duration::from_secs(60),
        // A compilation, or a guest's blocked file read, must not hold up the exit.
        _ => Duration::ZERO,
    };
    let outcome = runtime.block_on(async {
        match command {
            Command::Serve(serve) => serve.run(log_level, inherited).await,
            Command::Dev(dev) => dev.run(log_level).await,
            Command::New(new) => new.run(),
            Command::Upgrade(upgrade) => upgrade.run(),
            Command::Manage(manage) => manage.run().await,
            Command::Build(build) => build.run().await,
            Command::Pack(pack) => pack.run().await,
            Command::Check(check) => check.run().await,
            Command::Routes(routes) => routes.run(),
            Command::Call(call) => call.run().await,
            Command::Db(db) => db.run().await,
            Command::State(state) => state.run().await,
            Command::Inspect(inspect) => inspect.run().await,
            Command::Wit(wit) => wit.run(),
            Command::Schema => {
                Ok(io::stdout().write_all(wrack::Manifest::json_schema().as_bytes())?)
            }
            Command::Completions { shell } => {
                // Not straight to stdout, where it would panic at a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "wrack", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    });
    runtime.shutdown_timeout(shutdown_timeout);
    outcome
}
