//! `examples/deploy`, as far as it can be run with no systemd, Docker or cluster.

use std::fs;
use std::io::BufRead;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::support::components::{repository, saying};
use crate::support::{App, Connection, Finished, PATIENCE, Postgres, program};

fn read(file: &str) -> String {
    fs::read_to_string(repository().join("examples/deploy").join(file)).unwrap()
}

#[test]
fn the_images_command_answers_the_clusters_probes_and_takes_a_deploy() {
    let Some(server) = Postgres::shared() else { return };
    let app =
        App::empty().with("app/wrack.toml", read("wrack.toml")).with("var/lib/wrack/empty", "");
    // As Kubernetes makes an `emptyDir`.
    fs::set_permissions(app.path("var/lib/wrack"), fs::Permissions::from_mode(0o777)).unwrap();
    let words: Vec<String> =
        serde_json::from_str(read("Dockerfile").split_once("\nCMD ").unwrap().1).unwrap();
    let mut command = app
        .command(&[], &Vec::from_iter(words[1..].iter().map(|word| word.trim_start_matches('/'))));
    command.envs([
        ("LISTEN", "0"),
        ("ADMIN_LISTEN", "0"),
        ("ADMIN_TOKEN", "secret"),
        ("WRACK_STATE", &server.database()),
    ]);
    let mut served = app.launch(&mut command);
    let admin = (&mut served.stdout)
        .lines()
        .find_map(|line| line.unwrap().strip_prefix("The admin API is on http://")?.parse().ok());
    let mut admin = Connection::new(admin.unwrap());

    let cluster = read("kubernetes.yaml");
    let probes = cluster
        .split("httpGet: { path: ")
        .skip(1)
        .map(|rest| rest.split_once(", port: admin").unwrap().0);
    assert_eq!(
        Vec::from_iter(probes.map(|path| admin.start("GET", path, &[], "").reply().status)),
        [200; 3]
    );
    admin
        .start("POST", "/handlers/app/deploy", &["authorization: Bearer secret"], saying("hi"))
        .reply()
        .json();
    assert_eq!(served.get("/").text(), "hi");
}

#[test]
fn systemd_takes_the_units() {
    let Some(()) = program("systemd-analyze") else { return };
    let service =
        read("wrack.service").replace("/usr/local/bin/wrack", env!("CARGO_BIN_EXE_wrack"));
    let app =
        App::empty().with("wrack.service", service).with("wrack.socket", read("wrack.socket"));
    let checked = Finished::from(
        Command::new("systemd-analyze")
            .arg("verify")
            .args([app.path("wrack.service"), app.path("wrack.socket")]),
    );
    assert!(checked.status.success() && !checked.stderr.contains("wrack."), "{checked:?}");
}

#[test]
fn systemd_hears_when_the_host_is_ready() {
    let app = App::single(saying("hi"), "");
    let systemd = UnixDatagram::bind(app.path("notify")).unwrap();
    let mut heard = [0; 7];
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let _served = app.serve_with(&["env", "NOTIFY_SOCKET=notify"], &[]);
    systemd.recv(&mut heard).unwrap();
    assert_eq!(&heard, b"READY=1");
}

#[test]
fn systemd_hears_it_on_an_abstract_socket_too() {
    use std::os::linux::net::SocketAddrExt;
    let name = format!("wrack-test-{}", std::process::id());
    let systemd = UnixDatagram::bind_addr(
        &std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap(),
    )
    .unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let _served =
        App::single(saying("hi"), "").serve_with(&["env", &format!("NOTIFY_SOCKET=@{name}")], &[]);
    assert_eq!(systemd.recv(&mut [0; 20]).unwrap(), "READY=1".len());
}
