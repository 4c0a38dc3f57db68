//! Ruby, Python and JavaScript apps, each beside the server that usually runs it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

use crate::rounds::{alternate, ratio};
use crate::server::{HELLO, PATH, Server, WRACK};
use crate::{Options, tools, wrk};

/// How many requests each app must answer under reuse, with no failure.
const ENDURANCE: f64 = 100_000.0;

struct App {
    /// Its folder in `benches/peers`.
    name: &'static str,
    entry: &'static str,
    peer: &'static str,
    /// Installs the peer, in a copy of the folder.
    install: &'static str,
    /// Runs it there. `$0` is the address.
    serve: &'static str,
}

const PUMA: &str = r#"exec puma -e production -q -b "tcp://$0" config.ru"#;

const APPS: [App; 4] = [
    App { name: "rack", entry: "config.ru", peer: "Puma", install: "true", serve: PUMA },
    App { name: "sinatra", entry: "config.ru", peer: "Puma", install: "true", serve: PUMA },
    App {
        name: "flask",
        entry: "app:app",
        peer: "gunicorn",
        install: "test -d .peer || python3 -m pip install --quiet --target .peer gunicorn -r requirements.txt",
        // Its default worker closes each connection.
        serve: r#"PYTHONPATH=.peer exec python3 -m gunicorn --log-level error --threads 4 -b "$0" app:app"#,
    },
    App {
        name: "hono",
        entry: "app.js",
        peer: "workerd",
        install: "npm install --silent --no-save --no-package-lock workerd esbuild && \
                  npx esbuild app.js --bundle --format=esm --outfile=bundle.js --log-level=error",
        serve: r#"exec node_modules/workerd/bin/workerd serve workerd.capnp --socket-addr "http=$0""#,
    },
];

pub(crate) fn run(options: &Options) -> Result<()> {
    tools::require(&["puma", "npm"])?;
    let mut figures = Vec::new();
    for app in &APPS {
        let App { name, peer, .. } = app;
        let folder = app.prepare()?;
        let mut servers = [
            (&*format!("{name}: instance per request"), app.on_wrack(&folder, "request")?),
            (&*format!("{name}: reuse"), app.on_wrack(&folder, "reuse")?),
            (
                &*format!("{name}: {peer}"),
                Server::spawn(on_first_core(app.serve).current_dir(&folder))?,
            ),
        ];
        for (label, server) in &mut servers {
            ensure!(server.get(PATH)?.trim_end() == HELLO, "{label} gives another answer");
            server.stops_gently = true;
        }
        let [fresh, reuse, usual] = alternate(&servers, options)?;
        // A measurement is an error if any request fails.
        let mut answered: f64 =
            reuse.iter().map(|sample| sample.rate * f64::from(options.seconds)).sum();
        while answered < ENDURANCE {
            answered += wrk::measure(&servers[1].1, 5)?.rate * 5.0;
        }
        let target = if *name == "rack" { "0.08" } else { "" };
        figures.extend([
            (
                format!("{name}: instance per request, against {peer}"),
                format!("{:.3}", ratio(&fresh, &usual)),
                target,
            ),
            (format!("{name}: reuse, against {peer}"), format!("{:.2}", ratio(&reuse, &usual)), ""),
            (
                format!("{name}: requests under reuse, with no failure"),
                format!("{answered:.0}"),
                "100000",
            ),
        ]);
    }
    crate::figures(&figures);
    Ok(())
}

impl App {
    /// Copies it to the target folder, and installs its peer there.
    fn prepare(&self) -> Result<PathBuf> {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("languages").join(self.name);
        fs::create_dir_all(&folder)?;
        for file in tools::repository().join("host/benches/peers").join(self.name).read_dir()? {
            let file = file?;
            fs::copy(file.path(), folder.join(file.file_name()))?;
        }
        let status = Command::new("sh").args(["-c", self.install]).current_dir(&folder).status()?;
        ensure!(status.success(), "cannot install {}", self.peer);
        let built = Command::new(WRACK)
            .args(["build", self.entry])
            .current_dir(&folder)
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(built.status.success(), "cannot build {}", self.name);
        fs::copy(folder.join(str::from_utf8(&built.stdout)?.trim_end()), folder.join("app.wasm"))?;
        Ok(folder)
    }

    fn on_wrack(&self, folder: &Path, isolation: &str) -> Result<Server> {
        let manifest = format!(
            "routes = [{{ path = '/', handler = 'app' }}]\n\
             handlers.app = {{ component = '../app.wasm', isolation = '{isolation}' }}"
        );
        let folder = folder.join(format!(".{isolation}"));
        fs::create_dir_all(&folder)?;
        fs::write(folder.join("wrack.toml"), manifest)?;
        // The first start compiles, on both cores.
        drop(Server::serve(Path::new(WRACK), "0,1", &folder)?);
        Server::serve(Path::new(WRACK), "0", &folder)
    }
}

fn on_first_core(script: &str) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", "0", "sh", "-c", script]);
    command
}
