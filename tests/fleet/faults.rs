//! The fault run: three hosts take writes behind HAProxy while one thing after another goes wrong.
//!
//! `WRACK_FAULT_SECONDS` says how long it lasts. Each kind of fault happens at least once.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use super::balancer::{Balancer, ask};
use super::{answers, roll};
use crate::support::components::build;
use crate::support::{App, Postgres, Proxy, Served, eventually};

const WRITERS: usize = 4;

/// How much more memory than at its baseline a host may end with. The allocator keeps some, and the
/// engine half a MiB for each of up to a hundred versions.
fn slack_mib(versions: usize) -> usize {
    32 + versions.min(100) / 2
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Deploy,
    Rollback,
    Canary,
    KillHost,
    KillHostInDeploy,
    StopHost,
    RestartPostgres,
    CrashPostgresInDeploy,
    FreezeHost,
    SilenceConnections,
    Partition,
    Failover,
}

const FAULTS: [Fault; 12] = {
    use Fault::*;
    [
        Deploy,
        KillHost,
        Rollback,
        RestartPostgres,
        KillHostInDeploy,
        Canary,
        StopHost,
        CrashPostgresInDeploy,
        FreezeHost,
        SilenceConnections,
        Partition,
        Failover,
    ]
};

fn label(version: usize) -> String {
    format!("version {version:06}")
}

fn component(version: usize) -> Vec<u8> {
    static LEDGER: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/ledger"));
    let mut component = LEDGER.clone();
    let blank = label(0);
    let at = component.windows(blank.len()).position(|bytes| bytes == blank.as_bytes()).unwrap();
    component[at..][..blank.len()].copy_from_slice(label(version).as_bytes());
    component
}

/// What the clients have seen.
#[derive(Default)]
struct Traffic {
    is_over: AtomicBool,
    next_id: AtomicU64,
    acknowledged: Mutex<BTreeSet<u64>>,
    versions: Mutex<BTreeSet<String>>,
    /// By path and status, which is 0 for a connection that broke.
    tally: Mutex<BTreeMap<(&'static str, u16), usize>>,
}

impl Traffic {
    fn send(&self, to: SocketAddr, path: &'static str) {
        let id = self.next_id.fetch_add(1, Relaxed);
        let (status, body) = ask(to, &format!("{path}?{id}")).unwrap_or_default();
        *self.tally.lock().unwrap().entry((path, status)).or_default() += 1;
        if status == 200 {
            self.acknowledged.lock().unwrap().insert(id);
            self.versions.lock().unwrap().insert(body);
        }
    }

    /// Runs `work` while clients write through `to`, and make guests fail.
    fn during(&self, to: SocketAddr, work: impl FnOnce()) {
        struct Stop<'a>(&'a AtomicBool);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Relaxed);
            }
        }

        self.is_over.store(false, Relaxed);
        let client = |paths: &'static [&'static str], pause| {
            for path in paths.iter().cycle().take_while(|_| !self.is_over.load(Relaxed)) {
                self.send(to, path);
                // Paced, so that a small machine has time to compile as well.
                thread::sleep(Duration::from_millis(pause));
            }
        };
        thread::scope(|scope| {
            let _stop = Stop(&self.is_over);
            (0..WRITERS).for_each(|_| drop(scope.spawn(|| client(&["/write"], 30))));
            scope.spawn(|| client(&["/spin", "/trap", "/hoard", "/trap"], 300));
            work();
        });
    }

    fn await_more_writes(&self) {
        let count = || self.acknowledged.lock().unwrap().len();
        let before = count();
        eventually("writes to go on", || count() >= before + 10);
    }
}

struct Run {
    postgres: Postgres,
    standby: Postgres,
    /// Each host's ways to the two servers, which its URLs list in this order.
    proxies: [[Proxy; 2]; 3],
    /// Which of those two leads to the primary.
    primary: usize,
    /// The first is never stopped, so that it shows what leaks.
    hosts: [Served; 3],
    last_version: AtomicUsize,
}

impl Run {
    fn inflict(&mut self, fault: Fault, round: usize) {
        let through = round % 3;
        let victim = 1 + round % 2;
        match fault {
            Fault::Deploy => assert!(self.deploy(through, &[])),
            Fault::Rollback => drop(self.hosts[through].app.run(&["rollback", "app"]).success()),
            Fault::Canary => {
                // With a margin that the failing guests cannot use up.
                assert!(self.deploy(through, &["--canary", "50", "--error-margin", "100"]));
                self.hosts[victim].app.run(&["promote", "app"]).success();
            }
            Fault::KillHost => self.restart(victim, Signal::KILL),
            Fault::StopHost => self.restart(victim, Signal::TERM),
            Fault::KillHostInDeploy => {
                self.once_stored(victim, || self.hosts[victim].signal(Signal::KILL));
                self.restart(victim, Signal::KILL);
            }
            Fault::RestartPostgres => {
                self.postgres.stop();
                assert!(!self.deploy(through, &[]));
                self.postgres.start();
            }
            Fault::CrashPostgresInDeploy => self.once_stored(through, || {
                self.postgres.crash();
                self.postgres.start();
            }),
            Fault::FreezeHost => {
                // It stops with a key's lock, in the middle of a transaction.
                let way = &self.proxies[victim][self.primary];
                way.cut_after("wrack:kv:handler:app:");
                eventually("it to take a lock", || way.is_cut());
                self.hosts[victim].signal(Signal::STOP);
                way.heal();
                self.deploy_past(victim);
                self.hosts[victim].signal(Signal::CONT);
            }
            Fault::SilenceConnections => self.proxies[victim].iter().for_each(Proxy::silence),
            Fault::Partition => {
                self.proxies[victim].iter().for_each(Proxy::cut);
                self.deploy_past(victim);
                self.proxies[victim].iter().for_each(Proxy::heal);
            }
            Fault::Failover => {
                self.postgres.crash();
                self.standby.promote();
                let next = self.standby.standby();
                self.proxies.iter().for_each(|ways| ways[self.primary].lead_to(next.port));
                self.postgres = std::mem::replace(&mut self.standby, next);
                self.primary = 1 - self.primary;
            }
        }
    }

    /// Returns whether the command reported success.
    fn deploy(&self, through: usize, flags: &[&str]) -> bool {
        let version = self.last_version.fetch_add(1, Relaxed) + 1;
        self.hosts[through].deploy(component(version), flags).status.success()
    }

    /// Deploys through the first host, while another hears nothing of it.
    fn deploy_past(&self, absent: usize) {
        let before = self.hosts[0].status()["live"].take();
        self.deploy(0, &[]);
        assert_ne!(self.hosts[0].status()["live"], before, "host {absent} holds up the others");
    }

    /// Strikes when a deploy is in the store, and the other hosts have yet to take it in.
    fn once_stored(&self, through: usize, strike: impl FnOnce()) {
        let switches = || self.hosts[through].log().matches("a new version is live").count();
        let before = switches();
        thread::scope(|scope| {
            scope.spawn(|| self.deploy(through, &[]));
            eventually("the deploy to be stored", || switches() > before);
            strike();
        });
    }

    fn restart(&mut self, n: usize, signal: Signal) {
        let host = &mut self.hosts[n];
        host.signal(signal);
        host.await_exit();
        *host = serve(&host.app, &host.address.to_string());
    }

    fn await_agreement(&self) {
        eventually("the hosts to agree", || {
            let roll = roll(&self.hosts[0]);
            let live = self.hosts[0].status()["live"].take();
            let follows = |host: &&serde_json::Value| {
                host["up"] == true && host["handlers"]["app"]["live"] == live
            };
            roll.as_array().is_some_and(|hosts| hosts.iter().filter(follows).count() == 3)
                && BTreeSet::from(answers(&self.hosts)).len() == 1
        });
    }

    /// The first host's open files and memory, with no request and no database connection.
    fn at_rest(&self, most_files: usize) -> (usize, usize) {
        let host = &self.hosts[0];
        for host in &self.hosts {
            for series in [
                "wrack_instances",
                "wrack_memory_bytes",
                r#"wrack_requests_running{handler="app"}"#,
            ] {
                eventually(series, || host.metric(series) == Some(0.0));
            }
        }
        self.postgres.stop();
        self.standby.stop();
        eventually("files to be closed", || host.open_files() <= most_files);
        let figures = ((0..100).map(|_| host.open_files()).min().unwrap(), host.resident_mib());
        self.postgres.start();
        self.standby.start();
        figures
    }
}

fn serve(app: &App, address: &str) -> Served {
    app.launch(&mut app.command(
        &[],
        &["serve", "--listen", address, "--name", address.split(':').next().unwrap()],
    ))
}

#[test]
fn no_acknowledged_write_is_lost_whatever_goes_wrong() {
    let seconds = std::env::var("WRACK_FAULT_SECONDS")
        .map_or(0, |text| text.parse().expect("a number of seconds"));
    let Some(postgres) = Postgres::new(&[], "") else { return };
    let state = postgres.database();
    let database = postgres.database();
    let standby = postgres.standby();
    let proxies = [(); 3].map(|()| [postgres.port, standby.port].map(Proxy::start));
    let table = "CREATE TABLE entries (id BIGINT PRIMARY KEY)";
    let hosts = [0, 1, 2].map(|n| {
        let [first, second] = &proxies[n];
        let by_proxy = |url: &str| {
            url.replace(
                &format!(":{}/", postgres.port),
                &format!(":{},127.0.0.1:{}/", first.port, second.port),
            )
        };
        let settings = format!(
            "kv = true\ndatabases = 'main'\ntimeout = '300ms'\nmemory = '16MiB'\n\
             [databases.main]\nurl = '{}'\nmigrations = 'db'",
            by_proxy(&database)
        );
        let app = App::single(component(0), &settings).with("db/1_entries.sql", table);
        // An address each, on which no other socket can take a host's port while that host is down.
        serve(&app.sharing(&by_proxy(&state)), &format!("127.0.8.{}:0", n + 1))
    });
    let Some(balancer) = Balancer::start(&hosts.each_ref().map(|host| host.address)) else {
        return;
    };
    let first_port = format!(":{}/", postgres.port);
    let mut run = Run { postgres, standby, proxies, primary: 0, hosts, last_version: 0.into() };
    let traffic = Traffic::default();

    traffic.during(balancer.address, || {
        run.inflict(Fault::Deploy, 0);
        traffic.await_more_writes();
    });
    let (files, mib) = run.at_rest(usize::MAX);

    let start = Instant::now();
    let mut faults = 0;
    traffic.during(balancer.address, || {
        while faults < FAULTS.len() || start.elapsed().as_secs() < seconds {
            run.await_agreement();
            let fault = FAULTS[faults % FAULTS.len()];
            println!("{:>6.1?}  {fault:?}", start.elapsed());
            run.inflict(fault, faults + faults / FAULTS.len());
            traffic.await_more_writes();
            faults += 1;
        }
        run.await_agreement();
    });

    let numbers = |url: &str, sql| {
        let url = url.replace(&first_port, &format!(":{}/", run.postgres.port));
        BTreeSet::from_iter(
            run.postgres
                .ask_in(&url, sql)
                .lines()
                .map(|id| id.parse::<u64>().expect("no trap's write is kept")),
        )
    };
    let acknowledged = traffic.acknowledged.into_inner().unwrap();
    for stored in
        [numbers(&database, "SELECT id FROM entries"), numbers(&state, "SELECT key FROM wrack_kv")]
    {
        assert_eq!(
            Vec::from_iter(acknowledged.difference(&stored)),
            [&0; 0],
            "these writes are lost"
        );
    }
    let deployed = BTreeSet::from_iter((0..=run.last_version.load(Relaxed)).map(label));
    let seen = traffic.versions.into_inner().unwrap();
    assert!(seen.len() > 2 && seen.is_subset(&deployed), "{seen:?}");
    let tally = traffic.tally.into_inner().unwrap();
    assert!(
        [("/spin", 504), ("/trap", 500), ("/hoard", 500)]
            .iter()
            .all(|kind| tally.contains_key(kind)),
        "{tally:?}"
    );

    let (files_now, mib_now) = run.at_rest(files);
    println!(
        "{faults} faults, {} acknowledged writes, {} versions\n{tally:?}",
        acknowledged.len(),
        seen.len()
    );
    println!("open files: {files} then {files_now}; MiB: {mib} then {mib_now}");
    assert!(mib_now <= mib + slack_mib(deployed.len()));
}
